"""Plain pairs: a few starts on entropic transport, equation (2.5) of Lin et al. (2020), as the smoothing falls.

Smoothing makes transport cheap, keeps it on the device, and merges small maxima. The schedule is prwkit's own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from prwkit.ascent import LBFGS
from prwkit.engine import Ascent, Multistart, Run, TransportFunction
from prwkit.initializers import Gaussian, HigherMoments, Principal, Pursuit, Sliced
from prwkit.inner import Grid, Quantized, Sinkhorn, Sorted1D
from prwkit.interfaces import Initializer, InnerOTSolver, Point, Problem

from ._pair import Pair, cost_along_axes, refines_init
from ._parts import Parts
from ._tuning import Tuning


def anneal(
    pair: Pair, parts: Parts, given: tuple[Initializer, ...], peaks: list[Any], run: Run, tuning: Tuning
) -> Ascent:
    """`given` are the caller's initializers. A peak is one more start if it is ahead of the others' maxima."""
    stages = _Stages(pair, parts, run, tuning)
    search = stages.search
    smoothing = tuning.max_smoothing
    if refines_init(run):  # much smoothing would carry the caller's own start out of its basin
        smoothing /= tuning.scaling_factor
    ahead = (U for U in peaks if _is_ahead(cost_along_axes(pair.sample, U), search))
    stages.climb(smoothing, starts=chain(_starts(pair, given, search, run, tuning), ahead))

    while smoothing / tuning.scaling_factor > tuning.finest_smoothing and not run.interrupted:
        smoothing /= tuning.scaling_factor
        survivors = math.ceil(len(search.maxima) / tuning.halving_factor)
        stages.climb(smoothing, survivors=survivors)
        if len(search.maxima) == 1 and _has_settled(search.best, parts, tuning):
            break

    if pair.sample is not pair.problem:
        stages.climb(smoothing, survivors=1, problem=pair.problem)
    elif pair.k == 1 and parts.inner is None:
        exact = TransportFunction(pair.problem, Sorted1D())
        search.climb(parts.last_stage(exact, LBFGS(), tuning.exact_convergence, tuning.final_steps))
    return search.best


def _is_ahead(cost: float, search: Multistart) -> bool:
    """Starts that climb as one array are all drawn before any has a maximum."""
    return not search.maxima or cost > search.stage.function.score(search.best.best)


def _has_settled(ascent: Ascent, parts: Parts, tuning: Tuning) -> bool:
    gain = ascent.best.value - ascent.first_value
    return parts.verdict(ascent.stop).converged and gain < tuning.min_gain * ascent.best.value


class _Smoothed(TransportFunction):
    def score(self, point: Point) -> float:
        """A guess at the exact cost: that of the smoothed plan, without its entropy."""
        return float(self.problem.xp.linalg.trace(point.moment))


class _Stages:
    """Builds each stage from the last one's results, and has the driver climb it."""

    def __init__(self, pair: Pair, parts: Parts, run: Run, tuning: Tuning) -> None:
        self.search = Multistart(run)
        self._pair = pair
        self._parts = parts
        self._tuning = tuning

    def climb(
        self,
        smoothing: float,
        *,
        starts: Iterable[Any] = (),
        survivors: int | None = None,
        problem: Problem | None = None,
    ) -> None:
        """On the sample, unless a problem is given. If the first inner solver warns, a second takes over."""
        problem = problem or self._pair.sample
        for inner in self._solvers(problem, smoothing, is_lone=survivors == 1):
            stage = self._parts.stage(
                _Smoothed(problem, inner),
                LBFGS(),
                converges=self._tuning.smooth_convergence,
                steps=self._tuning.final_steps,
                is_last=survivors == 1,
                survivors=survivors,
                merge_distance=self._tuning.merge_distance,
            )
            self.search.climb(stage, starts)
            if not any(ascent.best.coupling.warning for ascent in self.search.maxima):
                return
            starts = ()
            survivors = None

    def _solvers(self, problem: Problem, smoothing: float, is_lone: bool) -> list[InnerOTSolver]:
        """The cheapest that resolve the smoothing. A start that `is_lone` has no rivals left, and can afford more."""
        pair = self._pair
        tuning = self._tuning
        best = self.search.best.best if self.search.maxima else None
        variance = pair.variance if best is None else best.scale
        reg = smoothing * variance / pair.k or 1.0  # any reg suits clouds of no variance
        if self._parts.inner is not None:
            return [self._parts.inner.annealed(reg) or self._parts.inner]

        if pair.k == 1:  # sorting is cheaper than any smoothing
            return [Sorted1D()]
        n_pairs = math.prod(problem.shape)
        is_affordable = problem.fits_dense if is_lone else n_pairs <= tuning.max_halving_pairs
        general = (Sinkhorn if is_affordable else Quantized)(reg=reg, max_iter=tuning.max_inner_iterations)
        if pair.k == 2:
            grid = Grid(reg=reg, max_iter=tuning.max_inner_iterations)
            grid_work = grid.nodes_needed(problem.project(pair.from_moments if best is None else best.U)) ** 3
            if grid_work <= n_pairs:
                return [grid, general]
        return [general]


def _starts(pair: Pair, given: tuple[Initializer, ...], search: Multistart, run: Run, tuning: Tuning) -> Iterator[Any]:
    """One after another, until their climbs keep meeting at the same maxima."""
    is_slow = pair.k > 2 and math.prod(pair.problem.shape) > tuning.max_halving_pairs
    most = tuning.max_starts // 2 if is_slow else tuning.max_starts
    starts = run.starts(pair.problem, pair.k, *given) if given else _default_starts(pair, search, run, tuning)
    for number, U in run.numbered(starts, max(most, len(given), 1)):
        yield U
        enough = max(tuning.starts_per_maximum * len(search.maxima), len(given))
        if search.maxima and number + 1 >= enough and not run.n_starts:
            return


def _default_starts(pair: Pair, search: Multistart, run: Run, tuning: Tuning) -> Iterator[Any]:
    """First the start from the moments. What follows depends on the maximum that it reaches."""
    from_moments = run.starts(pair.problem, pair.k, Gaussian())  # the caller's own start comes first
    yield from islice(from_moments, 1 if run.init is None else 2)

    shape_could_win = True
    if search.maxima:  # unless the starts climb as one array
        # Another direction can only win by replacing the weakest of this maximum, and its variance limits its cost.
        to_beat = search.best.best.least_cost
        variance_elsewhere = pair.sample.variance_beside(search.best.U)
        if to_beat > tuning.max_direction_cost * variance_elsewhere and not run.n_starts:
            return
        shape_could_win = to_beat < tuning.max_shape_cost * variance_elsewhere

    initializers: list[Initializer] = []
    if run.initializer is None:
        initializers = [Sliced(), Pursuit(), HigherMoments(), Principal()] if shape_could_win else [Principal()]
    sources = [*(_lazily(initializer, pair, run) for initializer in initializers), from_moments]
    while True:  # the moments never run out
        for source in sources:
            yield from islice(source, 1)


def _lazily(initializer: Initializer, pair: Pair, run: Run) -> Iterator[Any]:
    yield from initializer.starts(pair.problem, pair.k, run.rng)
