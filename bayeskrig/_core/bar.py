"""A progress bar whose clock never stops, and which leaves nothing behind in a notebook."""

import sys
import threading
from contextvars import copy_context
from typing import TYPE_CHECKING, Self

from tqdm import tqdm

from bayeskrig._core.printing import printable

if TYPE_CHECKING:
    from IPython.display import DisplayHandle


class Bar(tqdm):
    """Redrawn every second, so that one long step, such as compiling, does not look like a hang."""

    def __enter__(self) -> Self:
        self._finished = threading.Event()
        # The context tells a notebook which cell the thread's output belongs to.
        self._clock = threading.Thread(target=copy_context().run, args=[self._tick], daemon=True)
        if not self.disable:
            self._clock.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._finished.set()
        if self._clock.is_alive():
            self._clock.join()
        super().__exit__(*error)

    def update(self, n: float = 1) -> bool | None:
        """Shares of a step can add up to just over the total, of which tqdm would warn."""
        return super().update(min(n, self.total - self.n))

    def __str__(self) -> str:
        return printable(super().__str__(), self.fp)

    def _tick(self) -> None:
        while not self._finished.wait(1.0):
            self.delay = 0  # or tqdm takes it as never shown, and does not clear it
            self.refresh()


class _NotebookLine:
    """One output that is rewritten. Standard error is red there, and keeps half-drawn bars."""

    encoding = "utf-8"
    _handle: "DisplayHandle | None" = None

    def write(self, text: str) -> None:
        from IPython.display import display

        line = {"text/plain": text.strip()}
        if self._handle is not None:
            self._handle.update(line, raw=True)
        elif text.strip():
            self._handle = display(line, raw=True, display_id=True)

    def flush(self) -> None:
        """Nothing is held back."""


def destination() -> dict[str, object]:
    """tqdm's options for a notebook, or none elsewhere."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return {"file": _NotebookLine(), "ncols": 80, "position": 0} if hasattr(shell, "kernel") else {}
