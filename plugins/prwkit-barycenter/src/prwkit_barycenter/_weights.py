"""The barycenter's weights at one U, and the proof that they are finished."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import prwkit

from ._function import MeanCost
from ._projections import Array, Solution

_FINEST = 1e-3  # of the cost: the smoothing at which the weights are first tried
_MOST_HALVINGS = 16
_GAP = 0.01  # of the value: how far above the least mean cost it may be
_TOL = 1e-4  # the error in the marginals, for each of those smoothings
_EXACT_TOL = 1e-9  # and for the caller's own
_ITERATIONS = 600


class Weights(NamedTuple):
    weights: Array
    value: float  # their mean exact cost
    shortfall: str | None


def at_fixed_reg(function: MeanCost, point: prwkit.Point, exact_cost: Callable[[Array], float]) -> Weights:
    """The entropic barycenter."""
    found = function.solve(point.U, point.coupling.warm_start, _EXACT_TOL, 20 * _ITERATIONS)
    shortfall = f"the weights have an error of {found.error:.2g} in the marginals; raise reg, or leave it out"
    return Weights(found.weights, exact_cost(found.weights), None if found.error <= _TOL else shortfall)


def without_smoothing(function: MeanCost, point: prwkit.Point, exact_cost: Callable[[Array], float]) -> Weights:
    """Halve the smoothing until the exact cost of the weights is near a lower bound on that of any weights."""
    U, potentials = point.U, point.coupling.warm_start
    rounding = 1e-12 * function.reg
    best: Weights | None = None
    least = 0.0
    for halving in range(1, _MOST_HALVINGS + 1):
        function = replace(function, reg=function.reg / 2)
        found = function.solve(U, potentials, _TOL, _ITERATIONS)
        potentials = found.potentials
        is_last = halving == _MOST_HALVINGS or function.is_late()
        if function.reg >= _FINEST * function.cost_of(U, found) and not is_last:
            continue
        value = exact_cost(found.weights)
        if best is None or value < best.value:
            best = Weights(found.weights, value, None)
        least = max(least, _lower_bound(function, U, found))
        if best.value - least <= _GAP * best.value + rounding:
            return best
        if is_last:
            break
    assert best is not None
    return best._replace(shortfall=f"the weights cost {best.value:.4g}, and the best may cost as little as {least:.4g}")


def _lower_bound(function: MeanCost, U: Array, found: Solution) -> float:
    """By duality: the potentials on the support sum to 0, and each measure takes their c-transform."""
    terms = zip(function.shares, function.problems, function.costs(U), found.potentials, strict=True)
    return sum(share * float(problem.a @ problem.xp.min(cost - g, axis=1)) for share, problem, cost, g in terms)
