"""How a climb reaches the history, the callback and the progress bar."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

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
        self.run._monitor.unit = objective.function._unit
        step_size = rule.step_size_at_start(objective, point)
        self.run._monitor.climbs += [
            Climb(start, self.stage, value, objective.reg, step_size, first_gradient_norm=norm)
            for start, value, norm in self._each_start(point)
        ]

    def step(self, point: Point) -> None:
        if self.run is None:
            return
        for place, (start, value, norm) in enumerate(self._each_start(point)):
            if place == 0 or not self.run.interrupted:
                U = on_manifold(point).U if point.U.ndim == 2 else on_manifold(point).U[place, ...]
                self.run._monitor.record(
                    start, self.stage, partial(self.run._lift, U), value, norm, point.coupling.marginal_error
                )

    def _each_start(self, point: Point) -> Iterator[tuple[int, float, float]]:
        """Its number, its value and the norm of its gradient."""
        numbers = point.value, point.gradient_norm
        values, norms = ([each] if point.U.ndim == 2 else to_host(each).tolist() for each in numbers)
        return zip(self.starts, values, norms, strict=True)

    def interruption(self) -> Stop | None:
        return None if self.run is None else self.run.interrupted
