"""Checks that an inner solver solves the standard problem, and that its `reg` means what it says."""

from __future__ import annotations

import copy
import math
from numbers import Real
from typing import Any

import numpy as np

from .._transport.clouds import ProjectedClouds
from .._utils.backend import ignore_overflow, to_host
from ..inner import NetworkSimplex
from ..interfaces import Coupling
from ._bench import Bench

OTHER_PROBLEM = "for another cost, or partial or unbalanced transport, write a prwkit.Cost and use prwkit.maximize"
_TOL = 1e-9


def reg_of(solver: Any) -> float | None:
    reg = getattr(solver, "reg", None)
    return float(reg) if isinstance(reg, Real) and float(reg) > 0 else None


def scaled(bench: Bench, host: ProjectedClouds, factor: float) -> ProjectedClouds:
    return ProjectedClouds(*map(bench.array, (factor * host.x, factor * host.y, host.a, host.b)))


def departure(host: ProjectedClouds, coupling: Coupling, plan: np.ndarray) -> float:
    """How far the displacements are from the plan's own, relatively. They differ for a debiased or a binned solver."""
    own = plan.sum(axis=1)[:, None] * host.x - plan @ host.y
    return float(np.linalg.norm(to_host(coupling.displacements()[0]) - own) / np.linalg.norm(own))


def check_squared_cost(bench: Bench, host: ProjectedClouds, solver: Any, rtol: float = 0.15) -> None:
    """On clouds so wide that smoothing hardly counts, the objective must be near the exact squared cost."""
    reg = reg_of(solver)
    factor = 16.0 if reg is None else (4 * reg / host.default_reg) ** 0.5
    exact = NetworkSimplex().solve(host).objective
    ratios = []
    for width in (factor, 3 * factor):
        ratios.append(solver.solve(scaled(bench, host, width), None, 1e-4).objective / (exact * width**2))
    rule = f"must solve transport for the squared distance; {OTHER_PROBLEM}"
    bench.require(abs(ratios[0] - 1) < 0.5 and abs(ratios[1] - 1) < rtol, rule)


def entropic_reg(host: ProjectedClouds, plan: np.ndarray) -> float | None:
    """The ε for which log π + C / ε is a row's term plus a column's, if there is one."""
    rows, columns = np.nonzero(plan > 1e-2 * plan.max(axis=1, keepdims=True))
    terms = np.column_stack(
        [host.cost_matrix()[rows, columns], np.eye(len(plan))[rows], np.eye(plan.shape[1])[columns]]
    )
    if len(rows) < 1.5 * terms.shape[1]:
        return None
    logarithms = np.log(plan[rows, columns])
    fit = np.linalg.lstsq(terms, logarithms)[0]
    return -1 / fit[0] if np.abs(terms @ fit - logarithms).max() < 0.01 and fit[0] < 0 else None


def check_meaning_of_reg(bench: Bench, host: ProjectedClouds, solver: Any, reg: float) -> None:
    clouds = scaled(bench, host, 1.0)
    larger = solver.annealed(4 * reg)
    if larger is None and "reg" in getattr(solver, "__dict__", ()):
        larger = copy.copy(solver)
        object.__setattr__(larger, "reg", 4 * reg)
    couplings = [(reg_of(each), each.solve(clouds, None, _TOL)) for each in (solver, larger) if each is not None]
    if len(couplings) == 2:
        bench.require(couplings[0][1].objective != couplings[1][1].objective, "must not ignore its reg")
    for stated, coupling in couplings:
        used = entropic_reg(host, to_host(coupling.to_dense()).astype(float))
        # A regularizer may be any multiple of entropy, and a proximal solver ends far sharper than its reg.
        if used and stated and used > stated / 5 and not hasattr(getattr(solver, "inner", solver), "regularizer"):
            rule = f"has reg={stated:.3g}, but its plan is that of reg={used:.3g}; neither rescale reg nor the cost"
            bench.require(abs(used / stated - 1) < 0.02, rule)


def check_small_reg(bench: Bench, host: ProjectedClouds, solver: Any, reg: float) -> Coupling | None:
    """The coupling at a hundredth of the default smoothing, which wider clouds stand for. None if it is refused."""
    try:
        with ignore_overflow():
            coupling = solver.solve(scaled(bench, host, (100 * reg / host.default_reg) ** 0.5), None, 1e-3)
            finite = math.isfinite(coupling.objective) and np.isfinite(to_host(coupling.to_dense())).all()
    except (ValueError, FloatingPointError):
        return None
    bench.require(finite, "must not overflow at a small reg; work with logarithms, or raise ValueError")
    return None if coupling.warning else coupling
