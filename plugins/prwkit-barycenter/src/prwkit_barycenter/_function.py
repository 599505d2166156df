"""The function of U that the barycenter maximises, and its gradient:

    f(U) = min over q of Σ ωₗ W₂²(U# μₗ, U# q),    ∇f(U) = 2 V U,

where V is the mean, with the weights ωₗ, of the second moments of the plans' displacements.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import prwkit

from ._projections import Array, Solution, solve

_FIRST_TOL = 1e-3  # the error in the marginals at the start of a climb
LOOSEST_TOL = 3e-3
_COLD_SMOOTHING = 0.01  # of the spread
_MAX_ITERATIONS = 400  # in one step; the warm start carries the rest


@dataclass(eq=False)
class MeanCost(prwkit.Function):
    problems: list[prwkit.Problem]  # each measure as X, and the support as Y
    shares: list[float]
    reg: float = 1.0
    is_late: Callable[[], object] = field(default=lambda: False, repr=False)  # whether the time limit has passed

    def costs(self, U: Array) -> list[Array]:
        return [_projected(problem, U).cost_matrix() for problem in self.problems]

    def solve(self, U: Array, potentials: Any, tol: float, max_iter: int = _MAX_ITERATIONS) -> Solution:
        costs = self.costs(U)
        weights = [problem.a for problem in self.problems]
        # From a cold start, the projections are slow at a small reg, so they come down to it.
        reg = _COLD_SMOOTHING * self.spread(U) if potentials is None else 0.0
        while reg > self.reg and not self.is_late():
            potentials = solve(costs, weights, self.shares, reg, potentials, tol, max_iter, self.is_late).potentials
            reg /= 2
        return solve(costs, weights, self.shares, self.reg, potentials, tol, max_iter, self.is_late)

    def cost_of(self, U: Array, found: Solution) -> float:
        """The mean cost of its plans, without their entropy."""
        terms = zip(self.shares, self.costs(U), found.plans, strict=True)
        return sum(share * float(self.problems[0].xp.sum(cost * plan)) for share, cost, plan in terms)

    def evaluate(self, U: Array, warm_start: Any = None, tol: float | None = None) -> prwkit.FunctionValue:
        found = self.solve(U, warm_start, min(tol or _FIRST_TOL, LOOSEST_TOL))
        gradient = 0 * U
        for problem, share, plan in zip(self.problems, self.shares, found.plans, strict=True):
            xp = problem.xp
            clouds = _projected(problem, U)
            x_moves = xp.sum(plan, axis=1)[:, None] * clouds.x - plan @ clouds.y
            y_moves = xp.sum(plan, axis=0)[:, None] * clouds.y - plan.T @ clouds.x
            X, Y = (xp.astype(cloud, U.dtype, copy=False) for cloud in (problem.X, problem.Y))
            moment = X.T @ x_moves + Y.T @ y_moves + problem.shift[:, None] * xp.sum(x_moves, axis=0)
            gradient = gradient + 2 * share * moment

        # With this constant the entropy is relative to the independent plan, and the value is positive.
        return prwkit.FunctionValue(
            found.value + self.reg * self._entropy, gradient, found.potentials, scale=self.spread(U)
        )

    def warm_start_from(self, point: prwkit.Point) -> Any:
        return point.coupling.warm_start

    def spread(self, U: Array) -> float:
        """The variance of the measures taken together. The support has no part in it, since it may reach far out."""
        clouds = [(share, _projected(problem, U)) for share, problem in zip(self.shares, self.problems, strict=True)]
        centre = sum(share * each.a @ each.x for share, each in clouds)
        return sum(share * float(each.a @ each.xp.sum((each.x - centre) ** 2, axis=1)) for share, each in clouds)

    @property
    def _entropy(self) -> float:
        own = (-float(problem.a @ problem.xp.log(problem.a)) + math.log(problem.shape[1]) for problem in self.problems)
        return sum(share * entropy for share, entropy in zip(self.shares, own, strict=True))


def _projected(problem: prwkit.Problem, U: Array) -> prwkit.ProjectedClouds:
    """About the centre of the support."""
    clouds = problem.project(U)
    return prwkit.ProjectedClouds(clouds.x + problem.shift @ U, clouds.y, clouds.a, clouds.b)
