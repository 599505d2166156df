"""The way of a search: explore from several starts, take the contenders through the stages, and finish."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ..._base._backend import eye
from ..._base._linalg import eigvalsh
from ..._bracket._evaluation import exact_is_affordable
from ..._core._interfaces import Initializer, InnerOTSolver, Stop, StoppingCriterion
from ..._core._loop import Ascent
from ..._core._method import Candidate
from ..._core._problem import Problem
from ..._core._reductions import data_span, importance_sample, whole_space
from ..._core._run import Run, in_turn
from ...initializers import Transport
from .._solver import Solver
from ._stages import GROWTH, REFINE, SORTED, Choice, Outgrows, Stage, first_stage, next_stage, polish, polishes
from ._starts import are_close, close_starts, plain_starts, starts_wanted
from ._survivors import (
    DROPPED,
    UNRESOLVED_BELOW,
    Entrant,
    Meets,
    Trails,
    Unresolved,
    contenders,
    doubt,
    first_places,
    guessed_cost,
    next_places,
    ranked,
    rules_out_others,
)

_SPAN_UP_TO = 2048  # points; beyond, the Gram matrix costs more than it saves
_SAMPLE_SIZE = 20_000
_ROUGH = "; the distance is too small beside the spread to resolve at this size, so U is rough"
_UNSETTLED = "the search did not settle; continue it with init=result.U, or raise n_starts"


class Parts(NamedTuple):
    solver: Solver  # with the ascent rule and the retraction
    inner: InnerOTSolver | None
    initializers: tuple[Initializer, ...]


def race(problem: Problem, k: int, run: Run, parts: Parts) -> list[Candidate]:
    if k == problem.d:
        return [Candidate(eye(k, problem.shift), Stop(True, "k = d, so there is no subspace to choose"))]
    span = whole_space(problem)
    own_starts = not (parts.initializers or run.initializer)  # those of others may rely on the data's coordinates
    if own_starts and sum(problem.shape) <= min(problem.d - 2, _SPAN_UP_TO):
        span = smaller if (smaller := data_span(problem)).problem.d > k else span
    winners = _Race(span.problem, k, run.within(span.restrict, span.lift), parts).winners()
    return [Candidate(span.lift(winner.U), winner.stop, winner.potential) for winner in winners]


class _Race:
    def __init__(self, problem: Problem, k: int, run: Run, parts: Parts) -> None:
        self.problem, self.k, self.run, self.parts = problem, k, run, parts
        self.sample = importance_sample(problem, _SAMPLE_SIZE, run.rng)
        self.close = are_close(problem, self.sample, k, run)
        self.stage_number, self.work = 0, 1

    def winners(self) -> list[Entrant]:
        run, field = self.run, self.explore()
        stage = first_stage(self.problem.shape, self.k, self.close, gentle=run.init is not None and run.n_starts == 1)
        places = max(first_places(self.k, self.close, self.work), (run.n_starts or 0) // 3)
        while not run.interrupted:
            field = contenders(field, self.doubt(field[0]), places)
            following = next_stage(stage, field[0], self.problem.shape, self.parts.inner is None)
            if following is None or not field[0].blur or self.unresolved(field[0]):
                return self.finish(field, stage)
            stage, field = following, self.advance(self.sample, field, following)
            places = next_places(places, self.k, self.close, self.work)
        return field[:1]

    def explore(self) -> list[Entrant]:
        problem, k, run, field = self.problem, self.k, self.run, list[Entrant]()
        if self.parts.initializers:
            starts = run.starts(problem, k, *self.parts.initializers)
        else:
            starts = close_starts(problem, k, run) if self.close else plain_starts(problem, k, run, field)
        for start, U in enumerate(starts):
            stage = first_stage(problem.shape, k, self.close, gentle=U is run.init)
            field[:] = ranked([*field, *self.climb(self.sample, Entrant(start, U), stage, field)])
            wanted = (
                3 if self.unresolved(field[0]) else starts_wanted(field, k, self.close, self.work, self.doubt(field[0]))
            )
            if run.interrupted or start + 1 >= (run.n_starts or max(wanted, len(self.parts.initializers))):
                break
        return field

    def doubt(self, leader: Entrant) -> float:
        return doubt(leader, self.close, self.problem.shape)

    def unresolved(self, leader: Entrant) -> bool:
        """Whether the clouds differ only on a scale that smoothing hides, as a jittered copy does."""
        return self.close and leader.objective < UNRESOLVED_BELOW * leader.blur

    def finish(self, field: list[Entrant], stage: Stage) -> list[Entrant]:
        """Move from the sample to all the points, or from smoothed to exact OT where that is cheap or needed."""
        problem, leader, (n, m), note = self.problem, field[0], self.problem.shape, ""
        if self.parts.inner is not None:
            field = self.advance(problem, field, stage if leader.blur else REFINE)
        elif self.k == 1:
            field = self.advance(problem, field, SORTED)
        elif self.unresolved(leader) and not exact_is_affordable(n, m, self.k):
            field, note = [leader], _ROUGH
        elif self.sample is not problem:
            field = self.advance(problem, [replace(leader, potential=None)], stage)
        elif (small := polishes((n, m), self.close)) or self.unresolved(leader):
            if self.unresolved(leader) and not self.parts.initializers:  # the full space tells which points are twins
                twins = Entrant(leader.start, next(in_turn(problem, self.k, self.run.rng, Transport())))
                field = [twins, leader] if small else [twins]
            field = self.advance(problem, field, polish(self.k, small, self.close))
            if leader.stop.converged:  # polishing is a bonus, so running out of it is no failure
                field = [each if each.stop.converged else replace(each, stop=leader.stop) for each in field]
        margin = self.doubt(field[0]) / 4
        return [replace(each, stop=_explained(each.stop, note)) for each in contenders(field, margin, len(field))]

    def advance(self, problem: Problem, field: list[Entrant], stage: Stage) -> list[Entrant]:
        self.stage_number += 1
        advanced: list[Entrant] = []
        for entrant in field:
            advanced += self.climb(problem, entrant, stage, advanced)
            if self.run.interrupted:
                break
        return ranked(advanced)

    def climb(self, problem: Problem, entrant: Entrant, stage: Stage, rivals: list[Entrant]) -> list[Entrant]:
        """The entrant after one run, or nothing if it runs into a rival or falls behind."""
        criterion = Meets(rivals, stage.merge_within) | stage.stop
        if stage.close and stage.first:
            criterion |= Unresolved(stage.smoothing)
        if rivals and (self.close or not stage.first):
            lead = ranked(rivals)[0]
            criterion |= Trails(lead.objective - self.doubt(lead))
        choice, ascent = self.ascend(problem, entrant, stage, criterion)
        point = ascent.best
        self.work = min(self.work, choice.work) if stage.first and rivals else choice.work
        if ascent.stop is DROPPED:
            return []
        return [
            Entrant(
                entrant.start,
                point.U,
                ascent.stop,
                potential=point.coupling.potential() if problem is self.sample is self.problem else None,
                value=guessed_cost(point, choice.blur, choice.debiased),
                blur=choice.blur,
                objective=point.value,
                rise=point.value - ascent.first_value,
                weakest=float(eigvalsh(point.moment)[0]),
                unrivalled=stage.first and not (rivals or self.close) and rules_out_others(problem, point, choice.blur),
            )
        ]

    def ascend(
        self, problem: Problem, entrant: Entrant, stage: Stage, criterion: StoppingCriterion
    ) -> tuple[Choice, Ascent]:
        """Climb with the first of the stage's inner solvers that ends without a warning."""
        U, clouds = entrant.U, problem.project(entrant.U)
        for choice in stage.objectives(clouds, self.parts.inner):
            stop = criterion | Outgrows(clouds.spread) if choice.blur else criterion
            solver = replace(self.parts.solver, inner=choice.inner, stop=stop, inner_tol=choice.tol)
            warm = None if entrant.potential is None else choice.inner.warm_start_at(entrant.potential)
            ascent = solver.climb(problem, U, self.run, warm_start=warm, start=entrant.start, stage=self.stage_number)
            if (
                ascent.last.coupling.clouds.spread > GROWTH * clouds.spread > 0
                and choice.blur
                and not self.run.interrupted
            ):
                return self.ascend(problem, replace(entrant, U=ascent.last.U, potential=None), stage, criterion)
            U = ascent.best.U
            if not ascent.best.coupling.warning or self.run.interrupted:
                break
        return choice, ascent


def _explained(stop: Stop, note: str) -> Stop:
    return Stop(stop.converged, (stop.message if stop.converged else f"{_UNSETTLED} ({stop.message})") + note)
