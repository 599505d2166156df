"""The function of U that the barycenter maximises, and its gradient:

    f(U) = min over q of Σ ωₗ W₂²(U# μₗ, U# q),    ∇f(U) = 2 V U,

where V is the mean, with the weights ωₗ, of the second moments of the plans' displacements.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import prwkit

from ._projections import Array, Solution, solve

_FIRST_TOL = 1e-3  # the error in the marginals at the start of a climb
_LOOSEST_TOL = 3e-3
_MAX_ITERATIONS = 400  # in one step; the warm start carries the rest


@dataclass(eq=False)
class MeanCost(prwkit.Function):
    problems: list[prwkit.Problem]  # each measure as X, and the support as Y
    shares: list[float]
    reg: float = 1.0

    def solve(self, U: Array, potentials: Any, tol: float, max_iter: int = _MAX_ITERATIONS) -> Solution:
        costs = [_projected(problem, U).cost_matrix() for problem in self.problems]
        weights = [problem.a for problem in self.problems]
        return solve(costs, weights, self.shares, self.reg, potentials, tol, max_iter)

    def evaluate(self, U: Array, warm_start: Any = None, tol: float | None = None) -> prwkit.FunctionValue:
        found = self.solve(U, warm_start, min(tol or _FIRST_TOL, _LOOSEST_TOL))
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
        """The mean squared distance from the measures' points to the centre of the support."""
        clouds = (_projected(problem, U) for problem in self.problems)
        return sum(
            share * float(each.a @ each.xp.sum(each.x**2, axis=1))
            for share, each in zip(self.shares, clouds, strict=True)
        )

    @property
    def _entropy(self) -> float:
        own = (-float(problem.a @ problem.xp.log(problem.a)) + math.log(problem.shape[1]) for problem in self.problems)
        return sum(share * entropy for share, entropy in zip(self.shares, own, strict=True))


def _projected(problem: prwkit.Problem, U: Array) -> prwkit.ProjectedClouds:
    """About the centre of the support."""
    clouds = problem.project(U)
    return prwkit.ProjectedClouds(clouds.x + problem.shift @ U, clouds.y, clouds.a, clouds.b)
