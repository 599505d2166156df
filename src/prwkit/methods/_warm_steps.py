"""The few steps with which the loss follows the best subspace from one pair of batches to the next."""

from __future__ import annotations

from typing import Any

from .._utils.backend import Array, namespace
from ..ascent import PowerMethod
from ..engine import Function, FunctionValue, Multistart
from ..interfaces import Point, Problem
from .search._parts import Parts

_RULE = PowerMethod(fraction=0.5, retry=None)  # a whole step overshoots on noise


def warm_steps(function: Function, starts: Any, steps: int, parts: Parts) -> Point:
    """Evaluate the starts, which counts as the first step, and take the others from the best."""
    search = Multistart()
    search.climb(parts.stage(function, _RULE, steps=0), starts)
    search.climb(parts.stage(function, _RULE, steps=steps - 1, survivors=1))
    return search.best.best


def step_ahead(point: Point, problem: Problem, parts: Parts) -> Array:
    """Where one more step leads. It needs no solve, since it is taken on the tangent plane of the cost."""
    search = Multistart()
    starts = [point.U] if point.U.ndim == 2 else point.U
    search.climb(parts._replace(stop=None).stage(_Linearised(point, problem), _RULE, steps=1), starts)
    return search.best.last.U


class _Linearised(Function):
    accepts_stacks = True

    def __init__(self, point: Point, problem: Problem) -> None:
        self.problem = problem
        self._point = point
        self._gradient = point.euclidean_gradient

    def evaluate(self, U: Array, warm_start: Any = None, tol: float | None = None) -> FunctionValue:
        rise = namespace(U).sum(self._gradient * (U - self._point.U), axis=(-2, -1))
        return FunctionValue(self._point.value + rise, self._gradient, coupling=self._point.coupling)
