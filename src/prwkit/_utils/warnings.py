"""The warning for a run that did not converge, and the error for a plugin that is broken."""

from __future__ import annotations

import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_muted = ContextVar("muted", default=False)


class ConvergenceWarning(UserWarning):
    """A run ended before it converged. Its value and bounds are still true of the point that it reached."""


class PluginError(RuntimeError):
    """A plugin that was asked for is broken, or shares its name with another."""


def warn_unconverged(message: str) -> None:
    if not _muted.get():
        warn(message, ConvergenceWarning)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into prwkit."""
    frames = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())]
    outside = (level for level, name in enumerate(frames, 1) if not name.startswith(("prwkit.", "torch._dynamo")))
    warnings.warn(message, category, stacklevel=next(outside, 1))


@contextmanager
def mute_unconverged() -> Iterator[None]:
    """For callers that report convergence themselves. Unlike a warnings filter, this is safe in threads."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)
