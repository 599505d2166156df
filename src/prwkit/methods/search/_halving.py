"""Close pairs: successive halving of many starts, on exact transport between cells and then points.

The cost has a kink wherever two points change partners, and many small maxima between the kinks. Long steps with
momentum cross them, and need no line search, so that all starts can climb as one array. The schedule is prwkit's own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from array_api_compat import array_namespace

from prwkit.ascent import LBFGS, Normalized
from prwkit.engine import Ascent, Multistart, Run, Stage, TransportFunction
from prwkit.initializers import HigherMoments, Pursuit, Varied
from prwkit.inner import Debiased, NetworkSimplex, Sorted1D
from prwkit.interfaces import Initializer, InnerOTSolver, Problem, StopReason

from ._pair import Pair, refines_init
from ._parts import Parts
from ._tuning import Tuning

COPY_LINES = 8  # peaks of a near copy at k = 1. Its cost varies by a fifth among the lines in which it has moved
FEWEST_STARTS = 8  # so that `Varied` gives some of each kind
_SAME_BASIN = 0.45  # a `subspace_distance`. From 0.6, starts that would have ended apart are dropped
_FINER = 30  # from the first step to the last, where a line search is stuck
_FINALISTS = 2  # starts. A sample cannot tell so few apart, so they get all rows. On a line, the line search does
_SMALLEST_FIRST_CELL = 3  # points. Smaller cells take nearly as long as the points, and rank the starts no better


class _Round(NamedTuple):
    rule: Normalized
    steps: int
    survivors: int
    cell_size: int  # in points
    smoothing: float  # in place of cells, for a caller's own inner solver


def halve(
    pair: Pair, parts: Parts, given: tuple[Initializer, ...], peaks: list[Any], run: Run, tuning: Tuning
) -> Ascent:
    """`given` are the caller's initializers."""
    search = Multistart(run)
    starts = _starts(pair, given, run, tuning)
    rounds = list(plan_rounds(pair.k, len(starts), tuning))

    @cache  # a stage with the last one's function need not evaluate its starts again
    def function_of(problem: Problem, inner: InnerOTSolver) -> TransportFunction:
        return TransportFunction(problem, inner, None if parts.inner is None else tuning.debiased_tol)

    finest = function_of(pair.problem, _finest_solver(pair, rounds[-1], parts, tuning))
    if refines_init(run):  # long steps would carry the caller's own start out of its basin
        search.climb(parts.last_stage(finest, LBFGS(), tuning.exact_convergence, tuning.final_steps), starts)
        return search.best

    for each in rounds:
        problem = pair.problem if each.survivors <= _FINALISTS and pair.k > 1 else pair.sample
        function = function_of(problem, _rough_solver(pair, problem, each, parts, tuning))
        entrants = starts if each is rounds[0] else _distinct(search.maxima, each.survivors)
        search.climb(parts.stage(function, each.rule, steps=each.steps, survivors=0), entrants)
    search.climb(parts.stage(finest, LBFGS(), steps=0, survivors=1), peaks)

    # Unlike steps of a set length, line searches can test convergence.
    converges = tuning.exact_convergence if pair.k == 1 else tuning.after_rounds_convergence
    last_stage = parts.last_stage(finest, LBFGS(), converges, tuning.final_steps)
    search.climb(last_stage)
    if search.best.stop.reason is StopReason.STUCK:
        # The kinks are closer than the last round's steps. Points change partners over about this angle.
        angle = min(math.sqrt(abs(search.best.best.value) / (pair.variance or 1.0)), 1.0) or 1.0
        steps = tuning.rounds[-1]
        rule = Normalized.between(angle, angle / _FINER, steps, momentum=tuning.momentum)
        search.climb(parts.stage(finest, rule, steps=steps))
        search.climb(last_stage)
    return search.best


def _distinct(maxima: list[Ascent], count: int) -> list[Ascent]:
    """The best, without those that are near a better one. They would end alike, and take the place of a rival."""
    xp = array_namespace(maxima[0].U)
    stack = xp.stack([each.best.U for each in maxima])
    products = xp.matrix_transpose(stack)[:, None, ...] @ stack[None, ...]
    overlaps = xp.sum(products**2, axis=(-2, -1))  # k less the squared distances
    is_new = xp.max(xp.tril(overlaps, k=-1), axis=1) < stack.shape[-1] - _SAME_BASIN**2
    return list(islice((each for place, each in enumerate(maxima) if is_new[place]), count))


