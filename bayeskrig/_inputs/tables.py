"""Any table becomes a cleaned pandas frame of our own."""

import os
from typing import Any

import pandas as pd


def read_survey(source: Any) -> pd.DataFrame:
    """Read a survey and return the cleaned table."""
    frame = pd.read_csv(source) if isinstance(source, str | os.PathLike) else pd.DataFrame(source)
    return frame.rename(columns=lambda name: str(name).strip())
