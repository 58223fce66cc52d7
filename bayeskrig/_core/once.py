"""What is costly to make and large to send is made again in each process, once."""

import threading
from collections.abc import Callable


class Once[Value]:
    """Calls `make` on first use, however many threads ask. A pickled copy starts afresh."""

    def __init__(self, make: Callable[[], Value]) -> None:
        self._make, self._lock = make, threading.Lock()
        self._made: list[Value] = []

    def __call__(self) -> Value:
        with self._lock:
            if not self._made:
                self._made.append(self._make())
        return self._made[0]

    def __reduce__(self) -> tuple[object, ...]:
        return Once, (self._make,)
