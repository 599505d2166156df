"""The warning for a run that did not converge."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_muted = ContextVar("muted", default=False)


class ConvergenceWarning(UserWarning):
    """A run ended before it converged. Its value and bounds are still true of the point that it reached."""


def warn_unconverged(message: str) -> None:
    """Warn at the line that called the public function."""
    if not _muted.get():
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


@contextmanager
def mute_unconverged() -> Iterator[None]:
    """For callers that report convergence themselves. Unlike a warnings filter, this is safe in threads."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)
