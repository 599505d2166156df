"""For a part that accepts stacks: a stack must give what a loop over its matrices gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._transport.clouds import ProjectedClouds
from .._utils.backend import Array, to_host
from ..engine import TransportFunction
from ..engine._objective import FunctionObjective
from ..inner import Sorted1D
from ..interfaces import Point, Problem, Progress
from ..retractions import Polar
from ..stiefel import orthonormalize, projection
from ._bench import Bench

_LEADING_AXES = [(3,), (2, 3)]  # the starts of one pair, and those of a batch of pairs
_RULE = "has accepts_stacks set, so a stack must give what a loop over its matrices gives"


def check_stacked_retraction(bench: Bench) -> None:
    for k in (1, 2):
        for axes in _LEADING_AXES:
            U = orthonormalize(bench.rng.standard_normal((*axes, 5, k)))
            xi = projection(U, bench.rng.standard_normal(U.shape))
            _compare(bench, lambda U, xi: [bench.part.retract(U, xi)], [U, xi], 100 * bench.tol)


def check_stacked_inner_solver(bench: Bench, k: int) -> None:
    a, b = (bench.array(bench.rng.dirichlet(np.full(n, 20))) for n in (9, 7))

    def solve(x: Array, y: Array) -> list[Any]:
        coupling = solver.solve(ProjectedClouds(x, y, a, b), None, 1e-9)
        return [coupling.objective, *coupling.displacements()]

    for axes in _LEADING_AXES:
        x, y = (bench.rng.standard_normal((*axes, n, k)) for n in (9, 7))
        first = (0,) * len(axes)
        solver = bench.part.calibrate(ProjectedClouds(bench.array(x[first]), bench.array(y[first]), a, b))
        _compare(bench, solve, [x, y], 1e-3)


def check_stacked_ascent_rule(bench: Bench) -> None:
    objective = _objective_on_a_line(bench)

    def three_steps(U: Array) -> list[Array]:
        point = objective.evaluate(U)
        state = bench.part.init(objective, point)
        for _ in range(3):
            point, state = bench.part.step(objective, point, state)
        return [point.U]

    for axes in _LEADING_AXES:
        _compare(bench, three_steps, [orthonormalize(bench.rng.standard_normal((*axes, 4, 1)))], bench.tol**0.5)


def check_stacked_criterion(bench: Bench) -> None:
    """A stack ends as a whole, so the criterion must not look at values."""
    objective = _objective_on_a_line(bench)
    starts = orthonormalize(bench.rng.standard_normal((3, 4, 1)))

    def answers(point: Point) -> list[Any]:
        progress = Progress(1, point, point, [point.value] * 2, 0.0)
        return [bench.part.check(replace(progress, iteration=10**power)) for power in range(7)]

    of_stack = _on_stack(bench, answers, objective.evaluate(bench.array(starts)))
    bench.require(all(answers(objective.evaluate(bench.array(U))) == of_stack for U in starts), _RULE)


def check_stacked_function(bench: Bench, d: int, k: int) -> None:
    starts = orthonormalize(bench.rng.standard_normal((3, d, k)))
    size = float(np.linalg.norm(to_host(bench.part.evaluate(bench.array(starts[0]), None, 1e-9)[1]))) or 1.0
    _compare(bench, lambda U: [each / size for each in bench.part.evaluate(U, None, 1e-9)[:2]], [starts], 1e-3)


def _objective_on_a_line(bench: Bench) -> FunctionObjective:
    X, Y = bench.rng.standard_normal((2, 12, 4))
    arrays = X - X.mean(axis=0), 2 * (Y - Y.mean(axis=0)), np.full(12, 1 / 12), np.full(12, 1 / 12), np.ones(4)
    return FunctionObjective(TransportFunction(Problem(*map(bench.array, arrays)), Sorted1D()), Polar())


def _compare(bench: Bench, function: Callable[..., list[Any]], stacks: list[np.ndarray], tol: float) -> None:
    axes = stacks[0].shape[:-2]
    together = _on_stack(bench, function, *map(bench.array, stacks))
    for place in np.ndindex(axes):
        alone = function(*(bench.array(stack[place]) for stack in stacks))
        for of_stack, of_matrix in zip(together, alone, strict=True):
            expected = np.asarray(of_matrix) if isinstance(of_matrix, float) else to_host(of_matrix)
            bench.require(tuple(getattr(of_stack, "shape", ())) == (*axes, *expected.shape), _RULE)
            bench.require_close(to_host(of_stack)[place], expected, tol, _RULE)


def _on_stack(bench: Bench, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (ValueError, TypeError, IndexError, RuntimeError) as error:
        raise AssertionError(f"{bench.part!r} {_RULE}, but it raised {error!r}.") from error
