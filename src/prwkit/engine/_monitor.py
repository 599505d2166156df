"""Watches all the runs of one call: history, callback, progress bar and time limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from .._utils.backend import Array
from .._utils.clock import cpu_time, time_outs, wall_time
from .._utils.settings import check_number
from .._utils.status import LISTENER
from ..interfaces import Stop, StopReason


class Effort(NamedTuple):
    """What a search took, as `compare` reports it."""

    cpu_seconds: float | None = None
    evaluations: int | None = None  # None for a method with a loop of its own
    seconds: float = 0.0
    inner_iterations: int | None = None


@dataclass(frozen=True)
class Step:
    """One entry of `Result.history`.

    Attributes
    ----------
    start : int
        Which start the step belongs to, from 0.
    stage : int
        The stage of annealing, from 0. Each stage has its own objective.
    value : float
        That objective after the step. It includes any regularisation, so it can exceed `Result.value`.
    gradient_norm : float
        The norm of the Riemannian gradient after the step, as the method saw it: on a plan that may be unfinished.
    seconds : float or None
        The time since the step before it, or since the call began, without that spent in the callback.
    inner_iterations : int or None
        The inner solver's iterations in that time, rejected trials included. None if it does not count them.
    marginal_error : float or None
        The L¹ error in the plan's marginals before rounding. None if the inner solver does not tell it.
    """

    start: int
    stage: int
    value: float
    gradient_norm: float
    _: KW_ONLY
    seconds: float | None = field(default=None, compare=False)
    inner_iterations: int | None = None
    marginal_error: float | None = None


@dataclass(frozen=True, eq=False)
class Iterate(Step):
    """What a callback receives: a `Step`, with these as well.

    Attributes
    ----------
    iteration : int
        The number of steps so far, over all starts and stages.
    U : array, d × k
        The iterate after the step.
    """

    iteration: int
    U: Array
    _effort: Effort = field(default=Effort(), kw_only=True, repr=False)  # so far


@dataclass(frozen=True)
class Climb:
    """One entry of `Result.climbs`: how an ascent began.

    Attributes
    ----------
    start : int
        Which start was climbed, from 0.
    stage : int
        The stage of the search, from 0.
    first_value : float
        The objective before the first step.
    reg : float or None
        The smoothing, as given or as derived from the data. None if the inner solver has none.
    step : float or None
        Likewise, the first step size.
    first_gradient_norm : float
        Before the first step. NaN in a result that was stored without it.
    """

    start: int
    stage: int
    first_value: float
    reg: float | None
    step: float | None
    first_gradient_norm: float = field(default=math.nan, kw_only=True, compare=False, repr=False)


class Monitor:
    evaluations = 0  # set here, for the monitor within an objective that was pickled without them
    _seconds_off = 0.0  # likewise
    rows: tuple[int, int] | None = None  # of the caller's clouds

    def __init__(
        self,
        callback: Callable[[Iterate], object] | None = None,
        progress: bool = False,
        time_limit: float | None = None,
    ) -> None:
        check_number("time_limit", time_limit, zero=True, optional=True)
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of one argument, or None; got {callback!r}.")
        self.history: list[Step] = []
        self.climbs: list[Climb] = []
        self.unit = 1.0  # of the values that are recorded, in the data's units
        self._callback = callback
        self._progress = progress
        self._time_limit = time_limit
        self._began = wall_time()
        self._last = wall_time()
        self._work: int | None = None  # since the last step
        self.inner_iterations: int | None = None
        self.effort = Effort()
        self._cpu_began = cpu_time()
        self.solve_seconds = 0.0  # of the last evaluation, which predicts the next
        self._interruption: Stop | None = None
        self._bar: Any = None

    def __enter__(self) -> Self:
        if self._progress:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc="prw", unit=" steps")
            self._listening = LISTENER.set(self._bar.set_postfix_str)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            LISTENER.reset(self._listening)
            self._bar.close()

    def record(
        self,
        start: int,
        stage: int,
        U: Callable[[], Array],
        value: float,
        gradient_norm: float,
        error: float | None = None,
    ) -> None:
        """`U` gives the subspace in the data's coordinates, which only a callback needs."""
        fields = start, stage, self.unit * value, self.unit * gradient_norm
        seconds = wall_time() - self._last
        records: dict[str, Any] = {"seconds": seconds, "inner_iterations": self._work, "marginal_error": error}
        self.history.append(Step(*fields, **records))
        if self._bar is not None:
            self._bar.set_postfix(start=start, stage=stage, value=f"{self.unit * value:.6g}", refresh=False)
            self._bar.update()
        if self._callback is not None:
            effort = self._effort_so_far()
            with self.off_the_clock():
                reply = self._callback(Iterate(*fields, len(self.history), U(), **records, _effort=effort))
            if isinstance(reply, bool | np.bool_) and reply:
                self._interruption = Stop(False, "the callback asked to stop", reason=StopReason.CALLBACK)
        self._last = wall_time()
        self._work = None

    def end_search(self) -> None:
        """Stop the clocks, before the exact evaluation."""
        self.effort = self._effort_so_far()

    def _effort_so_far(self) -> Effort:
        seconds = wall_time() - self._began - self._seconds_off
        return Effort(cpu_time() - self._cpu_began, self.evaluations or None, seconds, self.inner_iterations)

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """For work that is not the method's own. It counts against a time limit, and in no record."""
        counts = self._work, self.inner_iterations, self.evaluations, self.solve_seconds
        began, cpu_began, seconds_off = wall_time(), cpu_time(), self._seconds_off
        try:
            yield
        finally:
            self._work, self.inner_iterations, self.evaluations, self.solve_seconds = counts
            self._last += wall_time() - began
            self._seconds_off = seconds_off + wall_time() - began
            self._cpu_began += cpu_time() - cpu_began

    def count(self, iterations: int | None) -> None:
        """Note the work of one inner solve."""
        if iterations is not None:
            self._work = (self._work or 0) + iterations
            self.inner_iterations = (self.inner_iterations or 0) + iterations

    def interruption(self, needed: float = 0.0) -> Stop | None:
        """Why every run must end now, if it must. Its next piece of work takes `needed` seconds, or one solve."""
        needed = max(needed, self.solve_seconds)
        limit = self._time_limit
        if self._interruption is None and limit is not None and wall_time() - self._began + needed >= limit:
            time_outs.count += 1
            message = f"reached time_limit={limit:g}; raise it to let the search finish"
            self._interruption = Stop(False, message, reason=StopReason.TIME_LIMIT)
        return self._interruption

    @property
    def interrupted(self) -> Stop | None:
        """The interruption that a run has already met."""
        return self._interruption
