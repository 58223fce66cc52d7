"""Where to survey: a first, regular design, and further sites given a fit."""

from bayeskrig._prediction.design.regular import regular_sites
from bayeskrig._prediction.design.suggestion import suggest_sites

__all__ = ["regular_sites", "suggest_sites"]
