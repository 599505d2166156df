"""What each method of a comparison climbs, and which of them climb the same. All of it is off the clock.

Objectives are told apart by their numbers and not by their classes, so that any plugin can share one.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

from ..._utils.backend import Array, cast, dot
from ..._utils.linalg import polar_factor
from ...engine._probes import solved_closely
from ...inner import Sinkhorn, Sweeps
from ...interfaces import InnerOTSolver, Method, Point, Problem
from ...methods import Solver
from ...methods._block_coordinate import CarriedPotentials
from .equal_terms import anneals

_TOL = 1e-9  # in the marginals, or less where the gradient is smaller
_SAME_GRADIENT = 1e-4  # the relative difference at a start, up to which two objectives are one
_SAME_VALUE = 1e-3  # likewise for the value that a method with a loop of its own recorded last


class SharedObjective(NamedTuple):
    solver: InnerOTSolver
    labels: frozenset[Any]  # of the methods that climb it


def solver_of(method: Method, problem: Problem, k: int) -> InnerOTSolver | None:
    """One that evaluates the method's objective closely. None if it anneals, or has a loop of its own."""
    if anneals(method):
        return None
    if isinstance(method, CarriedPotentials):
        return Sinkhorn(reg=method.reg)
    if not isinstance(method, Solver):
        return None
    inner: Any = replace(method, dtype=None)._inner_for_all_starts(problem, k)
    is_plain = type(inner) is Sinkhorn or (type(inner) is Sweeps and inner.log_reference is None)
    return Sinkhorn(reg=inner.reg) if is_plain else inner


def judged(solver: InnerOTSolver, problem: Problem, U: Array, warm_start: Any = None) -> Point | None:
    """None if the solver raises, as it may at so tight a tolerance. The comparison must outlive that."""
    objective = Solver(inner=solver).objective(problem)
    try:
        return solved_closely(objective, polar_factor(cast(U, problem.a.dtype)), warm_start, _TOL)
    except Exception:
        return None


def shared_objective(
    solvers: dict[Any, InnerOTSolver], endings: dict[Any, tuple[Array, float, float]], problem: Problem, start: Array
) -> SharedObjective | None:
    """The objective that most of the methods climb. Gradients are compared, since a constant changes no rate.

    `endings` has the last U, value and reg of each method whose objective is known from those alone.
    """
    solvers = dict(solvers)
    for label, (U, value, reg) in endings.items():
        point = judged(Sinkhorn(reg=reg), problem, U)
        if point and math.isclose(point.value, value, rel_tol=_SAME_VALUE):
            solvers[label] = Sinkhorn(reg=reg)
    points = {label: judged(solver, problem, start) for label, solver in solvers.items()}
    gradients = {label: point.euclidean_gradient for label, point in points.items() if point}

    def agree(first: Array, second: Array) -> bool:
        return dot(first - second, first - second) <= _SAME_GRADIENT**2 * dot(first, first)

    groups = [[label for label in gradients if agree(own, gradients[label])] for own in gradients.values()]
    labels = max(groups, key=len, default=None)
    if not labels:
        return None
    fastest = min((solvers[label] for label in labels), key=lambda solver: type(solver) is not Sinkhorn)
    return SharedObjective(fastest, frozenset(labels))
