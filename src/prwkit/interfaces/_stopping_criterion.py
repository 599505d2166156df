"""When a climb ends."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ._part import Part
from ._point import Point
from ._stop import Stop


@dataclass(frozen=True, eq=False)
class Progress:
    """A run so far, as a `StoppingCriterion` sees it.

    Attributes
    ----------
    iteration : int
        The number of steps taken, from 0.
    point : Point
        The current iterate.
    previous : Point or None
        None before the first step.
    values : sequence of float
        The value at the start and after each step.
    seconds : float
        Time since the run began.
    """

    iteration: int
    point: Point
    previous: Point | None
    values: Sequence[float]
    seconds: float


class StoppingCriterion(Part, ABC):
    """Ends a run. `first | second` ends it when either does, and `first & second` when both do."""

    @abstractmethod
    def check(self, progress: Progress) -> Stop | None:
        """Decide whether the run ends now.

        Parameters
        ----------
        progress : Progress
            The run so far. It is checked before the first step, and after each.

        Returns
        -------
        Stop or None
            The reason to stop, or None to go on.
        """

    @property
    def is_budget(self) -> bool:
        """Whether this is sure to end any run. If not, the solver adds a limit of 2,000 iterations."""
        return False

    def __or__(self, other: StoppingCriterion) -> StoppingCriterion:
        return _Either(self, other) if isinstance(other, StoppingCriterion) else NotImplemented

    def __and__(self, other: StoppingCriterion) -> StoppingCriterion:
        return _Both(self, other) if isinstance(other, StoppingCriterion) else NotImplemented


@dataclass(frozen=True, repr=False)
class _Either(StoppingCriterion):
    first: StoppingCriterion
    second: StoppingCriterion

    relies_on_columns = False

    @property
    def accepts_stacks(self) -> bool:
        return bool(self.first.accepts_stacks and self.second.accepts_stacks)

    def check(self, progress: Progress) -> Stop | None:
        stops = [stop for stop in (self.first.check(progress), self.second.check(progress)) if stop]
        return max(stops, key=lambda stop: (stop.converged, not stop.tentative), default=None)

    @property
    def is_budget(self) -> bool:
        return self.first.is_budget or self.second.is_budget

    def __repr__(self) -> str:
        return f"({self.first!r} | {self.second!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.or_, (self.first, self.second)


@dataclass(frozen=True, repr=False)
class _Both(StoppingCriterion):
    first: StoppingCriterion
    second: StoppingCriterion

    relies_on_columns = False

    @property
    def accepts_stacks(self) -> bool:
        return bool(self.first.accepts_stacks and self.second.accepts_stacks)

    def check(self, progress: Progress) -> Stop | None:
        first = self.first.check(progress)
        second = self.second.check(progress)
        if not (first and second):
            return None
        # A budget joined by & is a minimum effort, so it does not cancel the other's convergence.
        claims = [stop for stop in (first, second) if stop.converged]
        reasons = claims or [first, second]
        message = ", and ".join(stop.message for stop in reasons)
        is_tentative = all(stop.tentative for stop in reasons)
        firmest = min(reasons, key=lambda stop: stop.tentative)
        return Stop(bool(claims), message, tentative=is_tentative, reason=firmest.reason)

    @property
    def is_budget(self) -> bool:
        return self.first.is_budget and self.second.is_budget

    def __repr__(self) -> str:
        return f"({self.first!r} & {self.second!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.and_, (self.first, self.second)
