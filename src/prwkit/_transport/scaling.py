"""Sinkhorn's matrix scaling, for any kernel K that can be applied to a vector.

The plan diag(u) K diag(v) has the marginals a and b at a fixed point of

    u ← a / (K v),    v ← b / (Kᵀ u).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils.backend import Array, ignore_overflow, namespace, on_host, read, smallest

_MAX_RELAXATION = 1.9
_LARGEST_ERROR = 2.0  # in L¹, between two vectors that each sum to 1
_CHECK_EVERY = 4  # iterations between two checks of the error
_CHECK_EVERY_ON_DEVICE = 12  # each check makes the host wait for the device
_NEWTON_STEPS = 30
_RESCALED = 1e-12  # the error in the marginals at which they end
_RIDGE = 1e-13  # the Hessian is singular along each block of the plan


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
    checks_always: bool = False,
    min_iter: int = 1,
) -> Scaling:
    """Iterate from v until the error is at most `tol`, or log max(u) + log max(v) would pass `log_limit`.

    An iteration updates the columns and then the rows. With `relax`, steps are over-relaxed, by a factor that follows
    the observed rate as in successive over-relaxation, and the error is looked at only now and then. That takes
    about the square root of the plain number of iterations. On a device it is looked at even more seldom, unless it
    `checks_always`.

    A start that meets `tol` is still iterated on. An ascent at a fixed `tol` would otherwise settle on a stale plan.
    """
    xp = namespace(a)
    tiny = smallest(a)
    reads_freely = checks_always or on_host(a)
    relaxation = 1.0
    iterations = 0
    since_check = 0
    last: Scaling | None = None
    u = None
    with ignore_overflow():
        while True:
            # Fit the rows exactly, and see how far the columns are off.
            fitted_u = a / (apply(v) + tiny)
            column_factor = apply_transpose(fitted_u)
            skips_check = last is None and max_iter > 0 and not reads_freely  # the first is nearly always in vain
            if skips_check:
                error = _LARGEST_ERROR
                peaks = []
            else:
                error, *peaks = read(xp.sum(xp.abs(v * column_factor - b)), xp.max(fitted_u), xp.max(v))

            if last is not None:
                log_size = sum(math.log(peak + tiny) for peak in peaks)
                is_in_range = log_size <= log_limit and error <= _LARGEST_ERROR + 0.01  # False for NaN
                if not is_in_range:
                    is_usable = error <= _LARGEST_ERROR and max(peaks) < math.inf
                    if is_usable:
                        return Scaling(fitted_u, v, error, iterations, overflowed=True)
                    return last._replace(overflowed=True)
                if relax and error < last.error < _LARGEST_ERROR:
                    rate = (error / last.error) ** (1 / since_check)
                    relaxation = _best_relaxation(rate, relaxation)

            last = Scaling(fitted_u, v, error, iterations, overflowed=False)
            if not skips_check and ((error <= tol and iterations >= min_iter) or iterations >= max_iter):
                return last

            # Finish this iteration, and run on to the next check.
            if relaxation == 1.0:
                u = fitted_u
                v = b / (column_factor + tiny)
            else:
                u = _relax(u, fitted_u, relaxation)
                v = _relax(v, b / (apply_transpose(u) + tiny), relaxation)
            since_check = min(_until_next_check(reads_freely, relax, iterations), max_iter - iterations)
            for _ in range(since_check - 1):
                u = _relax(u, a / (apply(v) + tiny), relaxation)
                v = _relax(v, b / (apply_transpose(u) + tiny), relaxation)
            iterations += since_check


def rescaled_to(plan: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """diag(u) π diag(v) with the marginals a and b, for a plan that is near them. An entry that is 0 stays 0.

    The usual rounding spreads the missing mass over all pairs, also over those that a cost bars. This takes Newton's
    steps on log u and log v, which converge where Sinkhorn's crawl.
    """
    if len(b) > len(a):
        return rescaled_to(plan.T, b, a).T
    plan, a, b = plan.astype(float), a / a.sum(dtype=float), b / b.sum(dtype=float)
    best, least_error = plan, math.inf
    for _ in range(_NEWTON_STEPS):
        plan = plan * (a / plan.sum(axis=1))[:, None]
        sums = plan.sum(axis=0)
        error = np.abs(b - sums).sum()
        if error < least_error:
            best, least_error = plan, error
        if error <= _RESCALED:
            break
        hessian = np.diag((1 + _RIDGE) * sums) - plan.T @ (plan / a[:, None])
        step = np.linalg.solve(hessian, b - sums)
        plan = plan * np.exp(step / max(np.ptp(step) / 2, 1.0))
    return best


def _until_next_check(reads_freely: bool, relax: bool, iterations: int) -> int:
    if not reads_freely:
        return max(_CHECK_EVERY_ON_DEVICE, iterations // 2)
    return _CHECK_EVERY if relax else 1


def scale_symmetric(apply: Callable[[Array], Array], a: Array, *, tol: float, max_iter: int) -> Scaling:
    """For a cloud with itself: u ← √(u · a / (K u)). That at least halves the error, whatever reg is."""
    xp = namespace(a)
    tiny = smallest(a)
    unchecked = 0 if on_host(a) else 2 * _CHECK_EVERY
    iterations = 0
    u = a / xp.sqrt(apply(a) + tiny)
    while True:
        for _ in range(min(unchecked, max_iter - iterations)):
            u = xp.sqrt(u) * xp.sqrt(a / (apply(u) + tiny))
            iterations += 1
        factor = apply(u) + tiny
        error = float(xp.sum(xp.abs(u * factor - a)))
        if error <= tol or iterations >= max_iter:
            return Scaling(u, u, error, iterations, overflowed=False)
        u = xp.sqrt(u) * xp.sqrt(a / factor)
        iterations += 1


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
