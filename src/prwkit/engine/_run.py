"""One call of `prw`, as a method sees it."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from .._utils.backend import Array
from .._utils.settings import check_count, check_number
from .._utils.validation import check_seed
from ..interfaces import Initializer, Problem, Stop
from ._monitor import Iterate, Monitor, Step
from ._part_errors import checked_starts, not_the_methods_fault
from ._reductions import data_span, importance_sample

_SPAN_UP_TO = 2048  # points; beyond, their Gram matrix costs more than it saves


class Run:
    """What the caller of `prw` asked for, beside the problem. `prw` hands one to the `Method`; `Run.new` makes one.

    Attributes
    ----------
    rng : numpy.random.Generator
        The source of all random numbers.
    init : array, d × k, or None
        The caller's own start.
    initializer : Initializer or None
        The caller's choice of starts, if `init=` was a name or an initializer.
    n_starts : int or None
        None leaves the number to the method. It is 1 by default if the caller gave `init=`.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        init: Array | None,
        initializer: Initializer | None,
        n_starts: int | None,
        monitor: Monitor,
    ) -> None:
        self.rng = rng
        self.init = init
        self.initializer = initializer
        self.n_starts = n_starts
        if n_starts is None and (init is not None or initializer is not None):
            self.n_starts = 1
        self._monitor = monitor
        self._lift: Callable[[Array], Array] = lambda U: U  # from this run's coordinates to the data's

    @classmethod
    def new(
        cls,
        seed: int | np.random.Generator | None = 0,
        *,
        n_starts: int | None = None,
        time_limit: float | None = None,
        callback: Callable[[Iterate], object] | None = None,
    ) -> Run:
        """A run for `Solver.climb` or `Method.search` outside `prw`, whose arguments these are.

        Examples
        --------
        >>> import numpy as np, prwkit
        >>> problem, run = prwkit.Problem.new(*prwkit.datasets.fragmented_hypercube()), prwkit.Run.new(seed=0)
        >>> ascent = prwkit.Solver(inner="network_simplex").climb(problem, np.eye(30, 2), run)
        >>> round(ascent.best.value), ascent.last.value == run.history[-1].value
        (8, True)
        """
        check_count("n_starts", n_starts, optional=True)
        return cls(check_seed(seed), None, None, n_starts, Monitor(callback, False, time_limit))

    @property
    def interrupted(self) -> Stop | None:
        """Why the method should now return what it has: the time limit has passed, or the callback said so."""
        return self._monitor.interruption()

    @property
    def history(self) -> tuple[Step, ...]:
        """The `Step`s so far."""
        return tuple(self._monitor.history)

    def record(
        self,
        U: Array,
        value: float,
        *,
        gradient_norm: float | None = None,
        inner_iterations: int | None = None,
        start: int = 0,
        stage: int = 0,
    ) -> None:
        """Note one step of a method that has its own loop, for the history, the callback and the progress bar.

        Look at `interrupted` afterwards. A gradient's norm that is not given is recorded as NaN. `inner_iterations`
        counts those since the step before.
        """
        check_count("start", start, least=0)
        check_count("stage", stage, least=0)
        check_count("inner_iterations", inner_iterations, least=0, optional=True)
        self._monitor.count(None if inner_iterations is None else int(inner_iterations))
        norm = np.nan if gradient_norm is None else float(gradient_norm)
        value = float(value)
        with not_the_methods_fault():
            self._monitor.record(start, stage, lambda: self._lift(U), value, norm)

    def starts(self, problem: Problem, k: int, *initializers: Initializer) -> Iterator[Array]:
        """Checked, orthonormal starts: first the caller's, then one from each of `initializers` in turn."""
        if self.init is not None:
            yield self.init
        if self.initializer is not None:
            yield from in_turn(problem, k, self.rng, self.initializer)
        yield from in_turn(problem, k, self.rng, *initializers)

    def numbered(self, starts: Iterator[Array], most: int = 1) -> Iterator[tuple[int, Array]]:
        """The loop over starts: `n_starts` of them, or else `most`, with their numbers. An interruption ends it."""
        for number in range(self.n_starts or most):
            if number > 0 and self.interrupted:
                return
            U = next(starts, None)
            if U is None:
                return
            yield number, U

    def within(self, restrict: Callable[[Array], Array], lift: Callable[[Array], Array]) -> Run:
        """This run, for a method that climbs in other coordinates. The two functions map a U there and back."""
        inside = copy.copy(self)
        inside.init = None if self.init is None else restrict(self.init)
        inside._lift = lambda U: self._lift(lift(U))
        return inside

    def in_span(self, problem: Problem, k: int) -> tuple[Problem, Run, Callable[[Array], Array]]:
        """The problem and this run in the span of the points, and the map of a U back to the problem's own.

        Nothing is lost by it. The problem stays as it is unless that span has fewer than d dimensions and more than k,
        or if the caller gave an initializer, which may rely on the data's columns.
        """
        has_few_points = sum(problem.shape) <= min(problem.d - 2, _SPAN_UP_TO)
        span = data_span(problem) if has_few_points and k < problem.d and self.initializer is None else None
        if span is None or span.problem.d <= k:
            return problem, self, lambda U: U
        return span.problem, self.within(span.restrict, span.lift), span.lift

    def sample(self, problem: Problem, size: int) -> Problem:
        """About `size` points of each cloud, reweighted so that far ones are kept. A smaller problem stays as it is."""
        check_number("size", size)
        return importance_sample(problem, size, self.rng)


def in_turn(problem: Problem, k: int, rng: np.random.Generator, *initializers: Initializer) -> Iterator[Array]:
    """One start from each initializer, round and round, until all have run out."""
    queue = deque(checked_starts(each, problem, k, rng) for each in initializers)
    while queue:
        source = queue.popleft()
        U = next(source, None)
        if U is not None:
            queue.append(source)
            yield U
