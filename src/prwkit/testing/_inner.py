"""The check for inner solvers."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._transport.clouds import ProjectedClouds
from .._utils.backend import Array, is_array, to_host
from ..inner import NetworkSimplex
from ..interfaces import Coupling, DenseCoupling, InnerOTSolver
from ..interfaces._coupling import PlanlessCoupling
from ._bench import Bench
from ._gradients import same_value_within
from ._smoothing import (
    OTHER_PROBLEM,
    check_meaning_of_reg,
    check_small_reg,
    check_squared_cost,
    departure,
    entropic_reg,
    reg_of,
    scaled,
)
from ._stacks import check_stacked_inner_solver

_TOL = 1e-9
_RESTARTS = 3000
_FAR_OFF = 0.05
_MARGINALS = f"must return a plan whose rows sum to a, or whose columns sum to b, before rounding; {OTHER_PROBLEM}"
_ROUND_IT = (
    "it is near, so round it: scale down the rows and then the columns that carry too much, and add the product of the "
    "two shortfalls, over their sum, as one more factor. Or set the coupling's marginal_error to the error that is left"
)
_OWN_DISPLACEMENTS = 0.1  # a relative difference from the plan's, within which the gradient proves the cost squared
_ROUGH = 0.25  # the relative error of a solver that gives no plan, and serves only to explore
_FINISHED = 1e-4  # an error in the marginals
_APPROXIMATE = "if the solver is approximate by design, give it the attribute approximate = True"


def check_inner_solver(part: InnerOTSolver | str, *, like: Array | None = None, rtol: float = 0.02) -> None:
    """Check the plan's sign, marginals and products, its optimality, and the warm start, at k = 1, 2 and 3.

    A solver may refuse some of these k with ValueError. If its objective is the bare cost of its plan, the plan must be
    optimal. In any case the plan must give the objective's gradient, which holds only at a minimum.

    The problem must be that of the squared distance; any other belongs in a `Cost`. A solver that has a `reg` must
    follow it, must count its regularisation in full, and must not overflow where it is small.

    A solver may be inexact on purpose. It is then run again from its own warm start until it settles. One that
    settles short of the answer is checked as far as that allows, if it says so by `Coupling.marginal_error`, or has
    one marginal exact as after a sweep.

    A solver whose `approximate` is True, such as a low-rank one, need not be optimal. Its plan must still be feasible
    and beat the independent one, and its objective and gradient must be those of that plan. One that gives no plan,
    such as one between cells, must have an objective near the exact cost, and a gradient near that objective's.

    Parameters
    ----------
    part : Part or str
        An instance of the part to check, or its name.
    like : array, optional
        An array of the library, device and dtype to check on. By default it is NumPy's float64.
    rtol : float
        The relative error that is allowed in that gradient. Solvers that discretise the clouds may need more.

    Raises
    ------
    AssertionError
        At the first property that fails. The message says which.
    """
    with Bench("inner_solvers", part, like) as bench:
        refusals = []
        for k in (1, 2, 3):
            host = _example(bench.rng, k)
            clouds = ProjectedClouds(*(bench.array(array) for array in (host.x, host.y, host.a, host.b)))
            try:
                solver = bench.part.calibrate(clouds)
                coupling = solver.solve(clouds, None, _TOL)
            except ValueError as refusal:
                refusals.append(refusal)
                continue
            bench.check_inputs()
            bench.require(isinstance(coupling, Coupling), "must return a prwkit.Coupling")
            if bench.part.accepts_stacks:
                check_stacked_inner_solver(bench, k)
            coupling = _settled(bench, solver, clouds, coupling)
            if not has_plan(coupling):
                check_squared_cost(bench, host, solver, _ROUGH)
                _check_gradient(bench, host, solver, coupling, _ROUGH, step=1e-2)
                continue
            shortfall = marginal_shortfall(bench, host, coupling)
            plan = check_plan(bench, host, coupling, shortfall)
            cheaper = np.sum(plan * host.cost_matrix()) < host.spread * (1 - 1e-3)
            bench.require(cheaper, "must find a plan that is cheaper than the independent one")
            if solver.approximate:
                _check_approximate(bench, host, coupling, plan, rtol)
            else:
                _check_minimum(bench, host, solver, coupling, plan, is_finished=shortfall <= _FINISHED, rtol=rtol)
        bench.require_some_k(refusals)


def has_plan(coupling: Coupling) -> bool:
    return not isinstance(coupling, PlanlessCoupling)


def _settled(bench: Bench, solver: Any, clouds: ProjectedClouds, coupling: Coupling) -> Coupling:
    for _ in range(_RESTARTS if coupling.warm_start is not None else 0):
        again = solver.solve(clouds, coupling.warm_start, _TOL)
        if abs(again.objective - coupling.objective) <= max(10 * bench.eps, 1e-13) * abs(coupling.objective):
            break
        coupling = again
    return coupling


def marginal_shortfall(bench: Bench, host: ProjectedClouds, coupling: Coupling, rule: str = _MARGINALS) -> float:
    """The error in the marginals that the solver reports."""
    if coupling.marginal_error is not None:
        return coupling.marginal_error
    sums = coupling.marginals()
    if isinstance(coupling, DenseCoupling) and is_array(coupling._unrounded_dense()):
        matrix = to_host(coupling._unrounded_dense())
        sums = matrix.sum(axis=1), matrix.sum(axis=0)
    if not all(is_array(each) and tuple(each.shape) == (size,) for each, size in zip(sums, host.shape, strict=True)):
        return 0.0  # `check_plan` names that fault
    errors = [float(np.abs(to_host(each) - own).sum()) for each, own in zip(sums, (host.a, host.b), strict=True)]
    bench.require(min(errors) <= _FAR_OFF, rule)
    return max(errors) if min(errors) <= bench.tol else 0.0


def _example(rng: np.random.Generator, k: int) -> ProjectedClouds:
    x = rng.standard_normal((31, k)) * np.linspace(2, 1, k)
    y = rng.uniform(-1.5, 1.5, (24, k))
    a = rng.dirichlet(np.full(31, 5.0))
    b = rng.dirichlet(np.full(24, 5.0))
    return ProjectedClouds(x - a @ x, y - b @ y, a, b)


def check_plan(bench: Bench, host: ProjectedClouds, coupling: Coupling, shortfall: float) -> np.ndarray:
    n, m = host.shape
    tol = bench.tol
    plan = bench.host(coupling.to_dense(), (n, m), "the plan")
    bench.require(plan.min() >= -bench.eps, "must return a plan without negative entries")
    for sums, weights, rule in (
        (plan.sum(axis=1), host.a, "rows sum to a"),
        (plan.sum(axis=0), host.b, "columns sum to b"),
    ):
        remedy = _ROUND_IT if np.abs(sums - weights).sum() <= _FAR_OFF else OTHER_PROBLEM
        bench.require_close(sums, weights, tol + shortfall, f"must return a plan whose {rule}; {remedy}")
    for product, matrix, name in (
        (coupling.apply, plan, "apply"),
        (coupling.apply_transpose, plan.T, "apply_transpose"),
    ):
        B = bench.rng.standard_normal((matrix.shape[1], 4))
        found = bench.host(product(bench.array(B)), (matrix.shape[0], 4), f"the result of {name}")
        bench.require_close(found, matrix @ B, tol, f"must return a coupling whose {name} matches its dense plan")
    return plan


def _check_optimality(bench: Bench, host: ProjectedClouds, coupling: Coupling, plan: np.ndarray) -> None:
    cost = float(np.sum(plan * host.cost_matrix()))
    optimum = NetworkSimplex().solve(host).objective
    if abs(coupling.objective - cost) <= 1e-4 * cost:
        rule = "reports its plan's cost as the objective, so the plan must be optimal; else include the regularisation"
        bench.require_close(cost, optimum, 1e-3 * optimum, f"{rule}; {_APPROXIMATE}; {OTHER_PROBLEM}")


def _check_gradient(
    bench: Bench, host: ProjectedClouds, solver: Any, coupling: Coupling, rtol: float, step: float = 1e-5
) -> None:
    def objective(x: np.ndarray, y: np.ndarray) -> float:
        clouds = ProjectedClouds(bench.array(x), bench.array(y), coupling.clouds.a, coupling.clouds.b)
        return float(_settled(bench, solver, clouds, solver.solve(clouds, coupling.warm_start, _TOL)).objective)

    rule = "must reach the same objective from a warm start"
    reported = float(coupling.objective)
    bench.require_close(objective(host.x, host.y), reported, same_value_within(bench, reported, host.spread), rule)
    x_half, y_half = coupling.displacements()
    x_half = bench.host(x_half, host.x.shape, "displacements")
    y_half = bench.host(y_half, host.y.shape, "displacements")
    # Move the points along their gradient, where a wrong plan shows most.
    dx = x_half / host.a[:, None]
    dy = y_half / host.b[:, None]
    h = max(bench.eps**0.5, step)
    behind, here, ahead = (objective(host.x + t * dx, host.y + t * dy) for t in (-h, 0.0, h))
    expected = 2 * float(np.sum(x_half * dx) + np.sum(y_half * dy))
    # The objective may have a kink on one side.
    slope = min((ahead - here) / h, (here - behind) / h, key=lambda slope: abs(slope - expected))
    rule = "must return a plan that minimises its objective, but the plan's gradient and finite differences disagree"
    bench.require_close(slope, expected, rtol * expected, f"{rule}; {OTHER_PROBLEM}")


def _check_regularisation(bench: Bench, host: ProjectedClouds, solver: Any, coupling: Coupling, rtol: float) -> None:
    """Widening both clouds trades cost against regularisation, and has no kinks, so a slight error shows."""
    ends = []
    for clouds in (scaled(bench, host, 0.99), scaled(bench, host, 1.01)):
        ends.append(_settled(bench, solver, clouds, solver.solve(clouds, None, _TOL)).objective)
    x_half, y_half = map(to_host, coupling.displacements())
    expected = 2 * float(np.sum(x_half * host.x) + np.sum(y_half * host.y))
    rule = "must report the objective that its plan minimises, with the regularisation at its full weight"
    bench.require_close((ends[1] - ends[0]) / 0.02, expected, rtol * expected + 200 * bench.eps * host.spread, rule)


def _check_approximate(bench: Bench, host: ProjectedClouds, coupling: Coupling, plan: np.ndarray, rtol: float) -> None:
    bench.require(coupling.warning is None, f"must solve a small problem, but warns: {coupling.warning}")
    rule = "must return displacements that are those of its plan"
    bench.require(departure(host, coupling, plan) <= _OWN_DISPLACEMENTS, rule)
    cost = float(np.sum(plan * host.cost_matrix()))
    rule = f"is approximate, so its objective must be its plan's cost; {OTHER_PROBLEM}"
    bench.require_close(coupling.objective, cost, rtol * cost, rule)


def _check_minimum(
    bench: Bench,
    host: ProjectedClouds,
    solver: Any,
    coupling: Coupling,
    plan: np.ndarray,
    *,
    is_finished: bool,
    rtol: float,
) -> None:
    """The plan minimises the objective that the solver reports, which is the squared cost plus what `reg` says."""
    reg = reg_of(solver)
    if reg:
        check_meaning_of_reg(bench, host, solver, reg)
    if is_finished:
        bench.require(coupling.warning is None, f"must solve a small problem, but warns: {coupling.warning}")
        _check_optimality(bench, host, coupling, plan)
        departed = departure(host, coupling, plan)
        if departed > _OWN_DISPLACEMENTS:
            check_squared_cost(bench, host, solver)
        _check_gradient(bench, host, solver, coupling, rtol)
        if reg and (departed < 1e-3 or entropic_reg(host, plan)):
            _check_regularisation(bench, host, solver, coupling, rtol / 20)
    at_small_reg = check_small_reg(bench, host, solver, reg) if reg else None
    if at_small_reg:
        marginal_shortfall(bench, host, at_small_reg, "must not lose mass by underflow at a small reg")
