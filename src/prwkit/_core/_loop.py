"""The one ascent loop."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

from .._base._backend import Array
from ._interfaces import AscentRule, Point, Progress, Stop, StoppingCriterion
from ._monitor import Monitor
from ._objective import PRWObjective

_STALLED = Stop(True, "no step raises the value further")


@dataclass(frozen=True, eq=False)
class Ascent:
    """What `Solver.climb` returns.

    Attributes
    ----------
    best, last : Point
        The iterate with the highest objective, and the final one.
    stop : Stop
    """

    best: Point
    last: Point
    stop: Stop


def ascend(
    objective: PRWObjective,
    ascent: AscentRule,
    criterion: StoppingCriterion,
    U: Array,
    monitor: Monitor,
    warm_start: Any = None,
) -> Ascent:
    """Climb from U until the criterion or the monitor ends the run."""
    began = time.monotonic()
    best = point = objective.evaluate(U, warm_start)
    previous, values, state = None, [point.value], ascent.init(objective, point)

    while not (
        stop := criterion.check(Progress(len(values) - 1, point, previous, values, time.monotonic() - began))
        or monitor.interruption()
    ):
        previous = point
        point, state = ascent.step(objective, point, state)
        if point is previous:
            stop = _STALLED
            break
        values.append(point.value)
        monitor.record(point)
        if point.value >= best.value:
            best = point

    if warning := point.coupling.warning or best.coupling.warning:
        stop = Stop(False, warning if stop.converged else f"{stop.message}; also, {warning}")
    return Ascent(best, point, stop)