def _finest_solver(pair: Pair, last: _Round, parts: Parts, tuning: Tuning) -> InnerOTSolver:
    if parts.inner is None and pair.k == 1:
        return Sorted1D()
    if parts.inner is None and max(pair.problem.shape) <= tuning.most_cells:
        return NetworkSimplex()
    return _rough_solver(pair, pair.problem, last, parts, tuning)


def _rough_solver(pair: Pair, problem: Problem, each: _Round, parts: Parts, tuning: Tuning) -> InnerOTSolver:
    if parts.inner is not None:
        smoothed = parts.inner.annealed(each.smoothing * pair.variance / pair.k or 1.0)
        return _debiased(smoothed) if smoothed else parts.inner
    if pair.k == 1:
        return Sorted1D(rough=True)
    n = max(problem.shape)
    fewest = min(tuning.fewest_cells, n / _SMALLEST_FIRST_CELL)
    finest = min(max(n, fewest * tuning.largest_cell), tuning.most_cells)
    return NetworkSimplex(cells=min(math.ceil(finest / each.cell_size), n))


def _debiased(smoothed: Any) -> Debiased:
    return smoothed if isinstance(smoothed, Debiased) else Debiased(smoothed)


def rounds_on_a_line(problem: Problem, n_starts: int, parts: Parts, tuning: Tuning) -> Iterator[Stage]:
    """The rounds at k = 1, for a problem that may be a batch of pairs."""
    function = TransportFunction(problem, parts.inner or Sorted1D(rough=True))
    for each in plan_rounds(1, n_starts, tuning):
        yield parts.stage(function, each.rule, steps=each.steps, survivors=each.survivors)


def plan_rounds(k: int, n_starts: int, tuning: Tuning) -> Iterator[_Round]:
    """The steps shorten throughout, and the cells and the smoothing shrink from round to round, all geometrically."""
    first_length, last_length = tuning.round_lengths
    if k > 1:
        last_length = min(tuning.last_length_factor * last_length, math.sqrt(first_length * last_length))
    rule = Normalized.between(first_length, last_length, sum(tuning.rounds), momentum=tuning.momentum)
    rule = replace(rule, length=first_length * math.sqrt(k))
    first_smoothing, last_smoothing = tuning.round_smoothings
    for number, steps in enumerate(tuning.rounds):
        rounds_left = len(tuning.rounds) - 1 - number
        yield _Round(
            rule=rule,
            steps=steps,
            survivors=max(n_starts >> number, 1),
            cell_size=min(2**rounds_left, tuning.largest_cell),
            smoothing=last_smoothing
            * (first_smoothing / last_smoothing) ** (rounds_left / max(len(tuning.rounds) - 1, 1)),
        )
        rule = replace(rule, length=rule.length * rule.decay**steps)  # where this round has ended


def count_starts(problem: Problem, k: int, tuning: Tuning) -> int:
    count = min(max(tuning.starts_per_dimension * problem.d, FEWEST_STARTS), tuning.stacked_starts)
    return 2 * count if k == 1 and sum(problem.shape) <= tuning.few_points else count


def _starts(pair: Pair, given: tuple[Initializer, ...], run: Run, tuning: Tuning) -> list[Any]:
    count = count_starts(pair.problem, pair.k, tuning)
    if given or run.initializer is not None:
        return list(islice(run.starts(pair.problem, pair.k, *given), run.n_starts or max(count, len(given))))
    return list(islice(_default_starts(pair, run, count, tuning), run.n_starts))


def _default_starts(pair: Pair, run: Run, count: int, tuning: Tuning) -> Iterator[Any]:
    """The likeliest first, and then `count` varied ones, or as many as `n_starts` asks for."""
    problem = pair.problem
    k = pair.k
    if run.init is not None:
        yield run.init
    yield pair.from_moments
    if run.interrupted:
        return
    if sum(problem.shape) >= tuning.pursuit_points * min(problem.d, tuning.pursuit_dimensions):
        yield from islice(Pursuit().starts(problem, k, run.rng), 2)
        if k > 1:  # a shape that fills several directions
            yield next(HigherMoments().starts(problem, k, run.rng))
    varied = Varied(max(count, FEWEST_STARTS)).starts(pair.sample, k, run.rng)
    yield from islice(varied, run.n_starts or count)
