"""Which inner solver a stage needs."""

from __future__ import annotations

from typing import Any

from prwkit import InnerOTSolver, Problem
from prwkit.inner import Debiased, Grid, NetworkSimplex, Quantized, Sinkhorn, Sorted1D

from ._regime import Regime


def adapted(inner: InnerOTSolver, reg: float, regime: Regime) -> InnerOTSolver:
    """The caller's own solver, at this smoothing if it has one."""
    annealed = inner.annealed(reg)
    if annealed is None:
        return inner
    return _debiased_if_close(annealed, regime)


def exact_solver(k: int) -> InnerOTSolver:
    return Sorted1D() if k == 1 else NetworkSimplex()


def smoothed_solvers(problem: Problem, U: Any, reg: float, regime: Regime, *, is_lone: bool) -> list[InnerOTSolver]:
    """The cheapest solver that resolves `reg`. A second one takes over if the first warns.

    A start that `is_lone` has no rivals left, so it can afford more for each step.
    """
    tuning = regime.tuning
    n, m = problem.shape
    if regime.k == 1 and n * m > tuning.min_sorting_pairs:
        return [Sorted1D()]

    solvers: list[InnerOTSolver] = []
    if regime.k == 2:
        grid = Grid(reg=reg, max_iter=tuning.max_inner_iterations)
        grid_work = grid.nodes_needed(problem.project(U)) ** 3
        if grid_work <= min(n * m, tuning.max_grid_work):
            solvers.append(grid)
    is_affordable = problem.fits_dense if is_lone else n * m <= tuning.max_halving_pairs
    general = Sinkhorn if is_affordable else Quantized
    solvers.append(general(reg=reg, max_iter=tuning.max_inner_iterations))
    return [_debiased_if_close(solver, regime) for solver in solvers]


def _debiased_if_close(solver: InnerOTSolver, regime: Regime) -> InnerOTSolver:
    if regime.is_close and not isinstance(solver, Debiased):
        return Debiased(solver)
    return solver
