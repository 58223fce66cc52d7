"""Text for an output that may not hold every character, as a redirected one on Windows."""

import sys


def printable(text: str, stream: object = None) -> str:
    """With an escape for each character that the stream, or standard output, would refuse."""
    encoding = getattr(stream or sys.stdout, "encoding", None)
    if not isinstance(encoding, str):
        return text
    return text.encode(encoding, "backslashreplace").decode(encoding)
