"""The clocks of time limits and of `compare`. They stand still while the exact solver is compiled."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Clock:
    def __init__(self, source: Callable[[], float]) -> None:
        self._source = source
        self._state: tuple[float, float | None] = 0.0, None  # the time left out, and the reading that it stands at

    def __call__(self) -> float:
        left_out, stands_at = self._state
        return self._source() - left_out if stands_at is None else stands_at

    @contextmanager
    def stopped(self) -> Iterator[None]:
        """For the whole process, since other threads wait for the same compiler. One thread at a time may do this."""
        stands_at = self()
        self._state = 0.0, stands_at
        try:
            yield
        finally:
            self._state = self._source() - stands_at, None


wall_time = _Clock(time.perf_counter)
cpu_time = _Clock(time.process_time)


class _TimeOuts(threading.local):
    count = 0


time_outs = _TimeOuts()  # of this thread's time limits, so that a caller can tell whether one cut its searches short
