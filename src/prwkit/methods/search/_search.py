"""The algorithm of the default method."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, cast

from prwkit import (
    Ascent,
    AscentRule,
    Candidate,
    Initializer,
    InnerOTSolver,
    Method,
    Problem,
    Retraction,
    Run,
    Stop,
    StoppingCriterion,
    StopReason,
    get_part,
)
from prwkit.ascent import LBFGS
from prwkit.initializers import Gaussian
from prwkit.retractions import Polar

from ._halving import halving_rounds
from ._parts import Parts
from ._regime import Regime
from ._stages import Stages
from ._starts import all_at_once, full_space_start, one_by_one
from ._tuning import Tuning

_KIND_OF_PART = {
    "inner": "inner_solvers",
    "ascent": "ascent_rules",
    "retraction": "retractions",
    "stop": "stopping_criteria",
}
_UNCHOSEN = LBFGS()  # this very object tells a rule that was left out from one that was named


@dataclass(frozen=True)
class Search(Method):
    """The default method: successive halving of many starts, as the smoothing falls. `method="auto"` is `Search()`.

    It maximises the entropic objective, equation (2.5) of Lin et al. (2020), for a falling smoothing ε. Smoothing makes
    transport cheap and merges small maxima. The schedule is prwkit's own::

        measure how far the clouds are apart; if they are close, use the Sinkhorn divergence
        if one cloud is a near copy of the other:
            climb exact transport from the plan in the full space, and return if that gains nothing
        if the clouds are close, and small or k = 1:
            climb many starts as one array, and keep the better half after each round
        else if they are close, k > 2, and they have a few thousand points:
            do likewise, but take the last round on exact transport, and return its best
        else:
            ε ← the most smoothing that does not hide the difference
            climb each start a few steps at ε, until the starts keep meeting at the same maxima
            until a stage gains nothing: keep the best third of the starts, and climb them at ε ← ε / 4
        climb the best on all the points, and on exact transport if that is cheap or ε still hides the difference

    A part that is given is used in every stage.

    Parameters
    ----------
    inner : str or InnerOTSolver, optional
        It is annealed if it can be. By default each stage takes the cheapest built-in solver that resolves it.
    ascent : str or AscentRule, optional
        By default `lbfgs`, or `normalized` in the stages that must cross kinks.
    retraction : str or Retraction
        Turns each step into a move on the manifold.
    initializers : sequence of str or Initializer, optional
        They are asked in turn, and each gets at least one start. By default the choice follows the data.
    stop : str or StoppingCriterion, optional
        It replaces each stage's test of convergence. Stages that rank several starts keep their budgets of steps.
    tuning : Tuning
        The constants of the schedule.

    Examples
    --------
    >>> import prwkit
    >>> search = prwkit.Search(retraction="cayley", tuning=prwkit.methods.Tuning(max_starts=20))
    >>> round(prwkit.prw(*prwkit.datasets.fragmented_hypercube(), method=search).value)
    8
    """

    inner: InnerOTSolver | str | None = None
    ascent: AscentRule | str | None = _UNCHOSEN
    retraction: Retraction | str = Polar()
    initializers: Sequence[Initializer | str] | None = None
    stop: StoppingCriterion | str | None = field(default=None, kw_only=True)
    tuning: Tuning = field(default=Tuning(), kw_only=True, repr=False)
    _names_lbfgs: bool = field(default=False, init=False, repr=False)

    relies_on_columns = False

    def __post_init__(self) -> None:
        if self.ascent is None:
            object.__setattr__(self, "ascent", _UNCHOSEN)
        for name, kind in _KIND_OF_PART.items():
            if getattr(self, name) is not None or name == "retraction":
                object.__setattr__(self, name, get_part(kind, getattr(self, name), argument=name))
        if self.ascent is not _UNCHOSEN and self.ascent == _UNCHOSEN:
            object.__setattr__(self, "_names_lbfgs", True)
        if self.initializers is not None:
            object.__setattr__(self, "initializers", _as_initializers(self.initializers))
        if not isinstance(self.tuning, Tuning):
            raise TypeError(f"tuning must be a prwkit.methods.Tuning(...); got {self.tuning!r}.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._parts.ascent is None:
            vars(self)["ascent"] = _UNCHOSEN

    @property
    def _parts(self) -> Parts:
        is_unchosen = self.ascent == _UNCHOSEN and not self._names_lbfgs
        parts: Any = self.inner, None if is_unchosen else self.ascent, self.retraction, self.stop
        return Parts(*parts)

    def search(self, problem: Problem, k: int, run: Run) -> list[Candidate]:
        lift: Callable[[Any], Any] = lambda U: U  # noqa: E731
        if self.initializers is None:  # the caller's may rely on the data's own columns
            problem, run, lift = run.in_span(problem, k)
        from_moments = next(Gaussian().starts(problem, k, run.rng))
        if k == problem.d:
            nothing_to_choose = Stop(True, "k = d, so there is no subspace to choose", reason=StopReason.TRIVIAL)
            return [Candidate(from_moments, nothing_to_choose)]
        regime = Regime.measure(problem, from_moments, run, self.tuning)
        best, stop = self._climb(Stages(regime, self._parts, run))
        is_at_all_points = best.best.coupling.clouds.b is problem.b
        return [Candidate(lift(best.best.U), stop, best.best.coupling.potential() if is_at_all_points else None)]

    def _climb(self, stages: Stages) -> tuple[Ascent, Stop]:
        regime = stages.regime
        run = stages.run
        given = cast(tuple[Initializer, ...], self.initializers or ())

        of_near_copy = None
        if self.inner is None and not given and regime.is_near_copy:
            of_near_copy = _climb_near_copy(Stages(regime, stages.parts, run))
            if stages.is_settled(of_near_copy) and not run.n_starts:
                return of_near_copy, of_near_copy.stop

        is_free = self.inner is None and not _refines_init(run)
        if is_free and run.n_starts != 1 and _suits_halving(regime, stages.parts):
            _halve(stages, all_at_once(regime, run, given))
            return _finish_halving(stages, of_near_copy, may_add_start=not given)
        if is_free and regime.needs_exact_steps and of_near_copy is None:
            _halve(stages, all_at_once(regime, run, given), n_rounds=max(len(self.tuning.rounds) - 1, 1))
            _climb_across_kinks(stages)
            return stages.best, stages.best.stop

        # Much smoothing would carry the caller's own start out of its basin.
        smoothing = self.tuning.min_first_smoothing if _refines_init(run) else regime.first_smoothing
        stages.smoothed(smoothing, self.tuning.first_steps, starts=one_by_one(stages, given))
        _scale_down(stages)
        return _finish(stages, of_near_copy, may_add_start=not given)


def _refines_init(run: Run) -> bool:
    return run.init is not None and run.n_starts in (1, 2)


def _suits_halving(regime: Regime, parts: Parts) -> bool:
    """At k > 1 the rounds solve roughly, which would mislead a rule that compares values."""
    if regime.is_small_and_close and regime.shares_points:  # the maxima are then too sharp for steps of a set length
        return False
    if regime.k == 1:
        return regime.is_close
    bears_rough_values = parts.ascent is None or parts.ascent.accepts_stacks
    return regime.is_small_and_close and bears_rough_values and not regime.has_far_points


def _climb_near_copy(stages: Stages) -> Ascent:
    steps = stages.tuning.slow_exact_steps if stages.regime.is_large else stages.tuning.exact_steps
    stages.exactly(steps, starts=[full_space_start(stages.regime, stages.run)])
    return stages.best


def _halve(stages: Stages, starts: list[Any], n_rounds: int | None = None) -> None:
    regime = stages.regime
    rounds = halving_rounds(regime.sample, regime.k, len(starts), stages.parts, stages.tuning)
    for stage in islice(rounds, n_rounds):
        stages.search.climb(stage, starts)
        starts = []


def _finish_halving(stages: Stages, of_near_copy: Ascent | None, may_add_start: bool) -> tuple[Ascent, Stop]:
    """Line searches on exact transport from the best start. Unlike steps of a set length, they can test convergence."""
    tuning = stages.tuning
    is_hidden = stages.regime.k > 1 and stages.is_hidden(tuning.round_smoothings[1])
    rivals = _rivals(stages, of_near_copy, needs_full_space=is_hidden and may_add_start)
    is_rough = stages.regime.k > 1 and not (rivals or is_hidden)
    converges = tuning.after_rounds_convergence if is_rough else None
    stages.exactly(tuning.final_steps, starts=rivals, survivors=1, converges=converges)
    return stages.best, _advised(stages.best.stop)


def _climb_across_kinks(stages: Stages) -> None:
    """The last round for close clouds of a few thousand points, at k > 2.

    At that size an exact solve costs about two rough ones, and it shows the single points that make the maximum. So
    exact transport chooses among the starts that are left, and climbs the best.
    """
    tuning = stages.tuning
    stages.exactly(steps=0)
    if stages.is_hidden(tuning.finest_smoothing_of_cells) and not stages.run.interrupted:
        stages.search.climb(stages.search.stage, [full_space_start(stages.regime, stages.run)])
    stages.exactly_across_kinks(tuning.kink_steps)
    stages.exactly(tuning.final_steps, survivors=1, converges=tuning.kink_convergence)


def _scale_down(stages: Stages) -> None:
    """ε-scaling with successive halving."""
    regime = stages.regime
    tuning = stages.tuning
    steps = tuning.first_steps
    while not stages.run.interrupted:
        smoothing = stages.smoothing / tuning.scaling_factor
        if smoothing <= regime.finest_smoothing:
            return
        n_maxima = len(stages.search.maxima)
        survivors = min(max(math.ceil(n_maxima / tuning.halving_factor), regime.n_finalists), n_maxima)
        steps = 2 * steps if survivors > 1 else tuning.final_steps
        stages.smoothed(smoothing, steps, survivors=survivors)

        maxima = stages.search.maxima
        is_settled = len(maxima) <= regime.n_finalists and all(map(stages.is_settled, maxima))
        if is_settled and not stages.is_hidden(smoothing):
            return


def _finish(stages: Stages, of_near_copy: Ascent | None, may_add_start: bool) -> tuple[Ascent, Stop]:
    """The last stage, on all the points or on exact transport, and its winner."""
    regime = stages.regime
    tuning = stages.tuning
    stop = stages.best.stop
    is_hidden = regime.k > 1 and stages.is_hidden(stages.smoothing)
    exact_gains = regime.exact_is_cheap or of_near_copy is not None or (is_hidden and regime.fits_dense)

    if regime.sample is not regime.problem:
        stages.smoothed(stages.smoothing, tuning.final_steps, survivors=1, problem=regime.problem)
        stop = stages.best.stop
    elif stages.parts.inner is None and exact_gains:
        rivals = _rivals(stages, of_near_copy, needs_full_space=is_hidden and may_add_start)
        steps = tuning.exact_steps if regime.exact_is_cheap else tuning.slow_exact_steps
        stages.exactly(steps, starts=rivals, survivors=regime.n_finalists)
        if stages.best.stop.converged:  # exact steps only refine, so running out of them is no failure
            stop = stages.best.stop
        is_hidden = False

    stop = _advised(stop)
    if is_hidden and stages.is_hidden(stages.smoothing):
        stop = stop.with_note("the distance is too small beside the spread to resolve, so U is rough")
    return stages.best, stop


def _rivals(stages: Stages, of_near_copy: Ascent | None, needs_full_space: bool) -> list[Any]:
    """The start that only exact transport can judge, if there is one."""
    if of_near_copy is not None:
        return [of_near_copy]
    if needs_full_space and not stages.run.interrupted:
        return [full_space_start(stages.regime, stages.run)]
    return []


def _advised(stop: Stop) -> Stop:
    return stop if stop.converged else stop.with_note("continue the search with init=result.U")


def _as_initializers(given: Any) -> tuple[Initializer, ...]:
    is_single = isinstance(given, str) or not isinstance(given, Iterable)
    listed = [given] if is_single else list(given)
    if not listed:
        raise ValueError("initializers is empty. Give at least one, or None for the default.")
    return tuple(get_part("initializers", each, argument="initializers") for each in listed)
