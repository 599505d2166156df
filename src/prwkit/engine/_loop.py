"""The one ascent loop. It climbs a matrix, or a stack of them at once."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

from .._utils.backend import Array, is_array, largest, namespace
from .._utils.clock import wall_time
from ..interfaces import AscentRule, Coupling, DenseCoupling, Point, Progress, Stop, StoppingCriterion, StopReason
from ._function import TOL_PER_GRADIENT
from ._objective import FunctionObjective, OutOfTime, on_manifold
from ._probes import gradient_promises_rise, short_steps_gain, solved_closely
from ._recorder import Recorder
from ._stacks import higher

_MOST_REJECTIONS = 40  # in a row. A radius that is halved each time has then shrunk by 10¹²
_TRUSTED_ERROR = 0.05  # in the marginals: five times the loosest tolerance that the engine asks for

_NO_ASCENT = Stop(
    False, "no step raises the value further, but the stopping test is not met", reason=StopReason.NO_ASCENT
)
_STUCK = Stop(
    False, "no step was accepted, although the gradient shows that the value can still rise", reason=StopReason.STUCK
)
_PREMATURE = "but that is no maximum, since a few short steps still gain; take longer steps, or use ascent='lbfgs'"


@dataclass(frozen=True, eq=False)
class Ascent:
    """One climb, as `Solver.climb` and `Multistart` return it.

    Attributes
    ----------
    best : Point
        The iterate with the highest objective. Its U is orthonormal.
    last : Point
        The final iterate, likewise.
    stop : Stop
        Why the climb ended.
    first_value : float
        The objective at the start.
    start : int
        The number of its start, as in the history.
    """

    best: Point
    last: Point
    stop: Stop
    first_value: float
    start: int = field(default=0, kw_only=True)

    @property
    def value(self) -> float:
        """The objective at `U`."""
        return self._outcome.value

    @property
    def U(self) -> Array:
        """That of `last` if it met the stopping test, and otherwise that of `best`."""
        return self._outcome.U

    @property
    def _outcome(self) -> Point:
        has_met_test = self.stop.converged or self.stop.reason in (StopReason.PREMATURE, StopReason.INNER_SOLVER)
        return self.last if has_met_test else self.best


def ascend(
    objective: FunctionObjective, rule: AscentRule, criterion: StoppingCriterion, point: Point, recorder: Recorder
) -> Ascent:
    """Climb from the point until the criterion, the rule or an interruption ends the climb."""
    climb = _Climb(objective, rule, point, recorder)
    try:
        while not climb.has_ended(criterion):
            climb.advance(*rule.step(objective, climb.point, climb.state))
        climb.probe_if_in_doubt()
    except OutOfTime:
        climb.stop = recorder.interruption()
    return climb.result()


class _Climb:
    """What the loop remembers, and what it does where a step or a test is out of the ordinary."""

    def __init__(self, objective: FunctionObjective, rule: AscentRule, point: Point, recorder: Recorder) -> None:
        self._began = wall_time()
        self._objective = objective
        self._recorder = recorder
        self._searches_line = rule.searches_line
        self.point = point
        self.state = rule.init(objective, point)
        self.stop: Stop | None = None
        self._previous: Point | None = None
        self._best = on_manifold(point)
        self._values = [point.value]
        self._rejections = 0  # in a row
        self._close_start: Any = None  # the warm start of the last close solve
        self._last_trial = objective.last_tried
        recorder.begin(objective, rule, point)

    def has_ended(self, criterion: StoppingCriterion) -> bool:
        if self.stop is _NO_ASCENT:
            self.stop = self._stagnation(criterion) or self.stop
        self.stop = self.stop or self._verdict(criterion) or self._recorder.interruption()
        self._previous = None  # its coupling can be large, and the next step would make a third
        self._last_trial = self._objective.last_tried
        return self.stop is not None

    def _verdict(self, criterion: StoppingCriterion) -> Stop | None:
        seconds = wall_time() - self._began
        progress = Progress(len(self._values) - 1, self.point, self._previous, self._values, seconds)
        stop = criterion.check(progress)
        if stop and stop.reason is StopReason.GRADIENT:
            return self._recheck_if_rough(criterion, progress, stop)
        if stop and stop.converged and self._rejections:  # standing still is no sign of convergence
            return None
        return stop

    def _stagnation(self, criterion: StoppingCriterion) -> Stop | None:
        """A search that finds no higher point is a step without gain, which may meet a test of the gains."""
        values = [*self._values, self.point.value]
        stop = criterion.check(Progress(len(values) - 1, self.point, None, values, wall_time() - self._began))
        return stop if stop and stop.reason is StopReason.STAGNATION else None

    def _recheck_if_rough(self, criterion: StoppingCriterion, progress: Progress, stop: Stop) -> Stop | None:
        """If the inner solver's error could hide a gradient that fails the test, the test is made on a closer solve.

        A run that fails it goes on from its own plan, as if there had been no test.
        """

        def surely_passes(point: Point) -> bool:
            at_worst = replace(point)
            vars(at_worst)["gradient_norm"] = point.gradient_norm + (point.coupling.marginal_error or 0.0) * point.scale
            return criterion.check(replace(progress, point=at_worst)) == stop

        point = self.point
        if surely_passes(point):
            return stop
        warm_start = point.coupling.warm_start if self._close_start is None else self._close_start
        tol = max(TOL_PER_GRADIENT * point.gradient_norm / point.scale, (point.coupling.marginal_error or 0.0) / 100)
        with self._objective.off_the_clock():
            close = solved_closely(self._objective, point.U, warm_start, tol, surely_passes)
        self._close_start = close.coupling.warm_start
        verdict = criterion.check(replace(progress, point=close))
        if verdict and verdict.converged:
            self.point = close
        return verdict

    def advance(self, point: Point, state: Any) -> None:
        """Take what the rule returned."""
        if point.U.ndim == 2 and point.value == -math.inf and self._objective.failure:
            raise self._objective.failure
        self._previous = self.point
        if point is self.point:
            self._reject(is_same_state=state is self.state)
        else:
            self._rejections = 0
            self._record(point)
        self.point, self.state = point, state

    def _reject(self, is_same_state: bool) -> None:
        """The rule stays where it is. It may go on, as a trust region does, for as long as it tries something new."""
        self._rejections += 1
        trial = self._objective.last_tried
        has_tried = trial is not self._last_trial
        repeats_trial = self._rejections > 1 and has_tried and _are_equal(trial, self._last_trial)
        if is_same_state or repeats_trial or self._rejections > _MOST_REJECTIONS:
            with self._objective.off_the_clock():
                could_rise = self.point.U.ndim == 2 and gradient_promises_rise(self._objective, self.point)
            self.stop = _STUCK if could_rise else _NO_ASCENT
        elif has_tried:  # or this was no step at all
            self._record(self.point)

    def _record(self, point: Point) -> None:
        self._values.append(point.value)
        self._best = higher(self._best, on_manifold(point))
        self._recorder.step(point)

    def probe_if_in_doubt(self) -> None:
        """A criterion that infers convergence from a lack of progress is also met by steps that are too short."""
        stop = self.stop
        if not (stop and stop.converged and stop.tentative) or self._searches_line or self.point.U.ndim > 2:
            return
        with self._objective.off_the_clock():
            gains = short_steps_gain(self._objective, self._best)
        if gains:
            self.stop = Stop(False, f"{stop.message}, {_PREMATURE}", reason=StopReason.PREMATURE)

    def result(self) -> Ascent:
        assert self.stop is not None
        stop = self.stop.with_note(self._objective.function.advice(self.stop.reason))
        warning = self.point.coupling.warning or self._best.coupling.warning
        if stop.converged and not warning:
            warning = _doubt_about(self.point.coupling)
        if warning and stop.converged:
            stop = Stop(False, warning, reason=StopReason.INNER_SOLVER)
        elif warning:
            stop = stop.with_note(f"also, {warning}")
        start = self._recorder.starts[0] if self._recorder.starts else 0
        return Ascent(self._best, on_manifold(self.point), stop, first_value=self._values[0], start=start)


def _doubt_about(coupling: Coupling) -> str | None:
    """A plan far from its marginals gives a value and a gradient that mean nothing, whether or not its solver warns."""
    error = coupling.marginal_error
    if error is None and isinstance(coupling, DenseCoupling) and coupling.clouds.x.ndim == 2:
        error = coupling._unrounded_error()
    error = largest(error) if is_array(error) else error or 0.0
    if error <= _TRUSTED_ERROR:
        return None
    return (
        f"the inner solver left an error of {error:.2g} in the marginals, where 2 is the most; "
        "raise its reg or its iterations"
    )


def _are_equal(first: Array, second: Array) -> bool:
    return second is not None and bool(namespace(first).all(first == second))
