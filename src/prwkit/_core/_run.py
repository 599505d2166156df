"""One call of `prw`, as a method sees it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from .._base._backend import Array
from ._blame import checked_frames
from ._interfaces import Initializer, Stop
from ._monitor import Monitor
from ._problem import Problem


class Run:
    """What the caller of `prw` asked for, beside the problem. `prw` makes one, and hands it to the `Method`.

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
        self.rng, self.init, self.initializer, self._monitor = rng, init, initializer, monitor
        self.n_starts = n_starts or (None if init is None and initializer is None else 1)

    @property
    def interrupted(self) -> Stop | None:
        """Why the method should now return what it has: a climb has met the time limit, or the callback said so."""
        return self._monitor.interrupted

    def starts(self, problem: Problem, k: int, *initializers: Initializer) -> Iterator[Array]:
        """Checked, orthonormal starts: first the caller's, then one from each of `initializers` in turn."""
        if self.init is not None:
            yield self.init
        if self.initializer is not None:
            yield from in_turn(problem, k, self.rng, self.initializer)
        yield from in_turn(problem, k, self.rng, *initializers)

    def within(self, restrict: Callable[[Array], Array], lift: Callable[[Array], Array]) -> Run:
        """This run, for a method that climbs in other coordinates. The two functions map a U there and back."""
        self._monitor.lift = lift
        init = None if self.init is None else restrict(self.init)
        return Run(self.rng, init, self.initializer, self.n_starts, self._monitor)


def in_turn(problem: Problem, k: int, rng: np.random.Generator, *initializers: Initializer) -> Iterator[Array]:
    """One start from each initializer, round and round, until all have run out."""
    queue = deque(checked_frames(each, problem, k, rng) for each in initializers)
    while queue:
        if (U := next(source := queue.popleft(), None)) is not None:
            queue.append(source)
            yield U
