"""`Search`, the default method. It uses public names only, so a copy of this file works as a plugin.

Smoothing makes transport cheap and merges small maxima. So the search is a ladder: every start climbs briefly on a very
smooth objective, and on each further rung the best third climb for longer on a sharper one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple, cast

import prwkit
from prwkit import AscentRule, Candidate, Initializer, InnerOTSolver, Problem, Retraction, Run, Stop, get_part
from prwkit.ascent import LBFGS
from prwkit.initializers import Gaussian, HigherMoments, Principal, Pursuit, Sliced, Transport
from prwkit.inner import Debiased, Grid, NetworkSimplex, Quantized, Sinkhorn, Sorted1D
from prwkit.retractions import Polar
from prwkit.stopping import GradientNorm, MaxIterations, Stagnation

# benchmarks/search.py has a row for each constant. A smoothing is `reg` as a share of the projected variance.
_PLAIN = 0.4  # the contrast from which the bias of smoothing is too small to be worth cancelling
_FIRST = 0.02, 0.1, 0.4  # the first smoothing: its least, its most with the bias left in, and its most without
_BLUR = 1.5  # times k and the contrast: more smoothing than this hides the difference
_COOLING, _FINEST = 4.0, (0.001, 0.004)  # the factor between rungs; the smoothings that resolve points, and cells
_STEPS, _LONE_STEPS = 16, 300  # on the first rung, which shows a start's promise, and for the last survivor
_EXACT_STEPS = 4, 40  # on exact transport, where it is dear and where it is cheap
_STARTS, _PER_MAXIMUM = 9, 3  # drawing ends at that many starts, or once they keep meeting at the same maxima
_MEET = 0.25  # the distance between two subspaces within which their climbs would end alike
_SHAPE, _SURE = 0.15, 2.0  # times a direction's variance: what a shape alone can cost there, and what nothing can
_PAYS, _HIDDEN = 0.001, 0.1  # a rung that gains less of the value is the last, unless the blur hides the value
_SAMPLE = 20_000  # points of each cloud; only the last rung needs more
_EXACT, _RACE, _DENSE = 250_000, 2_000_000, 25_000_000  # pairs of points that an exact, a racing or a lone step affords
_SORT = 10_000  # pairs of points from which a line's objective is smooth enough as it is
_ROUGH, _SWEEPS = 2e-3, 300  # the error in the marginals that a debiased step bears, and the iterations it is worth
_SETTLED = GradientNorm(5e-3) | Stagnation(2e-4, 4), GradientNorm(5e-4) | Stagnation(1e-4, 5)  # smoothed, and exact
_MET = Stop(True, "met another start")


@dataclass(frozen=True)
class Search(prwkit.Method):
    """The default method: several starts race down a ladder of smoothings. `method="auto"` is `Search()`.

    Parameters
    ----------
    inner : str or InnerOTSolver, optional
        It is annealed if it can be. By default each rung takes the cheapest built-in solver that resolves it.
    ascent, retraction : str or part
    initializers : sequence of str or Initializer, optional
        They are asked in turn, and each gets at least one start. By default the choice follows the data.
    """

    inner: InnerOTSolver | str | None = None
    ascent: AscentRule | str = LBFGS()
    retraction: Retraction | str = Polar()
    initializers: Sequence[Initializer | str] | None = None

    def __post_init__(self) -> None:
        for name, kind in (("inner", "inner_solvers"), ("ascent", "ascent_rules"), ("retraction", "retractions")):
            if name != "inner" or self.inner is not None:
                object.__setattr__(self, name, get_part(kind, getattr(self, name), argument=name))
        if (given := self.initializers) is not None:
            listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            if not (parts := tuple(get_part("initializers", each, argument="initializers") for each in listed)):
                raise ValueError("initializers is empty. Give at least one, or None for the default.")
            object.__setattr__(self, "initializers", parts)

    def search(self, problem: Problem, k: int, run: Run) -> list[Candidate]:
        given, pairs = cast(tuple[Initializer, ...], self.initializers or ()), problem.shape[0] * problem.shape[1]
        problem, run, lift = run.in_span(problem, problem.d if given else k)  # initializers may need the columns
        U = next(Gaussian().starts(problem, k, run.rng))
        if k == problem.d:
            return [Candidate(U, Stop(True, "k = d, so there is no subspace to choose"))]
        # The contrast is the cost along the axes where the moments differ most, as a share of the variance there.
        sample = run.sample(problem, _SAMPLE)
        cost = sum(Sorted1D().solve(sample.project(U[:, j : j + 1])).objective for j in range(k))
        contrast = (cost + problem.shift_cost(U)) / ((spread := sample.project(U).spread) or 1.0)
        blur = 0 if run.init is not None and run.n_starts in (1, 2) else _BLUR * k * contrast  # keeps init's basin
        debiased = contrast < _PLAIN
        rung = _Rung(self, sample, run, min(max(blur, _FIRST[0]), _FIRST[1 + debiased]), spread, debiased, _STEPS)

        def paired() -> _Entrant:  # smoothing blurs points that nearly coincide; the plan in the full space pairs them
            return _Entrant(0, next(Transport().starts(problem, k, run.rng)))

        twins: list[_Entrant] = []
        if debiased and pairs <= _DENSE and self.inner is None and not given and problem.near_copy:
            exact = replace(rung, problem=problem, smoothing=0.0, steps=_EXACT_STEPS[pairs <= _RACE], entrants=twins)
            exact.climb(paired())
            if twins[0].settled and not run.n_starts:
                return [Candidate(lift(twins[0].U), twins[0].stop, twins[0].potential)]

        starts = run.starts(problem, k, *given) if given else _starts(problem, k, run, rung)
        for start, U in run.numbered(starts, max(_STARTS // (2 if k > 2 and pairs > _RACE else 1), len(given))):
            rung.climb(_Entrant(start, U))
            if not run.n_starts and start + 1 >= max(_PER_MAXIMUM * (len(rung.entrants) + debiased), len(given)):
                break
        cheap = debiased and pairs <= _EXACT  # then two go to the end, and exact transport decides
        while rung.smoothing / _COOLING > _FINEST[pairs > _DENSE] and not run.interrupted:
            survivors = rung.entrants[: max(-(-len(rung.entrants) // 3), 1 + cheap)]
            rung = rung.then(survivors, smoothing=rung.smoothing / _COOLING)
            if len(rung.entrants) <= 1 + cheap and all(each.settled for each in rung.entrants) and not rung.hides():
                break

        last, hidden = rung.entrants[: 1 + cheap], k > 1 and rung.hides()
        if sample is not problem:
            rung = rung.then([last[0]._replace(potential=None)], problem=problem)
        elif self.inner is None and (cheap or k == 1 or twins or (hidden and pairs <= _DENSE)):
            last += twins or ([paired()] if hidden and not given else [])
            rung = rung.then(last, smoothing=0.0, steps=_EXACT_STEPS[cheap or k == 1])
        best = rung.entrants[0]
        stop = best.stop if best.stop.converged or rung.smoothing else last[0].stop  # exact steps are a bonus
        note = "" if stop.converged else "; continue the search with init=result.U"
        note += "; the distance is too small beside the spread to resolve, so U is rough" * (hidden and rung.hides())
        return [Candidate(lift(best.U), Stop(stop.converged, stop.message + note), best.potential)]


def _starts(problem: Problem, k: int, run: Run, rung: _Rung) -> Iterator[Any]:
    """Moments lead the way. What follows depends on how much a direction beside the first maximum could cost."""
    yield from islice(moments := run.starts(problem, k, Gaussian()), 1 if run.init is None else 2)
    first, room = rung.entrants[0], rung.problem.variance_beside(rung.entrants[0].U)
    shapes = [Sliced(), Pursuit(), HigherMoments()] if rung.debiased or first.least_cost < _SHAPE * room else []
    others = (each.starts(problem, k, run.rng) for each in [*shapes, Principal()] if run.initializer is None)
    sources = [*others, moments] if run.n_starts or first.least_cost <= _SURE * room else []
    while sources:
        yield from (U for source in sources if (U := next(source, None)) is not None)


class _Entrant(NamedTuple):
    start: int
    U: Any
    potential: Any = None
    stop: Stop = _MET
    settled: bool = False  # the last climb converged, and gained little
    cost: float = 0.0  # a guess at the exact one: the debiased objective, or else the cost of the smoothed plan
    least_cost: float = 0.0
    spread: float = 0.0


@dataclass(frozen=True)
class _Rung(prwkit.StoppingCriterion):
    """One objective, and those who have climbed it, best first. As a criterion, it ends a climb that meets one."""

    search: Search
    problem: Problem
    run: Run
    smoothing: float  # 0 for exact transport
    spread: float
    debiased: bool
    steps: int
    stage: int = 0
    entrants: list[_Entrant] = field(default_factory=list)

    def check(self, progress: prwkit.Progress) -> Stop | None:
        xp, U = self.problem.xp, progress.point.U  # k less the overlap is the squared distance between two subspaces
        overlaps = [xp.sum((U.T @ each.U) ** 2) for each in self.entrants]
        return _MET if overlaps and U.shape[1] - xp.max(xp.stack(overlaps)) < _MEET**2 else None

    def hides(self) -> bool:
        return self.entrants[0].cost < _HIDDEN * self.smoothing * self.spread

    def then(self, survivors: list[_Entrant], **changes: Any) -> _Rung:
        """The next rung, once the survivors have climbed it."""
        changes.setdefault("steps", 2 * self.steps if survivors[1:] else _LONE_STEPS)
        rung = replace(self, stage=self.stage + 1, spread=self.entrants[0].spread, entrants=[], **changes)
        for entrant in survivors:
            if not self.run.interrupted:
                rung.climb(entrant)
        return rung if rung.entrants else self

    def climb(self, entrant: _Entrant) -> None:
        stop, tol = self | _SETTLED[not self.smoothing] | MaxIterations(self.steps), _ROUGH if self.debiased else None
        solver = prwkit.Solver(ascent=self.search.ascent, retraction=self.search.retraction, stop=stop, inner_tol=tol)
        for inner in self.inner_solvers(entrant.U):
            warm = None if entrant.potential is None else inner.warm_start_at(entrant.potential)
            labels: dict[str, Any] = {"warm_start": warm, "start": entrant.start, "stage": self.stage}
            ascent = replace(solver, inner=inner).climb(self.problem, entrant.U, self.run, **labels)
            if not ascent.best.coupling.warning or self.run.interrupted:
                break
        if ascent.stop is not _MET:
            best, plan = ascent.best, ascent.best.coupling
            settled = ascent.stop.converged and best.value - ascent.first_value < _PAYS * best.value
            cost = best.value if self.debiased else float(self.problem.xp.linalg.trace(best.moment))
            costs = cost, best.least_cost, plan.clouds.spread
            self.entrants.append(_Entrant(entrant.start, best.U, plan.potential(), ascent.stop, settled, *costs))
            self.entrants.sort(key=lambda each: -each.cost)

    def inner_solvers(self, U: Any) -> list[InnerOTSolver]:
        """The caller's, or else the cheapest that resolves the smoothing. A second takes over if the first warns."""
        (n, m), k, given = self.problem.shape, U.shape[1], cast(InnerOTSolver | None, self.search.inner)
        reg = self.smoothing * self.spread / k or 1.0
        if given is not None:
            return [given if (own := given.annealed(reg)) is None else Debiased(own) if self.debiased else own]
        if not self.smoothing or (k == 1 and n * m > _SORT):
            return [Sorted1D() if k == 1 else NetworkSimplex()]
        grid = k == 2 and Grid(reg=reg).nodes_needed(self.problem.project(U)) ** 3 <= min(n * m, 4 * _RACE)
        kinds = [Grid] * grid + [Sinkhorn if n * m <= (_DENSE if self.steps == _LONE_STEPS else _RACE) else Quantized]
        solvers: list[InnerOTSolver] = [kind(reg=reg, max_iter=_SWEEPS) for kind in kinds]
        return [Debiased(each) if self.debiased else each for each in solvers]
