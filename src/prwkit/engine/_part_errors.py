"""Checks on what parts return, with errors that name the part at fault."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._utils.backend import Array, asarray_like
from .._utils.validation import check_init
from .._utils.warnings import PluginError
from ..interfaces import Initializer, Problem

_PASSES = "_prwkit_passes"  # an attribute of an error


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
        raise PluginError(
            f"{label} failed with {type(error).__name__}: {str(error).rstrip('.')}. Try it with prwkit.testing.{check}."
        ) from error


@contextmanager
def not_the_methods_fault() -> Iterator[None]:
    """Around other parts and the caller's callback. Their errors reach the caller as they are, under any method."""
    try:
        yield
    except Exception as error:
        vars(error)[_PASSES] = True
        raise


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
