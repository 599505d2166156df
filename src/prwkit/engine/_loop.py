"""The one ascent loop. It climbs a matrix, or a stack of them at once."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from .._utils.backend import Array, namespace, to_host
from ..interfaces import AscentRule, Point, Progress, Stop, StoppingCriterion, StopReason
from ._function import TOL_PER_GRADIENT
from ._monitor import Climb
from ._objective import FunctionObjective, OutOfTime
from ._probes import gradient_promises_rise, short_steps_gain
from ._run import Run
from ._stacks import higher

_MOST_REJECTIONS = 40  # in a row. A radius that is halved each time has then shrunk by 10¹²

_NO_ASCENT = Stop(True, "no step raises the value further", reason=StopReason.NO_ASCENT)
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


@dataclass(frozen=True)
class Recorder:
    """Writes a climb into a run's history, under the numbers of its starts. Without a run, it reads nothing."""

    run: Run | None
    starts: Sequence[int]
    stage: int

    def begin(self, objective: FunctionObjective, rule: AscentRule, point: Point) -> None:
        if self.run is None:
            return
        monitor = self.run._monitor
        monitor.unit = objective.function._unit
        step_size = rule.step_size_at_start(objective, point)
        numbers = zip(self.starts, _listed(point.value, point), _listed(point.gradient_norm, point), strict=True)
        for start, value, norm in numbers:
            climb = Climb(start, self.stage, value, objective.reg, step_size, first_gradient_norm=norm)
            monitor.climbs.append(climb)

    def step(self, point: Point) -> None:
        if self.run is None:
            return
        monitor = self.run._monitor
        numbers = zip(self.starts, _listed(point.value, point), _listed(point.gradient_norm, point), strict=True)
        for place, (start, value, gradient_norm) in enumerate(numbers):
            if place == 0 or not self.run.interrupted:
                U = _on_manifold(point).U if point.U.ndim == 2 else point.U[place, ...]
                monitor.label(start, self.stage)
                monitor.record(partial(self.run._lift, U), value, gradient_norm, point.coupling.marginal_error)

    def interruption(self) -> Stop | None:
        return None if self.run is None else self.run.interrupted


def ascend(
    objective: FunctionObjective, rule: AscentRule, criterion: StoppingCriterion, point: Point, recorder: Recorder
) -> Ascent:
    """Climb from the point until the criterion, the rule or an interruption ends the climb."""
    began = time.monotonic()
    state = rule.init(objective, point)
    recorder.begin(objective, rule, point)
    best = point
    previous = None
    values = [point.value]
    rejections = 0
    try:
        while True:
            progress = Progress(len(values) - 1, point, previous, values, seconds=time.monotonic() - began)
            point, stop = _checked_stop(objective, criterion, progress)
            if stop and stop.converged and rejections:  # standing still is no sign of convergence
                stop = None if stop.reason is not StopReason.GRADIENT else stop
            stop = stop or recorder.interruption()
            if stop:
                break

            del progress  # it holds the point before last, whose coupling can be large
            previous = point
            old_state = state
            old_trial = objective.last_tried
            point, state = rule.step(objective, point, state)
            rejections = rejections + 1 if point is previous else 0
            if rejections:
                trial = objective.last_tried
                repeats_trial = rejections > 1 and trial is not old_trial and _are_equal(trial, old_trial)
                if state is old_state or repeats_trial or rejections > _MOST_REJECTIONS:
                    stop = _STUCK if point.U.ndim == 2 and gradient_promises_rise(objective, point) else _NO_ASCENT
                    break
                if trial is old_trial:  # it tried nothing, so this was no step
                    continue

            values.append(point.value)
            recorder.step(point)
            best = higher(best, point)

        is_in_doubt = stop.converged and stop.tentative and not rule._searches_line and point.U.ndim == 2
        if is_in_doubt and short_steps_gain(objective, _on_manifold(best)):
            stop = Stop(False, f"{stop.message}, {_PREMATURE}", reason=StopReason.PREMATURE)
    except OutOfTime:
        stop = recorder.interruption()
        assert stop is not None

    stop = _with_warning(stop.with_note(objective.function.advice(stop.reason)), point, best)
    first_start = recorder.starts[0] if recorder.starts else 0
    return Ascent(_on_manifold(best), _on_manifold(point), stop, first_value=values[0], start=first_start)


def _checked_stop(
    objective: FunctionObjective, criterion: StoppingCriterion, progress: Progress
) -> tuple[Point, Stop | None]:
    """The criterion's answer. If a rough inner solve could hide a gradient that fails it, the point is solved again."""
    point = progress.point
    stop = criterion.check(progress)
    if stop is None or stop.reason is not StopReason.GRADIENT or not point.coupling.marginal_error:
        return point, stop

    at_worst = replace(point)
    vars(at_worst)["gradient_norm"] = point.gradient_norm + point.coupling.marginal_error * point.scale
    if criterion.check(replace(progress, point=at_worst)) == stop:
        return point, stop
    tol = TOL_PER_GRADIENT * point.gradient_norm / point.scale
    point = objective.evaluate(point.U, point.coupling.warm_start, tol or 1e-15)
    return point, criterion.check(replace(progress, point=point))


def _with_warning(stop: Stop, last: Point, best: Point) -> Stop:
    warning = last.coupling.warning or best.coupling.warning
    if not warning:
        return stop
    if stop.converged:
        return Stop(False, warning, reason=StopReason.INNER_SOLVER)
    return stop.with_note(f"also, {warning}")


def _on_manifold(point: Point) -> Point:
    return point if point._basis is None else replace(point, U=point._basis, _basis=None)


def _are_equal(first: Array, second: Array) -> bool:
    return second is not None and bool(namespace(first).all(first == second))


def _listed(numbers: Any, point: Point) -> list[float]:
    return [numbers] if point.U.ndim == 2 else to_host(numbers).tolist()
