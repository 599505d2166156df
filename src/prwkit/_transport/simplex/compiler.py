"""How Numba compiles the simplex: once for an install, and with little more than the loops themselves."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core import entrypoints, event

from .code_cache import CodeCache

_F = TypeVar("_F", bound=Callable[..., Any])

# Products may fuse with sums, but no sum is reordered: small costs beside huge ones depend on that.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nnan", "nsz"}, "no_cfunc_wrapper": True}

with suppress(TypeError, ValueError):  # any package with broken metadata fails this, and Numba then skips it for good
    entrypoints.init_all()


def compiled(function: _F) -> _F:
    """For a function that only other compiled functions call. Wrappers for Python would double the time to compile."""
    return _jit(function, no_cpython_wrapper=True, _nrt=True)


def loop(function: _F) -> _F:
    """Likewise, for one that makes no array. It then counts no references to its arguments, and a call is free."""
    return _jit(function, no_cpython_wrapper=True, _nrt=False)


def step(function: _F) -> _F:
    """Likewise, for a step of an inner loop, which is written out where it is called."""
    return _jit(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def inlined(function: _F) -> _F:
    """For a step that calls many others. As a function of its own, it would have them all optimised once more."""
    return _jit(function, inline="always")


def entry_point(function: _F) -> _F:
    """For the function that Python calls. It releases the GIL, and is kept on disk if any folder can be written to."""
    dispatcher = _jit(function, nogil=True)
    dispatcher._cache = CodeCache(function)
    event.register("numba:compile", _Announcer(dispatcher))
    return dispatcher


def _jit(function: Any, **options: Any) -> Any:
    return numba.njit(**_OPTIONS, **options)(function)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, on a terminal."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher and sys.stderr is not None and sys.stderr.isatty():
            print("prwkit: compiling the exact solver, which takes some seconds, once.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass
