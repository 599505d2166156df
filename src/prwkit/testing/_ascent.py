"""Checks for ascent rules and stopping criteria, on a problem with a closed form: one point against a cloud."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .._utils.backend import Array, to_host
from ..ascent import Fixed
from ..engine import TransportFunction
from ..engine._objective import FunctionObjective
from ..inner import Sinkhorn
from ..interfaces import AscentRule, Point, Problem, Progress, Stop, StoppingCriterion
from ..retractions import Polar
from ..stiefel import orthonormalize, projection
from ._bench import Bench
from ._stacks import check_stacked_ascent_rule, check_stacked_criterion

_STEPS = 2000


class _WatchedObjective(FunctionObjective):
    def __init__(self, bench: Bench) -> None:
        Y = bench.rng.standard_normal((12, 5)) * [2.0, 1.5, 0.6, 0.4, 0.2]
        Y -= Y.mean(axis=0)
        arrays = np.zeros((1, 5)), Y, np.ones(1), np.full(12, 1 / 12), np.zeros(5)
        self._bench = bench
        super().__init__(TransportFunction(Problem(*map(bench.array, arrays)), Sinkhorn(reg=1)), Polar())
        self.optimum = float(np.linalg.eigvalsh(Y.T @ Y / 12)[-2:].sum())
        self.start = super().evaluate(bench.array(orthonormalize(np.eye(5, 2, -2) + 0.4 * np.eye(5, 2))))
        self.visited = [self.start]

    def move(self, point: Point, xi: Array, **options: Any) -> Point:
        bench = self._bench
        U = to_host(point.U).astype(np.float64)
        step = bench.host(xi, U.shape, "steps")
        tol = 100 * bench.tol * (1 + np.linalg.norm(step))
        bench.require_close(projection(U, step), step, tol, "must move along tangent vectors; see stiefel.projection")
        self.visited.append(super().move(point, xi, **options))
        return self.visited[-1]

    def evaluate(self, U: Array, warm_start: Any = None, tol: float | None = None) -> Point:
        self.visited.append(super().evaluate(U, warm_start, tol))
        return self.visited[-1]


def check_ascent_rule(part: AscentRule | str, *, like: Array | None = None) -> None:
    """Check that steps are tangent, depend only on the state passed in, and reach a known maximum within 1%.

    Parameters
    ----------
    part : Part or str
        An instance of the part to check, or its name.
    like : array, optional
        An array of the library, device and dtype to check on. By default it is NumPy's float64.

    Raises
    ------
    AssertionError
        At the first property that fails. The message says which.
    """
    with Bench("ascent_rules", part, like) as bench:
        objective = _WatchedObjective(bench)
        point = objective.start
        state = bench.part.init(objective, point)
        for _ in range(_STEPS):
            reached, next_state = bench.part.step(objective, point, state)
            bench.require(reached in objective.visited, "must return a point from objective.move, or the one given")
            again, _ = bench.part.step(objective, point, state)
            rule = "must take the same step from the same point and state; return a new state instead of changing it"
            bench.require_close(to_host(again.U), to_host(reached.U), bench.tol, rule)
            stalled = reached is point and next_state is state
            point = reached
            state = next_state
            objective.visited = [point]
            if stalled or point.value >= 0.999 * objective.optimum:
                break
        rule = f"must climb to the maximum of an easy problem within {_STEPS} steps"
        bench.require_close(point.value / objective.optimum, 1, 0.01, rule)
        if bench.part.accepts_stacks:
            check_stacked_ascent_rule(bench)


def check_stopping_criterion(part: StoppingCriterion | str, *, like: Array | None = None) -> None:
    """Check that a criterion keeps no state, claims no convergence far from a maximum, and does stop in the end.

    Parameters
    ----------
    part : Part or str
        An instance of the part to check, or its name.
    like : array, optional
        An array of the library, device and dtype to check on. By default it is NumPy's float64.

    Raises
    ------
    AssertionError
        At the first property that fails. The message says which.
    """
    with Bench("stopping_criteria", part, like) as bench:
        objective = _WatchedObjective(bench)
        rule = Fixed()
        points = [objective.start]
        for _ in range(150):
            points.append(rule.step(objective, points[-1], objective.default_step / 2)[0])
        values = [point.value for point in points]
        run = [
            Progress(t, point, points[t - 1] if t else None, values[: t + 1], t / 100) for t, point in enumerate(points)
        ]

        answers = [bench.part.check(progress) for progress in run]
        for progress, answer in zip(run, answers, strict=True):
            valid = answer is None or (isinstance(answer, Stop) and answer.message)
            bench.require(valid, f"must return None or a prwkit.Stop with a message, not {answer!r}")
            premature = answer and answer.converged and progress.point.value < 0.7 * objective.optimum
            bench.require(not premature, "must not report convergence while the value is still climbing steeply")
        backwards = [bench.part.check(progress) for progress in reversed(run)]
        bench.require(backwards[::-1] == answers, "must depend only on the progress that it is given")

        flat = dataclasses.replace(points[-1], gradient=0 * points[-1].gradient)
        settled = Progress(10**12, flat, flat, [flat.value] * 10_000, 1e12)
        bench.require(any(answers) or bench.part.check(settled), "must stop a run that has long settled")
        if bench.part.is_budget:
            climbing = dataclasses.replace(run[1], iteration=10**12, seconds=1e12)
            bench.require(bench.part.check(climbing), "has is_budget set, so it must stop even a run that still climbs")
        if bench.part.accepts_stacks:
            check_stacked_criterion(bench)
