from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.backend import Array, at_least, cast, dot, largest
from .._utils.settings import check_count
from .._utils.spectral import unit_rows
from ..engine._moments import covariance
from ..engine._reductions import importance_sample
from ..interfaces import Initializer, Problem
from ._contrasts import default_lines, inverse_root, layers, pursue
from ._lines import best_distinct, climb_lines, rough_costs, subspaces_of
from ._spectra import Summary, summarise

_FURTHER_STARTS = 2
_FLAT = 1e-9  # of the largest variance: directions below it are not blown up by whitening
_POLISHING_LENGTHS = (0.2, 0.05)  # of the first and the last step
_STANDS_OUT = 4.0  # times the median line's cost of shape: such a line may have partners, as in a ring
_LEAST_POINTS = 16  # of both clouds, for each dimension. With fewer, only the widest dimensions are searched
_OF_WIDE_DATA = 48  # dimensions, where the data has more than a spectrum can hold
_POINTS_PER_DIMENSION = 120  # more add little to the chance that a direction is found


@dataclass(frozen=True)
class Pursuit(Initializer):
    """`pursuit`: where the clouds differ in shape, even if their means and covariances agree.

    Directions climb or descend E g(uᵀz), for four contrasts g, on each whitened cloud and on their difference. They are
    then ranked by exact one-dimensional OT. A few starts come from each such round.

    Parameters
    ----------
    lines : int, optional
        The directions in each of 21 groups. By default 4 to 16, growing with n and d.
    steps : int
        The steps that each direction takes.
    """

    lines: int | None = None
    steps: int = 40

    relies_on_columns = False

    def __post_init__(self) -> None:
        check_count("lines", self.lines, least=2, optional=True)
        check_count("steps", self.steps)

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        xp = problem.xp
        summary = summarise(problem, k)
        pair = _WhitePair(summary, rng)
        filler = summary.gaussian.leading(k)
        count = self.lines or default_lines(min(pair.sample.shape), pair.d)
        while True:
            white = pair.pursue(count, self.steps, rng)
            _, shape_costs = rough_costs(pair.sample, pair.unwhitened(white))
            median = xp.sort(shape_costs)[shape_costs.shape[0] // 2]
            stands_out = bool(xp.max(shape_costs) > _STANDS_OUT * median)
            if stands_out and k > 1 and pair.d > 2:
                leader = unit_rows(white)[int(xp.argmax(shape_costs)), :]
                white = xp.concat([white, pair.pursue(count, self.steps, rng, beside=leader)])
            lines = xp.concat([pair.unwhitened(white), summary.gaussian.vectors[:, :k].T])
            costs, shape_costs = rough_costs(pair.sample, lines)

            # A shape that fills several directions can rank below noise of a larger variance, so it gets its own start.
            clear = xp.where(shape_costs > xp.max(shape_costs) / 3, shape_costs, xp.zeros_like(shape_costs))
            clear_lines = lines * xp.sign(clear)[:, None]
            by_shape = subspaces_of(summary.lift(clear_lines.T).T, clear, k, filler)

            # Whitening leaves a line a little off, so the best are climbed before they are compared.
            costliest, _ = best_distinct(lines, costs, k + 6)
            least_gaussian, _ = best_distinct(lines, shape_costs, 3)
            lines, costs = climb_lines(pair.sample, xp.concat([costliest, least_gaussian]), 4, _POLISHING_LENGTHS)
            by_cost = subspaces_of(summary.lift(lines.T).T, costs, k, filler)

            yield next(by_cost)
            if stands_out:
                yield next(by_shape)
            yield from itertools.islice(by_cost, _FURTHER_STARTS)


class _WhitePair:
    """A sample of both clouds in their widest dimensions, each whitened by itself."""

    def __init__(self, summary: Summary, rng: np.random.Generator) -> None:
        problem = summary.problem
        effective_points = int(1 / dot(problem.a, problem.a) + 1 / dot(problem.b, problem.b))
        available = problem.d if summary.basis is None else _OF_WIDE_DATA
        self.d = min(available, max(effective_points // _LEAST_POINTS, 16))
        self.sample = importance_sample(problem, max(_POINTS_PER_DIMENSION * self.d, 4000), rng)

        # After one whitening of both together, each cloud's own is near the identity, so their lines are comparable.
        variances, axes = summary.principal.values, summary.principal.vectors
        self._common = (axes / at_least(variances, _FLAT * largest(variances) or 1.0) ** 0.5)[:, : self.d]
        self._clouds = []
        self._whiteners = []
        for points, weights in ((self.sample.X, self.sample.a), (self.sample.Y, self.sample.b)):
            points = cast(points, weights.dtype) @ self._common
            self._whiteners.append(inverse_root(covariance(points, weights)))
            self._clouds.append((points @ self._whiteners[-1], weights))

    def pursue(self, count: int, steps: int, rng: np.random.Generator, beside: Array | None = None) -> Array:
        """Lines, as rows, in the coordinates of the common whitening."""
        xp = self.sample.xp
        x_cloud, y_cloud = self._clouds
        x_whitener, y_whitener = self._whiteners
        x_lines, shared_lines, y_lines = pursue(self._clouds, count, steps, rng, beside)
        if beside is None:
            x_lines = xp.concat([x_lines, layers(x_cloud, count, steps, int(rng.integers(2**31)))])
            y_lines = xp.concat([y_lines, layers(y_cloud, count, steps, int(rng.integers(2**31)))])
        return xp.concat([x_lines @ x_whitener, shared_lines @ (x_whitener + y_whitener), y_lines @ y_whitener])

    def unwhitened(self, lines: Array) -> Array:
        return unit_rows(lines @ self._common.T)
