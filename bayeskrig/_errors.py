"""The package's one error and one warning."""

import os
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class BayeskrigWarning(UserWarning):
    """A doubt about the input or the result that deserves a look."""


def warn(message: str) -> None:
    """Raise a `BayeskrigWarning` that points at the user's own line."""
    warnings.warn(message, BayeskrigWarning, stacklevel=2, skip_file_prefixes=(_PACKAGE,))
