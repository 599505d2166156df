"""Two tests of whether a climb that has come to rest is at a maximum. Both are prwkit's own."""

from __future__ import annotations

from .._utils.backend import dot
from ..interfaces import Objective, Point
from ..stiefel import projection
from ._preconditioner import inverse_moment

_WORTHWHILE = 0.02  # a rise, as a share of the value
_PROBES = 5
_LONGEST_PROBE = 0.2  # a rise that needs a longer step is not sought

_TRIAL_STEPS = 6
_LONGEST_TRIAL = 0.3
_CLEAR_GAIN = 0.005  # of the value; less may be the next of exact transport's many low maxima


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
