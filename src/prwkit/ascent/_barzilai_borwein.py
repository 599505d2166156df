from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from .._base._backend import dot
from .._base._settings import check_number, one_step
from .._core._interfaces import Objective, Point
from ._sized import Sized

_TRIALS = 6
_RISE = 0.1  # times the first step and the squared gradient: the authors' δ = 10⁻⁴ at their first step, 10⁻³
_STEP_RANGE = 1e10  # either way from the first step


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
    shrink : float
        The factor for a step that is rejected.
    """

    theta: float | None = None
    least_tol: float = 1e-9
    shrink: float = 0.5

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
        return _State(self.step_size_at_start(objective, point), point.value - 0.49 * _penalty(objective, point))

    def step(self, objective: Objective, point: Point, state: _State) -> tuple[Point, _State]:
        first, size, trial, tol = self.step_size_at_start(objective, point), state.size, point, None
        if self.theta is not None:
            wanted = min(self.theta, 1e300) * (point.gradient_norm / (2 * objective.max_cost or 1.0))
            tol = min(max(wanted, self.least_tol), 2.0)
        for _ in range(_TRIALS):  # the last trial is taken whatever its merit
            trial = objective.move(point, size * point.gradient, tol=tol, warm_start=trial.coupling.warm_start)
            rise = _RISE * min(first, size) * point.gradient_norm**2
            if trial.value - 0.5 * _penalty(objective, trial) >= state.reference + rise:
                break
            size *= self.shrink
        kept, merit = 0.85 * state.weight, trial.value - 0.49 * _penalty(objective, trial)
        state = state._replace(size=size, reference=(kept * state.reference + merit) / (kept + 1), weight=kept + 1)
        state = _next_size(state, point, trial)
        return trial, state._replace(size=min(max(state.size, first / _STEP_RANGE), first * _STEP_RANGE))


def _penalty(objective: Objective, point: Point) -> float:
    return (objective.reg or 0.0) * (point.coupling.marginal_error or 0.0) ** 2


def _next_size(state: _State, before: Point, after: Point) -> _State:
    moved, changed = after.U - before.U, after.gradient - before.gradient
    if (curvature := abs(dot(moved, changed))) == 0:
        return state
    long, short = lengths = dot(moved, moved) / curvature, curvature / dot(changed, changed)
    if short > state.threshold * long:
        return state._replace(size=long, threshold=1.02 * state.threshold, lengths=lengths)
    size = short
    if state.lengths is not None and state.lengths[0] != long:
        old_long, old_short = state.lengths
        product = (old_short - short) / (old_short * short * (old_long - long))
        total = product * old_long + 1 / old_short
        root = total + math.sqrt(max(total**2 - 4 * product, 0.0))
        size = min(old_short, short, 2 / root if root > 0 else math.inf)
    return state._replace(size=size, threshold=state.threshold / 1.02, lengths=lengths)
