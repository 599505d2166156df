"""Checks on what parts return, with errors that name the part at fault."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from .._utils.backend import Array, asarray_like, is_array, library_name
from .._utils.validation import check_init
from .._utils.warnings import PluginError
from ..interfaces import Initializer, Problem
from ._function import Function, FunctionValue

_PASSES = "_prwkit_passes"  # an attribute of an error


class NotFinite(FloatingPointError, ValueError):
    """The objective has no finite value at this U. A line search may go on with a shorter step."""


@contextmanager
def attributed_to(label: str, check: str) -> Iterator[None]:
    """Turn an error into a `PluginError` that names the part, and the check of `prwkit.testing` that fits it."""
    try:
        yield
    except (PluginError, MemoryError):
        raise
    except Exception as error:
        if getattr(error, _PASSES, False):
            raise
        kind = "ValueError" if isinstance(error, NotFinite) else type(error).__name__
        raise PluginError(
            f"{label} failed with {kind}: {str(error).rstrip('.')}. Try it with prwkit.testing.{check}."
        ) from error


@contextmanager
def not_the_methods_fault() -> Iterator[None]:
    """Around other parts and the caller's callback. Their errors reach the caller as they are, under any method."""
    try:
        yield
    except Exception as error:
        vars(error)[_PASSES] = True
        raise


def checked_value(function: Function, output: Any, U: Array) -> FunctionValue:
    """What `Function.evaluate` returned."""
    if not isinstance(output, tuple | list) or not 2 <= len(output) <= len(FunctionValue._fields):
        raise TypeError(f"{type(function).__name__}.evaluate must return (value, gradient), but gave {_kind(output)}.")
    found = FunctionValue(*output)
    is_number = isinstance(found.value, Real) or is_array(found.value)
    if not is_number or tuple(getattr(found.value, "shape", ())) != tuple(U.shape[:-2]):
        raise ValueError(
            f"{type(function).__name__}.evaluate must return the value first, as one number for each U, but gave "
            f"{_kind(found.value)}."
        )
    gradient = found.gradient
    if not is_array(gradient) or tuple(gradient.shape) != tuple(U.shape) or library_name(gradient) != library_name(U):
        raise ValueError(
            f"{type(function).__name__}.evaluate must return a gradient of U's shape and library, which is {_kind(U)}, "
            f"but gave {_kind(gradient)}."
        )
    return found


def _kind(value: Any) -> str:
    if is_array(value) and value.ndim:
        return f"a {library_name(value)} array of the shape {tuple(value.shape)}"
    if isinstance(value, tuple | list):
        return f"a {type(value).__name__} of length {len(value)}"
    return "None" if value is None else f"a {type(value).__name__}"


def check_basis(U: Any, problem: Problem, k: int, name: str) -> Array:
    """An orthonormal basis of a subspace that a part proposed. A NumPy array is moved to the problem's device."""
    if isinstance(U, np.ndarray) and U.dtype.kind in "biuf":
        U = asarray_like(U.astype(float), problem.shift)
    return check_init(U, problem.X, k, name)


def checked_starts(initializer: Initializer, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
    with attributed_to(f"The initializer {initializer!r}", "check_initializer"):
        count = 0
        for count, U in enumerate(initializer.starts(problem, k, rng), 1):
            yield check_basis(U, problem, k, f"start {count}")
        if not count:
            raise ValueError("it yields no start, and must yield at least one")
