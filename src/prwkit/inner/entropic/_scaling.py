"""Sinkhorn's matrix scaling, for any kernel that can be applied to a vector."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._base._backend import Array, ignore_overflow, namespace, on_host, read, smallest

_MAX_RELAXATION = 1.9
_UNSEEN = 2.0  # no error in the marginals is larger
_BLOCK, _BLOCK_ON_DEVICE = 4, 12  # iterations between two looks at the error, each of which makes a device wait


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
    log_limit: float,
    relax: bool = True,
) -> Scaling:
    """Iterate from v until the error is at most `tol`, or log max(u) + log max(v) would pass `log_limit`.

    An iteration updates the columns and then the rows. With `relax`, steps are over-relaxed, by a factor that follows
    the observed rate as in successive over-relaxation, and the error is looked at only now and then. That takes
    about the square root of the plain number of iterations.
    """
    xp, tiny = namespace(a), smallest(a)
    relaxation, iterations, block = 1.0, 0, 0
    is_near = on_host(a)
    last: Scaling | None = None
    u = None
    with ignore_overflow():
        while True:
            fitted_u = a / (apply(v) + tiny)
            column_factor = apply_transpose(fitted_u)
            if last is None and max_iter and not is_near:  # the first look would nearly always be in vain
                error, peaks = _UNSEEN, []
            else:
                error, *peaks = read(xp.sum(xp.abs(v * column_factor - b)), xp.max(fitted_u), xp.max(v))
            if last is not None and not (sum(math.log(peak + tiny) for peak in peaks) <= log_limit and error <= 2.01):
                usable = error <= 2 and max(peaks) < math.inf
                return Scaling(fitted_u, v, error, iterations, True) if usable else last._replace(overflowed=True)
            if relax and last is not None and error < last.error < _UNSEEN:
                relaxation = _best_relaxation((error / last.error) ** (1 / block), relaxation)
            last = Scaling(fitted_u, v, error, iterations, False)
            if peaks and (error <= tol or iterations >= max_iter):
                return last
            if relaxation == 1.0:
                u, v = fitted_u, b / (column_factor + tiny)
            else:
                u = _relax(u, fitted_u, relaxation)
                v = _relax(v, b / (apply_transpose(u) + tiny), relaxation)
            block = min(
                (_BLOCK if relax else 1) if is_near else max(_BLOCK_ON_DEVICE, iterations // 2), max_iter - iterations
            )
            for _ in range(block - 1):
                u = _relax(u, a / (apply(v) + tiny), relaxation)
                v = _relax(v, b / (apply_transpose(u) + tiny), relaxation)
            iterations += block


def scale_symmetric(apply: Callable[[Array], Array], a: Array, *, tol: float, max_iter: int) -> Scaling:
    """For a cloud with itself. Averaging the scaling with its update at least halves the error, whatever reg is."""
    xp, tiny, iterations = namespace(a), smallest(a), 0
    u = a / xp.sqrt(apply(a) + tiny)
    while True:
        for _ in range(0 if on_host(a) else min(2 * _BLOCK, max_iter - iterations)):
            u, iterations = xp.sqrt(u) * xp.sqrt(a / (apply(u) + tiny)), iterations + 1
        factor = apply(u) + tiny
        if (error := float(xp.sum(xp.abs(u * factor - a)))) <= tol or iterations >= max_iter:
            return Scaling(u, u, error, iterations, False)
        u, iterations = xp.sqrt(u) * xp.sqrt(a / factor), iterations + 1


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
