"""The parts that a caller chose. They take the place of a schedule's own in every stage."""

from __future__ import annotations

from typing import Any, NamedTuple

from prwkit.engine import Function, Stage
from prwkit.interfaces import AscentRule, InnerOTSolver, Retraction, Stop, StoppingCriterion, StopReason
from prwkit.retractions import Polar
from prwkit.stopping import MaxIterations


class Parts(NamedTuple):
    """None leaves a part to the schedule."""

    inner: InnerOTSolver | None = None
    ascent: AscentRule | None = None
    retraction: Retraction = Polar()
    stop: StoppingCriterion | None = None

    @property
    def accept_stacks(self) -> bool:
        return all(part is None or part.accepts_stacks for part in self)

    def seeded(self, rng: Any) -> Parts:
        return Parts(*(part and part.seeded(rng) for part in self))  # type: ignore[arg-type]

    def verdict(self, stop: Stop) -> Stop:
        """Unless the caller has a test, a point from which no step rises counts as a maximum. It is mostly a kink."""
        if self.stop is None and stop.reason is StopReason.NO_ASCENT:
            return Stop(True, "no step raises the value further", reason=stop.reason)
        return stop

    def stage(
        self,
        function: Function,
        ascent: AscentRule,
        *,
        converges: StoppingCriterion | None = None,
        steps: int | None,
        is_last: bool = False,
        survivors: int | None = None,
        merge_distance: float = 0.0,
    ) -> Stage:
        """A stage with these defaults. `steps` bounds it, unless it `is_last` and the caller has a criterion."""
        stop = self.stop or converges
        if steps is not None and not (is_last and self.stop):
            stop = MaxIterations(steps) if stop is None else stop | MaxIterations(steps)
        return Stage(function, self.ascent or ascent, self.retraction, stop, survivors, merge_distance)

    def last_stage(self, function: Function, ascent: AscentRule, converges: StoppingCriterion, steps: int) -> Stage:
        """The stage in which the best start climbs until it converges."""
        return self.stage(function, ascent, converges=converges, steps=steps, is_last=True, survivors=1)
