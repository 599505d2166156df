"""A climb on a cost that is flat meets any test of convergence, and has found nothing."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._utils.backend import asarray_like, dot, is_array, namespace
from ..interfaces import (
    Point,
    Stop,
    StopReason,
)
from ..stiefel import orthonormalize
from .cost_function import CostFunction

_LEAST_MASS = 0.01  # a plan that moves less, where the objective is flat, has dropped all the mass
_FLAT = 0.01  # a slope, as a share of the value
_PROBE_LENGTH = 0.05


def explained(ending: Stop, function: CostFunction, best: Point, plan: Any, rng: np.random.Generator) -> Stop:
    """The ending, without a claim of convergence that flatness explains."""
    if _has_given_up_all_mass(best, plan):
        message = "the cost gives up nearly all mass, so U means nothing; raise its price for that, or rescale the data"
        return Stop(False, message, reason=StopReason.DEGENERATE)
    if ending.converged and best.scale == 0 and _rises_nearby(function, best, rng):
        message = "the gradient is 0, yet the value rises nearby; try the cost with prwkit.testing.check_cost"
        return Stop(False, message, reason=StopReason.STUCK)
    return ending


def _has_given_up_all_mass(best: Point, plan: Any) -> bool:
    if plan is None or best.scale >= _FLAT * abs(best.value):
        return False
    mass = namespace(plan).sum(plan) if is_array(plan) else plan.sum()
    return float(mass) < _LEAST_MASS


def _rises_nearby(function: CostFunction, best: Point, rng: np.random.Generator) -> bool:
    direction = asarray_like(rng.standard_normal(best.U.shape), best.U)
    step = _PROBE_LENGTH / dot(direction, direction) ** 0.5 * direction
    values = [function.evaluate(orthonormalize(best.U + sign * step)).value for sign in (1, -1)]
    return bool(max(values) > best.value + 1e-9 * abs(best.value))
