"""Which starts a pair needs."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

from prwkit import Initializer, Run
from prwkit.initializers import Gaussian, HigherMoments, Principal, Pursuit, Sliced, Transport, Varied

from ._halving import FEWEST_STARTS, count_starts
from ._regime import Regime
from ._stages import Stages


def one_by_one(stages: Stages, given: tuple[Initializer, ...]) -> Iterator[Any]:
    """Starts, until their climbs keep meeting at the same maxima. `given` are the caller's initializers."""
    regime = stages.regime
    run = stages.run
    starts = run.starts(regime.problem, regime.k, *given) if given else _default_starts(stages)
    for number, U in run.numbered(starts, max(regime.max_starts, len(given))):
        yield U
        n_maxima = len(stages.search.maxima)
        if regime.is_close:
            n_maxima += 1  # such clouds have many, so allow for one that is not yet seen
        enough = max(regime.tuning.starts_per_maximum * n_maxima, len(given))
        if n_maxima and number + 1 >= enough and not run.n_starts:
            return


def all_at_once(regime: Regime, run: Run, given: tuple[Initializer, ...]) -> list[Any]:
    """The starts of a stack."""
    problem = regime.problem
    k = regime.k
    count = count_starts(problem, k, regime.tuning)
    if given or run.initializer is not None:
        return list(islice(run.starts(problem, k, *given), run.n_starts or max(count, len(given))))
    return list(islice(_default_stack(regime, run, count), run.n_starts))


def _default_stack(regime: Regime, run: Run, count: int) -> Iterator[Any]:
    """The likeliest starts first, and then `count` varied ones, or as many as `n_starts` asks for."""
    problem = regime.problem
    k = regime.k
    if run.init is not None:
        yield run.init
    yield regime.from_moments
    if run.interrupted:
        return
    if sum(problem.shape) >= regime.tuning.pursuit_points * min(problem.d, regime.tuning.pursuit_dimensions):
        yield from islice(Pursuit().starts(problem, k, run.rng), 2)
    varied = Varied(max(count, FEWEST_STARTS)).starts(regime.sample, k, run.rng)
    yield from islice(varied, run.n_starts or count)


def _default_starts(stages: Stages) -> Iterator[Any]:
    """First the start from the moments. What follows depends on the maximum that it reaches."""
    regime = stages.regime
    problem = regime.problem
    k = regime.k
    run = stages.run
    tuning = regime.tuning

    from_moments = run.starts(problem, k, Gaussian())  # the caller's own start comes first
    yield from islice(from_moments, 1 if run.init is None else 2)

    initializers: list[Initializer] = []
    shape_could_win = True
    if stages.search.maxima:  # unless the caller's parts climb all starts at once
        # Another direction can only win by replacing the weakest of this maximum, and its variance limits its cost.
        to_beat = stages.best.best.least_cost
        variance_elsewhere = regime.sample.variance_beside(stages.best.best.U)
        if to_beat > tuning.max_direction_cost * variance_elsewhere and not run.n_starts:
            return
        shape_could_win = to_beat < tuning.max_shape_cost * variance_elsewhere

    if run.initializer is None:
        if regime.is_close or shape_could_win:
            initializers += [Sliced(), Pursuit(), HigherMoments()]
        initializers.append(Principal())
    sources = [*(_lazily(initializer, regime, run) for initializer in initializers), from_moments]
    while True:  # the moments never run out
        for source in sources:
            yield from islice(source, 1)


def _lazily(initializer: Initializer, regime: Regime, run: Run) -> Iterator[Any]:
    yield from initializer.starts(regime.problem, regime.k, run.rng)


def full_space_start(regime: Regime, run: Run) -> Any:
    """Where the optimal plan of the full space moves most. That plan pairs points that nearly coincide."""
    return next(Transport().starts(regime.problem, regime.k, run.rng))
