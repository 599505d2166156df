"""The function of `maximize` on growing samples of the rows, as far as the time and the memory reach."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from .._transport.clouds import ProjectedClouds
from .._utils.backend import Array, cast, namespace
from .._utils.limits import DENSE_PAIRS, LINEAR_DIMENSIONS
from .._utils.memory import require_dense
from .._utils.validation import Measures
from .._utils.weightless import has_weight
from ..costs import Power
from ..engine import Run
from ..engine._reductions import sampled_rows
from ..inner.exact._network_simplex import BYTES_PER_ENTRY, require_exact_fits
from ..interfaces import Problem
from .bracket.evaluation import exact_is_affordable
from .cost_function import CostFunction, defines

_FIRST_SIZE = 256  # points of each cloud: a solve takes milliseconds, and a clear difference shows
_FIRST_SORTED_SIZE = 5000  # likewise, where a solve is a sort
_GROWTH = 4
_LEAST_GROWTH = 1.5  # a sample that is nearer than this to the whole saves nothing
_SIMPLEX_EXPONENT = 1.25  # a solve's time grows about as this power of the pairs of points
_SOLVES_TO_ENTER = 2  # a larger sample is worth its time only if this many solves fit


class Samples:
    """Yields the function on each sample, once the one before is done with.

    Parameters
    ----------
    whole : CostFunction
        The function on all the points.
    near, problem
        The clouds without the far points that both share, from which the samples are drawn.
    """

    def __init__(
        self, whole: CostFunction, near: Measures, problem: Problem, k: int, exact: bool | None, run: Run
    ) -> None:
        self._whole = whole
        self._near = near
        self._problem = problem
        self._run = run
        self._exact = exact
        self._k = k
        self._sorts = k == 1 and isinstance(whole.cost, Power)
        self._needs_matrix = k > LINEAR_DIMENSIONS or not isinstance(whole.cost, Power)
        self._first_size = _FIRST_SORTED_SIZE if self._sorts else _FIRST_SIZE
        self._sizes = self._plan_sizes()
        self._size = 0  # of the current sample, once one has been entered
        self._current = whole

    def __len__(self) -> int:
        return len(self._sizes)

    def _plan_sizes(self) -> list[int]:
        cost = self._whole.cost
        n, m = self._whole.clouds.shape
        whole_size = max(n, m)
        if not defines(cost, "relies_on_rows") or cost.relies_on_rows:
            return [whole_size]
        instead = "Leave out exact=True, for an estimate from a sample."
        if self._exact and self._needs_matrix:
            require_dense(n, m, BYTES_PER_ENTRY, "exact=True", instead)
        elif self._exact and not self._sorts:
            require_exact_fits(n, m, self._k, instead)

        samples = []
        size = self._first_size
        while size < whole_size:
            samples.append(size)
            size *= _GROWTH
        if self._exact or self._is_affordable(n, m):
            return [*(size for size in samples if _LEAST_GROWTH * size < whole_size), whole_size]
        return [size for size in samples if self._is_affordable(min(n, size), min(m, size))]

    def _is_affordable(self, n: int, m: int) -> bool:
        return n * m <= DENSE_PAIRS or (not self._needs_matrix and exact_is_affordable(n, m, self._k))

    @property
    def is_cheap(self) -> bool:
        """Whether all the rows are as few as a first sample."""
        return max(self._whole.clouds.shape) <= _LEAST_GROWTH * self._first_size

    def __iter__(self) -> Iterator[CostFunction]:
        for number, size in enumerate(self._sizes):
            if number > 0 and self._is_out_of_time(size):
                return
            yield self._enter(size)

    def last(self) -> CostFunction:
        """The largest, whatever the time."""
        return self._current if self._size == self._sizes[-1] else self._enter(self._sizes[-1])

    def _is_out_of_time(self, size: int) -> bool:
        monitor = self._run._monitor
        growth = self._work(size) / self._work(self._size)
        return monitor.interruption(needed=_SOLVES_TO_ENTER * growth * monitor.solve_seconds) is not None

    def _work(self, size: int) -> float:
        n, m = (min(rows, size) for rows in self._whole.clouds.shape)
        return n + m if self._sorts else (n * m) ** _SIMPLEX_EXPONENT

    def _enter(self, size: int) -> CostFunction:
        function = self._whole
        if size < max(function.clouds.shape):
            x_norms, y_norms = self._problem.squared_norms
            x, a = self._sample(self._near.X, self._near.a, x_norms, size)
            y, b = self._sample(self._near.Y, self._near.b, y_norms, size)
            function = replace(function, clouds=ProjectedClouds(x, y, a, b), first_copies=None)
        function.unit = self._current.unit
        self._current = function
        self._size = size
        return function

    def _sample(self, cloud: Array, weights: Array, norms: Array, size: int) -> tuple[Array, Array]:
        """It is not centred anew: the random share of outliers in a sample would shift all the others."""
        xp = namespace(cloud)
        rows = xp.nonzero(has_weight(weights))[0]
        weights = xp.take(weights, rows)
        if rows.shape[0] > size:
            drawn, weights = sampled_rows(weights, norms, size, self._run.rng)
            rows = xp.take(rows, drawn)
        return cast(xp.take(cloud, rows, axis=0), weights.dtype), weights
