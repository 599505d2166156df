"""What every entry point does first: it steps outside PyTorch's autocast and compiler, and converts JAX arrays."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ParamSpec, TypeVar

from .forks import solving
from .jax import through_numpy

_P = ParamSpec("_P")
_R = TypeVar("_R")


def eager(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Autocast would round products to 16 bits, and the compiler would trace a search that depends on the data."""

    @functools.wraps(function)
    def guarded(*arguments: _P.args, **options: _P.kwargs) -> _R:
        if sys.modules.get("torch") is None:
            return _call(function, arguments, options)
        if "torch._dynamo" in sys.modules:
            return _outside_compiler()(function, arguments, options)
        return _call_without_autocast(function, arguments, options)

    return guarded


_disabled: list[Any] = []


def _outside_compiler() -> Any:
    if not _disabled:
        _disabled.append(sys.modules["torch"].compiler.disable(_call_without_autocast))
    return _disabled[0]


@contextmanager
def without_autocast() -> Iterator[None]:
    torch = sys.modules["torch"]
    with ExitStack() as stack:
        for kind in ("cpu", "cuda", "mps", "xpu"):
            if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
                stack.enter_context(torch.autocast(kind, enabled=False))
        yield


def _call_without_autocast(function: Callable[..., _R], arguments: tuple[Any, ...], options: dict[str, Any]) -> _R:
    with without_autocast():
        return _call(function, arguments, options)


def _call(function: Callable[..., _R], arguments: tuple[Any, ...], options: dict[str, Any]) -> _R:
    with solving():
        if sys.modules.get("jax") is None:
            return function(*arguments, **options)
        return through_numpy(function, arguments, options)
