"""Which starts to try, and how many."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from ..._base._backend import Array
from ..._base._linalg import eigvalsh
from ..._core._problem import Problem
from ..._core._run import Run, in_turn
from ...initializers import Gaussian, HigherMoments, Principal, Pursuit, Sliced, Transport
from ...initializers._lines import line_costs
from ...initializers._moments import gaussian_spectrum
from ...initializers._spectra import summarise
from ._survivors import BLURRED, Entrant, contenders, distinct_values

# The cost along the first start's columns, as a share of the spread there. For k > 3 it understates the whole cost.
_CLOSE_BELOW = (0.4, 0.15)
_SHAPE_COST = 0.2  # of two clouds' summed variance: what a Gaussian costs against two points of the same variance
_SHAPE_MATTERS = 0.02  # of the value
_PLAIN_STARTS = {1: 16, 2: 16, 3: 8}  # at most, by k. In more dimensions the maxima are few and of nearly one height
_CLOSE_WORK = 7_000_000  # the work of a step, times the starts, that close clouds are worth
_NEAR = 0.03  # of the value: maxima this near the best one hint at a higher one
_CHEAP_PLAN = 250_000  # pairs of points


def are_close(problem: Problem, sample: Problem, k: int, run: Run) -> bool:
    """Whether the clouds differ little beside their spread, even where their means and covariances differ most."""
    U = gaussian_spectrum(summarise(problem, k, run.rng)).leading(k)
    return float(problem.xp.sum(line_costs(sample, U.T)[0])) < _CLOSE_BELOW[k > 3] * sample.project(U).spread


def plain_starts(problem: Problem, k: int, run: Run, field: list[Entrant]) -> Iterator[Array]:
    """Means and covariances lead the way. `field` holds the results so far, best first."""
    starts = run.starts(problem, k, Gaussian(), Principal())
    yield from itertools.islice(starts, 2)
    # A plain difference in one direction may come with a difference of shape in another.
    summary = summarise(problem, k, run.rng)
    widest = float(eigvalsh(summary.x_covariance + summary.y_covariance)[-1])
    if _SHAPE_COST * widest - field[0].weakest > _SHAPE_MATTERS * field[0].value:
        yield next(in_turn(problem, k, run.rng, Pursuit()))
    yield from starts


def close_starts(problem: Problem, k: int, run: Run) -> Iterator[Array]:
    """Moments say little, so most starts come from single directions that exact OT has ranked."""
    first = run.starts(problem, k, Gaussian())
    sliced, pursuit = (in_turn(problem, k, run.rng, each) for each in (Sliced(), Pursuit()))
    cheap_plan = [Transport()] * (math.prod(problem.shape) <= _CHEAP_PLAN)
    broad = in_turn(problem, k, run.rng, Principal(), HigherMoments(), *cheap_plan, Principal(), Gaussian())
    yield next(first)
    if run.init is not None or run.initializer is not None:
        yield from itertools.islice(first, 1 if run.initializer is None else None)
    for turn in itertools.count():
        yield from itertools.islice(sliced, 1)
        yield from itertools.islice(pursuit, 2 if turn == 0 else turn % 6 == 5)
        yield next(broad)


def starts_wanted(field: list[Entrant], k: int, close: bool, work: int, doubt: float) -> int:
    """Starts go on until they have long stopped finding new maxima. Much `work` in a step allows fewer."""
    if field[0].unrivalled:
        return 1
    if not close:
        return min(1 + 3 * distinct_values(field), _PLAIN_STARTS.get(k, 3))
    least = 5 if field[0].blur < BLURRED * field[0].value else 12  # a blurred field hides more
    near = contenders(field, max(doubt, _NEAR * field[0].value), len(field))
    return min(least + 4 * distinct_values(near), max(min(_CLOSE_WORK // work, 24 if k <= 3 else 10), 4))
