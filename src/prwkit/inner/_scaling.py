"""Sinkhorn's matrix scaling, for any kernel that can be applied to a vector."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._base._backend import Array, ignore_overflow, largest, namespace, smallest

_MAX_RELAXATION = 1.9


class Scaling(NamedTuple):
    """The plan diag(u) K diag(v). Its rows sum to a, and its columns miss b by `error` in L¹."""

    u: Array
    v: Array
    error: float
    iterations: int
    overflowed: bool


def scale_kernel(
    apply: Callable[[Array], Array],
    apply_transpose: Callable[[Array], Array],
    a: Array,
    b: Array,
    v: Array,
    *,
    tol: float,
    max_iter: int,
    limit: float,
    check_every: int = 4,
) -> Scaling:
    """Iterate from v until the error is at most `tol`, or max(u) · max(v) would pass `limit`.

    Steps are over-relaxed, by a factor that follows the observed rate as in successive over-relaxation. That takes
    about the square root of the plain number of iterations.
    """
    xp, tiny = namespace(a), smallest(a)
    relaxation, iterations = 1.0, 0
    last: Scaling | None = None
    u = None
    with ignore_overflow():
        while True:
            fitted_u = a / (apply(v) + tiny)
            column_factor = apply_transpose(fitted_u)
            error = float(xp.sum(xp.abs(v * column_factor - b)))
            if last is not None and not largest(fitted_u) * largest(v) <= limit:
                usable = error <= 2 and largest(v) < float("inf")
                return Scaling(fitted_u, v, error, iterations, True) if usable else last._replace(overflowed=True)
            if last is not None and error < last.error:
                relaxation = _best_relaxation((error / last.error) ** (1 / check_every), relaxation)
            last = Scaling(fitted_u, v, error, iterations, False)
            if error <= tol or iterations >= max_iter:
                return last
            if relaxation == 1.0:
                u, v = fitted_u, b / (column_factor + tiny)
            else:
                u = _relax(u, fitted_u, relaxation)
                v = _relax(v, b / (apply_transpose(u) + tiny), relaxation)
            for _ in range(check_every - 1):
                u = _relax(u, a / (apply(v) + tiny), relaxation)
                v = _relax(v, b / (apply_transpose(u) + tiny), relaxation)
            iterations += check_every


def _relax(old: Array, fitted: Array, relaxation: float) -> Array:
    """Step past `fitted`. The floor keeps the scaling positive and the dual objective rising."""
    if relaxation == 1.0:
        return fitted
    extra = relaxation - 1
    return namespace(old).maximum(fitted + extra * (fitted - old), extra * fitted)


def _best_relaxation(rate: float, relaxation: float) -> float:
    """Infer the plain iteration's rate from the rate seen at this relaxation, and return the best for it."""
    if rate <= max(relaxation - 1, 0.3):
        return relaxation
    plain_rate = min((rate + relaxation - 1) ** 2 / (rate * relaxation**2), 1.0)
    return min(2 / (1 + (1 - plain_rate) ** 0.5), relaxation + 0.4, _MAX_RELAXATION)
