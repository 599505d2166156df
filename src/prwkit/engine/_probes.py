"""How a climb that has come to rest is judged. None of this is the method's own work, or changes its iterates."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from .._utils.backend import dot
from ..interfaces import Objective, Point
from ..stiefel import projection
from ._function import TOL_PER_GRADIENT
from ._preconditioner import inverse_moment

_LEAST_TOL = 1e-13
_MOST_ITERATIONS = 4000  # of the inner solver, for one close solve
_ITERATIONS_PER_SOLVE = 10  # what a call costs, however few it makes

_WORTHWHILE = 0.02  # a rise, as a share of the value
_PROBES = 5
_LONGEST_PROBE = 0.2  # a rise that needs a longer step is not sought

_TRIAL_STEPS = 6
_LONGEST_TRIAL = 0.3
_CLEAR_GAIN = 0.005  # of the value; less may be the next of exact transport's many low maxima


def solved_closely(
    objective: Objective, U: Any, warm_start: Any, tol: float, is_enough: Callable[[Point], bool] = lambda _: False
) -> Point:
    """The point at U, solved to `tol` and then tighter, until the error in its marginals is small beside its gradient.

    A solver that stops after a few sweeps is called again from its own warm start, for as long as it gains.
    """
    iterations = 0
    error = math.inf
    while True:
        point = objective.evaluate(U, warm_start, tol)
        warm_start, last_error, error = point.coupling.warm_start, error, point.coupling.marginal_error or 0.0
        iterations += max(point.coupling.iterations or 0, _ITERATIONS_PER_SOLVE)
        wanted = max(TOL_PER_GRADIENT * point.gradient_norm / (point.scale or 1.0), _LEAST_TOL)
        if error <= min(tol, wanted) or error >= last_error or iterations >= _MOST_ITERATIONS or is_enough(point):
            return point
        tol = min(tol, max(wanted / 2, error / 100))


def gradient_promises_rise(objective: Objective, point: Point) -> bool:
    """Whether the gradients predict a worthwhile rise. Unlike a line search, this ignores noise in the value.

    At a maximum, smooth or kinked, the slope turns within a short step. Each gradient that opposes the direction is
    averaged into it, as in gradient sampling, so a ridge is followed and a peak leaves nothing.
    """
    direction = point.gradient
    rise = _WORTHWHILE * point._size + 1e-12 * point.scale
    for _ in range(_PROBES):
        squared_slope = dot(direction, direction)
        if squared_slope <= (rise / _LONGEST_PROBE) ** 2:
            return False
        probe = objective.move(point, rise / squared_slope * direction)
        if probe.value == -math.inf:
            return False
        gradient_ahead = projection(point.U, probe.gradient)
        if dot(gradient_ahead, direction) >= squared_slope / 2:
            return True
        # The shortest vector between the two gradients.
        change = direction - gradient_ahead
        direction = direction - min(dot(direction, change) / dot(change, change), 1.0) * change
    return False


def short_steps_gain(objective: Objective, point: Point) -> bool:
    """Whether a few short steps raise the value clearly.

    They are steps of subspace iteration. A plain gradient step would miss a saddle at which one direction of U has
    found its place and carries nearly all the cost, and another has not.
    """
    needed = point.value + _CLEAR_GAIN * point._size + 1e-12 * point.scale
    longest = _LONGEST_TRIAL
    for _ in range(_TRIAL_STEPS):
        if point.gradient_norm == 0:
            return False
        step = projection(point.U, point.gradient @ inverse_moment(point, floor=1e-6 * point.gradient_norm))
        length = dot(step, step) ** 0.5
        trial = objective.move(point, min(longest / length, 1.0) * step)
        if trial.value > needed:
            return True
        if trial.value > point.value:
            point = trial
        else:
            longest = min(longest, length) / 3
    return False
