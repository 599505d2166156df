"""The PRW objective: one inner solve gives the value and the gradient."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .._base._backend import Array
from ._clouds import ProjectedClouds, reach
from ._interfaces import InnerOTSolver, Objective, Point, Retraction
from ._problem import Problem

_LOOSEST_TOL, _TIGHTEST_TOL = 1e-2, 1e-5
_TOL_PER_GRADIENT = 0.05
_TAME_REACH = 10.0  # times the spread


@dataclass(frozen=True, eq=False)
class PRWObjective(Objective):
    problem: Problem
    inner: InnerOTSolver
    retraction: Retraction
    inner_tol: float | None = None

    def evaluate(self, U: Array, warm_start: Any = None, tol: float = _LOOSEST_TOL / 3) -> Point:
        clouds = self.problem.project(U)
        coupling = self.inner.solve(clouds, warm_start, self.inner_tol or max(tol * tameness(clouds), _TIGHTEST_TOL))
        product = self.problem.pull_back(U, *coupling.displacements())
        moment = U.T @ product
        moment = (moment + moment.T) / 2
        value = float(coupling.objective) + self.problem.shift_cost(U)
        point = Point(U, value, 2 * (product - U @ moment), moment, coupling)
        if not math.isfinite(point.value + point.gradient_norm):
            raise FloatingPointError(
                f"The objective is not finite with {self.inner!r} and {self.retraction!r}. "
                "Lower the step size, or check these parts with prwkit.testing."
            )
        return point

    def move(self, point: Point, xi: Array) -> Point:
        # An error of ε in the marginals moves the gradient by up to about ε times the spread.
        tol = _TOL_PER_GRADIENT * point.gradient_norm / (point.coupling.clouds.spread or 1.0)
        U = self.retraction.retract(point.U, xi)
        return self.evaluate(U, point.coupling.warm_start, min(tol, _LOOSEST_TOL))

    @property
    def max_cost(self) -> float:
        return self.problem.max_cost

    @property
    def default_step(self) -> float:
        return 0.5 / (self.problem.top_variance or 1.0)


def tameness(clouds: ProjectedClouds) -> float:
    """Below 1 where points lie far out, so that a little misplaced mass carries much of the cost."""
    return min(1.0, _TAME_REACH * clouds.spread / (reach(clouds) or 1.0))
