"""Criteria that end a run whether or not it has converged."""

from __future__ import annotations

from dataclasses import dataclass

from .._utils.clock import time_outs
from .._utils.settings import check_count, check_number
from ..interfaces import Progress, Stop, StoppingCriterion, StopReason


@dataclass(frozen=True)
class MaxIterations(StoppingCriterion):
    """`max_iterations`: stop, unconverged, after `limit` steps.

    Parameters
    ----------
    limit : int
        The most steps.
    """

    limit: int = 2000

    relies_on_columns = False
    accepts_stacks = True

    def __post_init__(self) -> None:
        check_count("limit", self.limit, least=0)

    @property
    def is_budget(self) -> bool:
        return True

    def check(self, progress: Progress) -> Stop | None:
        if progress.iteration < self.limit:
            return None
        return Stop(False, f"reached {self.limit} iterations", reason=StopReason.ITERATIONS)


@dataclass(frozen=True)
class TimeLimit(StoppingCriterion):
    """`time_limit`: stop, unconverged, at the first step that ends after `seconds`.

    Parameters
    ----------
    seconds : float
        The time allowed for one climb.
    """

    seconds: float = 60.0

    relies_on_columns = False
    accepts_stacks = True

    def __post_init__(self) -> None:
        check_number("seconds", self.seconds, zero=True)

    @property
    def is_budget(self) -> bool:
        return True

    def check(self, progress: Progress) -> Stop | None:
        if progress.seconds < self.seconds:
            return None
        time_outs.count += 1
        message = f"reached the time limit of {self.seconds:g} s; raise it to let the search finish"
        return Stop(False, message, reason=StopReason.TIME_LIMIT)
