"""A line of text from deep inside a long solve, for the progress bar of the call around it."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar

LISTENER: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


def report(status: str) -> None:
    listener = LISTENER.get()
    if listener is not None:
        listener(status)
