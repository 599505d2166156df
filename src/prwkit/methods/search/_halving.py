"""Close pairs: successive halving of many starts, on exact transport between cells and then points.

The cost has a kink wherever two points change partners, and many small maxima between the kinks. Long steps with
momentum cross them, and need no line search, so that all starts can climb as one array. The schedule is prwkit's own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from prwkit.ascent import LBFGS, Normalized
from prwkit.engine import Ascent, Multistart, Run, Stage, TransportFunction
from prwkit.initializers import HigherMoments, Pursuit, Transport, Varied
from prwkit.inner import Debiased, NetworkSimplex, Sorted1D
from prwkit.interfaces import Initializer, Problem, Stop, StopReason

from ._pair import Pair, refines_init
from ._parts import Parts
from ._tuning import Tuning

_FEWEST_STARTS = 8  # so that `Varied` gives some of each kind
_FINALISTS = 2  # starts. Cells hide the single points that tell so few apart, and they are few enough for all the rows
_LAST_STEPS_KEPT = 0.75  # of the last round, for large clouds
_AT_RESOLUTION = Stop(  # the cells change with U, so a line search meets their noise before the gradient is spent
    True,
    "no step raises the cost between cells further; the distance is small beside their size, so U is rough",
    reason=StopReason.NO_ASCENT,
)


class _Round(NamedTuple):
    rule: Normalized
    steps: int
    survivors: int
    cell_size: int  # in points
    smoothing: float  # in place of cells, for a caller's own inner solver


def halve(pair: Pair, parts: Parts, given: tuple[Initializer, ...], run: Run, tuning: Tuning) -> Ascent:
    """`given` are the caller's initializers."""
    search = Multistart(run)
    starts = _starts(pair, given, run, tuning)
    rounds = list(_rounds(pair.k, len(starts), tuning))
    if _is_large(pair.problem, pair.k, tuning):  # the shortest steps are slow there, and line searches follow them
        rounds[-1] = rounds[-1]._replace(steps=math.ceil(_LAST_STEPS_KEPT * rounds[-1].steps))

    def function_of(problem: Problem, each: _Round, *, is_rough: bool = True) -> TransportFunction:
        if parts.inner is not None:
            smoothed = parts.inner.annealed(each.smoothing * pair.variance / pair.k or 1.0)
            return TransportFunction(problem, _debiased(smoothed) if smoothed else parts.inner, tuning.debiased_tol)
        if pair.k == 1:
            return TransportFunction(problem, Sorted1D(rough=is_rough))
        n = max(problem.shape)
        cells = math.ceil(min(max(n, tuning.fewest_cells * tuning.largest_cell), tuning.most_cells) / each.cell_size)
        return TransportFunction(problem, NetworkSimplex(cells=cells if is_rough or n > cells else None))

    # Long steps would carry the caller's own start out of its basin.
    for each in [] if refines_init(run) else rounds:
        is_late = pair.k > 1 and each.survivors <= _FINALISTS
        problem = pair.problem if is_late else pair.sample
        if is_late and len(search.maxima) > each.survivors:
            search.climb(parts.stage(function_of(problem, rounds[-1]), each.rule, steps=0))
        search.climb(
            parts.stage(function_of(problem, each), each.rule, steps=each.steps, survivors=each.survivors), starts
        )
        starts = []

    # Unlike steps of a set length, line searches can test convergence.
    function = function_of(pair.problem, rounds[-1], is_rough=False)
    is_cheap = pair.k == 1 or max(pair.problem.shape) <= 2 * tuning.fewest_cells
    is_near_copy = not (given or run.interrupted) and pair.problem.fits_dense and pair.problem.near_copy
    converges = tuning.exact_convergence if is_cheap or starts or is_near_copy else tuning.after_rounds_convergence
    if is_near_copy:
        starts.append(next(Transport().starts(pair.problem, pair.k, run.rng)))  # it pairs each point with its copy
        if search.maxima:  # the rounds' winner climbs on only if it is not behind that start already
            winner = search.best.start
            search.climb(parts.stage(function, LBFGS(), steps=0, survivors=1), starts)
            starts = starts if search.best.start == winner else []
    search.climb(parts.last_stage(function, LBFGS(), converges, tuning.final_steps), starts)
    if search.best.stop.reason is StopReason.STUCK and parts.inner is None:
        if function.inner.approximate:
            return replace(search.best, stop=_AT_RESOLUTION)
        # A line search ends on a ridge that still rises, and momentum follows it.
        search.climb(parts.stage(function, rounds[-1].rule, steps=rounds[-1].steps, survivors=1))
        search.climb(parts.last_stage(function, LBFGS(), converges, tuning.final_steps))
    return search.best


