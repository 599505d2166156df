from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from .._utils.backend import Array, at_least, dot, inner, read
from .._utils.settings import check_count
from ..engine._preconditioner import inverse_moment
from ..interfaces import AscentRule, Objective, Point
from ..stiefel import projection
from ._finite import finite_move

_LONGEST_STEP = 1.0  # it turns a direction by 45°
_SUFFICIENT_RISE = 1e-4  # Armijo's constant
_TRIALS = 6  # each costs an inner solve


class _Pair(NamedTuple):
    step: Array
    change: Array  # the fall of the gradient along the step
    curvature: float  # their inner product


class _Memory(NamedTuple):
    pairs: tuple[_Pair, ...]
    scale: float  # of the initial inverse Hessian


@dataclass(frozen=True)
class LBFGS(AscentRule):
    """`lbfgs`: Riemannian L-BFGS with a backtracking line search. It needs no step size.

    The initial inverse Hessian is a multiple of (UᵀVU)⁻¹, which makes the first step one of subspace iteration and
    lets a direction that carries little cost converge as fast as one that carries much. That choice is prwkit's own.

    Parameters
    ----------
    memory : int
        The number of past steps to remember.
    """

    memory: int = 8

    relies_on_columns = False
    searches_line = True

    def __post_init__(self) -> None:
        check_count("memory", self.memory)

    def init(self, objective: Objective, point: Point) -> _Memory:
        return _Memory((), 1.0)

    def step(self, objective: Objective, point: Point, state: _Memory) -> tuple[Point, _Memory]:
        if point.gradient_norm == 0:
            return point, state
        preconditioner = _preconditioner(point)
        found = _line_search(objective, point, _direction(point, state, preconditioner))
        if found is None and state.pairs:
            forgetful = _Memory((), state.scale)
            found = _line_search(objective, point, _direction(point, forgetful, preconditioner))
            state = state if found is None else forgetful
        if found is None:
            return point, state
        reached, xi = found
        step = projection(reached.U, xi)
        change = projection(reached.U, point.gradient) - reached.gradient
        curvature, slope, size = read(
            inner(step, change), inner(xi, point.gradient), inner(change @ preconditioner, change)
        )
        if curvature <= 1e-3 * slope:  # the slope has not fallen, so the step was too short
            return reached, _Memory((), min(4 * state.scale, 1e6))
        pairs = (*state.pairs, _Pair(step, change, curvature))
        return reached, _Memory(pairs[-self.memory :], scale=curvature / size)


def _preconditioner(point: Point) -> Array:
    # A direction that carries no cost still has curvature, because the plan moves with it.
    k = point.U.shape[1]
    floor = 0.1 * min(point.scale, abs(point.value)) / k + 1e-6 * (point._size + point.gradient_norm)
    return inverse_moment(point, floor)


def _direction(point: Point, state: _Memory, preconditioner: Array) -> Array:
    """The two-loop recursion. Pairs stay in the ambient space, and only the result is made tangent."""
    direction = point.gradient
    weights = []
    for pair in reversed(state.pairs):
        weights.append(inner(pair.step, direction) / pair.curvature)
        direction = direction - weights[-1] * pair.change
    direction = direction @ (state.scale * preconditioner)
    for pair, weight in zip(state.pairs, reversed(weights), strict=True):
        direction = direction + (weight - inner(pair.change, direction) / pair.curvature) * pair.step
    direction = projection(point.U, direction)
    return direction / at_least(inner(direction, direction) ** 0.5 / _LONGEST_STEP, 1.0)


def _line_search(objective: Objective, point: Point, xi: Array) -> tuple[Point, Array] | None:
    slope = dot(xi, point.gradient)
    for _ in range(_TRIALS):
        if slope <= 1e-13 * abs(point.value):
            break
        trial, share = finite_move(objective, point, xi)
        xi, slope = share * xi, share * slope
        rise = trial.value - point.value
        if rise >= _SUFFICIENT_RISE * slope:
            return trial, xi
        del trial  # its coupling can be large
        shrink = max(slope / (2 * (slope - rise)), 0.1)  # the top of the parabola through what is known
        xi = shrink * xi
        slope = shrink * slope
    return None
