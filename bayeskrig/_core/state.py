"""The type of what a saved fit keeps as JSON."""

from typing import Any

#: What JSON holds of an object.
type State = dict[str, Any]