def _debiased(smoothed: Any) -> Debiased:
    return smoothed if isinstance(smoothed, Debiased) else Debiased(smoothed)


def rounds_on_a_line(problem: Problem, n_starts: int, parts: Parts, tuning: Tuning) -> Iterator[Stage]:
    """The rounds at k = 1, for a problem that may be a batch of pairs."""
    function = TransportFunction(problem, parts.inner or Sorted1D(rough=True))
    for each in _rounds(1, n_starts, tuning):
        yield parts.stage(function, each.rule, steps=each.steps, survivors=each.survivors)


def _rounds(k: int, n_starts: int, tuning: Tuning) -> Iterator[_Round]:
    """The steps shorten throughout, and the cells and the smoothing shrink from round to round, all geometrically."""
    first_length, last_length = tuning.round_lengths
    if k > 1:
        last_length = min(tuning.last_length_factor * last_length, math.sqrt(first_length * last_length))
    rule = Normalized.between(first_length, last_length, sum(tuning.rounds), momentum=tuning.momentum)
    rule = replace(rule, length=first_length * math.sqrt(k))
    first_smoothing, last_smoothing = tuning.round_smoothings
    for number, (its_rule, steps) in enumerate(rules_of_rounds(rule, tuning.rounds)):
        rounds_left = len(tuning.rounds) - 1 - number
        yield _Round(
            rule=its_rule,
            steps=steps,
            survivors=max(n_starts >> number, 1),
            cell_size=min(2**rounds_left, tuning.largest_cell),
            smoothing=last_smoothing
            * (first_smoothing / last_smoothing) ** (rounds_left / max(len(tuning.rounds) - 1, 1)),
        )


def rules_of_rounds(rule: Normalized, rounds: tuple[int, ...]) -> Iterator[tuple[Normalized, int]]:
    """Each round's rule and steps. It takes up the length of step at which the round before has ended."""
    for steps in rounds:
        yield rule, steps
        rule = replace(rule, length=rule.length * rule.decay**steps)


def _is_large(problem: Problem, k: int, tuning: Tuning) -> bool:
    """Whether the first rounds are on cells of the largest size."""
    return k > 1 and max(problem.shape) > tuning.fewest_cells * tuning.largest_cell


def count_starts(problem: Problem, k: int, tuning: Tuning, *, thorough: bool = False) -> int:
    """On a line, a `thorough` search has twice as many, as a cheap one always has.

    Large clouds get half as many again. Their cells rank the starts poorly, so more must go on, and they make the
    first rounds cheap beside the last.
    """
    count = min(max(tuning.starts_per_dimension * problem.d, _FEWEST_STARTS), tuning.stacked_starts)
    if k > 1:
        return count + count // 2 if _is_large(problem, k, tuning) else count
    n_points = sum(problem.shape)
    is_cheap = n_points <= tuning.few_points and n_points * problem.d <= tuning.few_entries
    return 2 * count if is_cheap or thorough else count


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
    varied = Varied(max(count, _FEWEST_STARTS)).starts(pair.sample, k, run.rng)
    yield from islice(varied, run.n_starts or count)
