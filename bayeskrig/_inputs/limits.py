"""The largest input the package takes, checked before any memory is spent on it."""

from bayeskrig._errors import InputError

LIMITS = {
    "rows": 20_000_000,
    "sites": 2_000_000,
    "cells": 50_000_000,
    "terms": 1_000,
    "design values": 500_000_000,
    "bytes": 4_000_000_000,
}


def check_size(count: float, what: str, subject: str, advice: str) -> None:
    """Refuse `count` of `what` if it is past the limit."""
    if count > LIMITS[what]:
        raise InputError(
            f"{subject} would have {count:,.0f} {what}; the limit is {LIMITS[what]:,}. {advice}"
        )
