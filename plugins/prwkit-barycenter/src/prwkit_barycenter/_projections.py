"""The entropic barycenter on a fixed support, by the iterative Bregman projections of Benamou et al. (2015).

The plan of measure l is πₗ = exp((fₗ + gₗ − Cₗ) / reg), where the potentials on the support satisfy Σ ωₗ gₗ = 0. One
projection fits each plan's rows to its measure. The next fits all plans' columns to their geometric mean q.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from array_api_compat import array_namespace

Array = Any

_ITERATIONS_PER_KERNEL = 40  # the scalings are then absorbed into the potentials, before they can overflow
_LOWEST_EXPONENT = -200.0


class Solution(NamedTuple):
    value: float  # the dual objective
    weights: Array  # q
    plans: list[Array]
    potentials: list[Array]  # gₗ, the warm start
    error: float  # the mean L¹ distance of the plans' columns from q


class _Kernel:
    """exp((g − C) / reg), with each row and then each column scaled to peak at 1, and its scalings u and v."""

    def __init__(self, cost: Array, a: Array, g: Array, reg: float) -> None:
        xp = self._xp = array_namespace(cost)
        exponents = (g - cost) / reg
        self._row_peak = xp.max(exponents, axis=1)
        exponents = exponents - self._row_peak[:, None]
        self._column_peak = xp.max(exponents, axis=0)
        self._matrix = self._exp(exponents - self._column_peak)
        self._a = a
        self._log_change = 0 * g
        self._g = g
        self._reg = reg

    def _exp(self, exponents: Array) -> Array:
        return self._xp.exp(self._xp.maximum(exponents, self._xp.full_like(exponents[..., :1], _LOWEST_EXPONENT)))

    def fit_rows(self) -> Array:
        """The logarithms of the column sums afterwards."""
        self._v = self._exp(self._column_peak + self._log_change)
        self._u = self._a / (self._matrix @ self._v)
        return self._xp.log(self._u @ self._matrix) + self._column_peak + self._log_change

    def scale_columns(self, log_factors: Array) -> None:
        self._log_change = self._log_change + log_factors

    def plan(self) -> Array:
        return self._u[:, None] * self._matrix * self._v

    def potentials(self) -> tuple[Array, Array]:
        return self._reg * (self._xp.log(self._u) - self._row_peak), self._g + self._reg * self._log_change


def solve(
    costs: list[Array],
    weights: list[Array],
    shares: list[float],
    reg: float,
    potentials: list[Array] | None,
    tol: float,
    max_iter: int,
    is_late: Callable[[], object],
) -> Solution:
    """`shares` are the ωₗ, and `weights` those of each measure's points."""
    xp = array_namespace(costs[0])
    potentials = potentials or [xp.zeros_like(cost[0, :]) for cost in costs]
    for _ in range(0, max_iter, _ITERATIONS_PER_KERNEL):
        kernels = [_Kernel(*each, reg) for each in zip(costs, weights, potentials, strict=True)]
        log_sums = [kernel.fit_rows() for kernel in kernels]
        for _ in range(_ITERATIONS_PER_KERNEL):
            log_q = _mean(shares, log_sums)
            for kernel, log_sum in zip(kernels, log_sums, strict=True):
                kernel.scale_columns(log_q - log_sum)
            log_sums = [kernel.fit_rows() for kernel in kernels]
            sums = [xp.exp(each) for each in log_sums]
            q = _mean(shares, sums)
            error = float(_mean(shares, [xp.sum(xp.abs(each - q)) for each in sums]))
            if error <= tol or is_late():
                break
        both = [kernel.potentials() for kernel in kernels]
        potentials = [g for _, g in both]
        if error <= tol or is_late():
            break
    value = _mean(shares, [a @ f for a, (f, _) in zip(weights, both, strict=True)])
    return Solution(float(value), q, [kernel.plan() for kernel in kernels], potentials, error)


def _mean(shares: list[float], values: list[Array]) -> Array:
    return sum(share * value for share, value in zip(shares, values, strict=True))
