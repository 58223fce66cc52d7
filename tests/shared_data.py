"""Real public data, kept beside the checkout. Tests that need it skip where it is absent."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(name):
    """The path of a file such as "data/loaloa/loaloa.csv"."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs the public data file {name}")
    return path
