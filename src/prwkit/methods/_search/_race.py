"""The way of a search: explore from several starts, take the contenders through the stages, and finish."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ..._base._backend import Array, eye
from ..._bracket._evaluation import exact_is_affordable
from ..._core._interfaces import Initializer, InnerOTSolver, Stop
from ..._core._method import Candidate
from ..._core._problem import Problem
from ..._core._reductions import data_span, importance_sample, whole_space
from ..._core._run import Run
from .._solver import Solver
from ._stages import EXPLORE, REFINE, SORTED, Stage, next_stage, polish
from ._starts import starts, starts_wanted
from ._survivors import DROPPED, Entrant, Meets, Trails, contenders, ranked, rules_out_others

_SPAN_UP_TO = 2048  # points; beyond, the Gram matrix costs more than it saves
_SAMPLE_SIZE = 20_000
_POLISH_UP_TO = 60_000  # pairs of points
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
        self.stage_number, self.close = 0, False

    def winners(self) -> list[Entrant]:
        field, run = self.explore(), self.run
        stage, places = (
            REFINE if run.init is not None and run.n_starts == 1 else EXPLORE,
            max(5, (run.n_starts or 0) // 3),
        )
        while (leader := field[0]).blur and not run.interrupted:
            following = next_stage(stage, leader.value / (leader.spread or 1.0), self.problem.shape)
            if following is None:
                break
            stage, field = following, self.advance(self.sample, contenders(field, 0.5)[:places], following)
            places = max(2, places - 1 - places // 5)
        return field[:1] if run.interrupted else self.finish(contenders(field, 0.5)[:places], stage)

    def explore(self) -> list[Entrant]:
        field: list[Entrant] = []
        for start, U in enumerate(starts(self.problem, self.k, self.run, self.parts.initializers, lambda: self.close)):
            stage = REFINE if U is self.run.init else EXPLORE  # heavy smoothing could carry it out of its basin
            field = ranked([*field, *self.climb(self.sample, Entrant(start, U), stage, field)])
            self.close = field[0].value < 0.5 * field[0].spread
            wanted = self.run.n_starts or max(starts_wanted(field, self.k, self.close), len(self.parts.initializers))
            if self.run.interrupted or start + 1 >= wanted:
                break
        return field

    def finish(self, field: list[Entrant], stage: Stage) -> list[Entrant]:
        leader, (n, m) = field[0], self.problem.shape
        unresolved = leader.blur > 0.2 * leader.value and leader.spread > 0
        if self.parts.inner is not None:
            field = self.advance(self.problem, field, stage if leader.blur else REFINE)
        elif self.k == 1:
            field = self.advance(self.problem, field, SORTED)
        elif self.sample is not self.problem:
            field = self.advance(self.problem, [replace(leader, potential=None)], stage)
        elif min(n, m) > 1 and (n * m <= _POLISH_UP_TO or (unresolved and exact_is_affordable(n, m, self.k))):
            field, unresolved = self.advance(self.problem, field, polish(self.k)), False
            if leader.stop.converged:  # polishing is a bonus, so running out of it is no failure
                field = [each if each.stop.converged else replace(each, stop=leader.stop) for each in field]
        field = [
            each if each.stop.converged else replace(each, stop=Stop(False, _UNSETTLED))
            for each in contenders(field, 0.1)
        ]
        if unresolved and self.k > 1:
            note = "; the distance is too small beside the spread to resolve at this size, so U is rough"
            field = [replace(each, stop=Stop(each.stop.converged, each.stop.message + note)) for each in field]
        return field

    def advance(self, problem: Problem, field: list[Entrant], stage: Stage) -> list[Entrant]:
        self.stage_number += 1
        advanced: list[Entrant] = []
        for entrant in field:
            advanced += self.climb(problem, entrant, stage, advanced)
            if self.run.interrupted:
                break
        return ranked(advanced)

    def climb(self, problem: Problem, entrant: Entrant, stage: Stage, rivals: list[Entrant]) -> list[Entrant]:
        """The entrant after one run, or nothing if it runs into a rival."""
        U: Array = entrant.U
        criterion = Meets(rivals, stage.merge_within) | stage.stop
        if rivals and stage is not EXPLORE:
            criterion |= Trails(max(rival.objective for rival in rivals))
        for choice in stage.objectives(problem.project(U), self.parts.inner):
            warm_start = None if entrant.potential is None else choice.inner.warm_start_at(entrant.potential)
            solver = replace(self.parts.solver, inner=choice.inner, stop=criterion)
            ascent = solver.climb(
                problem, U, self.run, warm_start=warm_start, start=entrant.start, stage=self.stage_number
            )
            point, U = ascent.best, ascent.best.U
            if not point.coupling.warning or self.run.interrupted:
                break
        if ascent.stop is DROPPED:
            return []
        cost = float(problem.xp.linalg.trace(point.moment))
        value = max(cost - choice.blur / 2, 0.0) if choice.blur else point.value
        potential = point.coupling.potential() if problem is self.sample is self.problem else None
        unrivalled = stage is EXPLORE and not rivals and rules_out_others(problem, point, choice.blur)
        spread = point.coupling.clouds.spread
        return [Entrant(entrant.start, U, ascent.stop, potential, value, spread, choice.blur, point.value, unrivalled)]
