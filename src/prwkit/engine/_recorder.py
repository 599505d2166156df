"""How a climb reaches the history, the callback and the progress bar."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._utils.backend import to_host
from ..interfaces import AscentRule, Point, Stop
from ._monitor import Climb
from ._objective import FunctionObjective, on_manifold
from ._run import Run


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
                U = on_manifold(point).U if point.U.ndim == 2 else on_manifold(point).U[place, ...]
                monitor.label(start, self.stage)
                monitor.record(partial(self.run._lift, U), value, gradient_norm, point.coupling.marginal_error)

    def interruption(self) -> Stop | None:
        return None if self.run is None else self.run.interrupted


def _listed(numbers: Any, point: Point) -> list[float]:
    return [numbers] if point.U.ndim == 2 else to_host(numbers).tolist()
