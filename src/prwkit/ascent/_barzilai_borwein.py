from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._utils.backend import dot
from .._utils.settings import check_number, one_step
from ..interfaces import Objective, Point
from ._finite import finite_move
from ._sized import Sized

# The constants are those of the code of Jiang and Liu (2023).
_TRIALS = 6
_RISE = 0.1  # times the first step and the squared gradient: the authors' δ = 10⁻⁴ at their first step, 10⁻³
_STEP_RANGE = 1e10  # either way from the first step
_MEMORY = 0.85  # the decay of the running mean of the merits
_MERIT_PENALTY = 0.49  # times reg and the squared error in the marginals
_TRIAL_PENALTY = 0.5  # likewise, for a trial that is yet to be accepted
_THRESHOLD_FACTOR = 1.02


class _State(NamedTuple):
    size: float
    reference: float  # a running mean of the merits, which a step must beat
    weight: float = 1.0
    threshold: float = 0.05  # on short / long, above which the long step is taken
    lengths: tuple[float, float] | None = None  # the last long and short steps


@dataclass(frozen=True, init=False)
class BarzilaiBorwein(Sized):
    """`barzilai_borwein`: the step of iRBBS, with the non-monotone line search of Zhang and Hager.

    It chooses between the long step, the short one and that of Huang, Dai and Liu (2021). A plan's marginal error e
    lowers its merit by 0.49 · reg · e², so the inner solves may be rough.

    Parameters
    ----------
    step : float, optional
        The first step size, in the inverse of the data's squared units. By default it is derived from the data.
    theta : float, optional
        If given, a move's inner tolerance is θ |gradient| / (2 ‖C‖∞), and at least `least_tol`. It may be infinite.
    least_tol : float
        The tightest inner tolerance that `theta` may ask for.
    shrink : float
        The factor for a step that is rejected.
    """

    theta: float | None = None
    least_tol: float = 1e-9
    shrink: float = 0.5

    relies_on_columns = False

    def __init__(
        self,
        step_size: float | None = None,
        *,
        step: float | None = None,
        theta: float | None = None,
        least_tol: float = 1e-9,
        shrink: float = 0.5,
    ) -> None:
        vars(self).update(step_size=one_step(step_size, step), theta=theta, least_tol=least_tol, shrink=shrink)
        self.__post_init__()

    def __post_init__(self) -> None:
        check_number("theta", None if self.theta == math.inf else self.theta, zero=True, optional=True)
        check_number("least_tol", self.least_tol)
        check_number("shrink", self.shrink)
        if self.shrink >= 1:
            raise ValueError(f"shrink must be below 1; got {self.shrink!r}.")

    def step_size_at_start(self, objective: Objective, point: Point) -> float:
        return self.step_size or objective.default_step

    def init(self, objective: Objective, point: Point) -> _State:
        return _State(self.step_size_at_start(objective, point), reference=_merit(objective, point, _MERIT_PENALTY))

    def step(self, objective: Objective, point: Point, state: _State) -> tuple[Point, _State]:
        first_size = self.step_size_at_start(objective, point)
        tol = self._inner_tol(objective, point)

        # Backtrack until a trial beats the running mean of the merits. The last is taken whatever its merit.
        size = state.size
        trial = point
        for _ in range(_TRIALS):
            warm_start = trial.coupling.warm_start
            trial, share = finite_move(objective, point, size * point.gradient, tol=tol, warm_start=warm_start)
            size *= share
            required_rise = _RISE * min(first_size, size) * point.gradient_norm**2
            if _merit(objective, trial, _TRIAL_PENALTY) >= state.reference + required_rise:
                break
            size *= self.shrink

        old_weight = _MEMORY * state.weight
        reference = (old_weight * state.reference + _merit(objective, trial, _MERIT_PENALTY)) / (old_weight + 1)
        state = _next_size(state._replace(size=size, reference=reference, weight=old_weight + 1), point, trial)
        size = min(max(state.size, first_size / _STEP_RANGE), first_size * _STEP_RANGE)
        return trial, state._replace(size=size)

    def _inner_tol(self, objective: Objective, point: Point) -> float | None:
        if self.theta is None:
            return None
        finite_theta = min(self.theta, 1e300)  # infinity times a gradient of 0 would be NaN
        wanted = finite_theta * (point.gradient_norm / (2 * objective.max_cost or 1.0))
        return min(max(wanted, self.least_tol), 2.0)


def _merit(objective: Objective, point: Point, penalty: float) -> float:
    error = point.coupling.marginal_error or 0.0
    return point.value - penalty * ((objective.reg or 0.0) * error**2)


def _next_size(state: _State, before: Point, after: Point) -> _State:
    """The size that the last step S, and the change T of the gradient along it, suggest."""
    S = after.U - before.U
    T = after.gradient - before.gradient
    curvature = abs(dot(S, T))
    if curvature == 0:
        return state
    long = dot(S, S) / curvature
    short = curvature / dot(T, T)
    if short > state.threshold * long:
        return state._replace(size=long, threshold=_THRESHOLD_FACTOR * state.threshold, lengths=(long, short))

    size = short
    if state.lengths is not None and state.lengths[0] != long:
        # The size of Huang, Dai and Liu is the smaller root of φ t² − ψ t + 1.
        old_long, old_short = state.lengths
        phi = (old_short - short) / (old_short * short * (old_long - long))
        psi = phi * old_long + 1 / old_short
        denominator = psi + math.sqrt(max(psi**2 - 4 * phi, 0.0))
        size = min(old_short, short, 2 / denominator if denominator > 0 else math.inf)
    return state._replace(size=size, threshold=state.threshold / _THRESHOLD_FACTOR, lengths=(long, short))
