"""What must hold for any data. Each invariant is called like a plain check, and Hypothesis draws its data.

An inner solver or a cost may refuse a problem with ValueError. Its plain check shows that it does not refuse all.
"""

from __future__ import annotations

import dataclasses
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from .._distances.prw import prw
from .._transport.clouds import ProjectedClouds
from .._utils.backend import Array, cast, namespace, to_host
from .._utils.validation import check_measures
from .._utils.warnings import ConvergenceWarning
from ..costs import Regularized as RegularizedCost
from ..engine import Iterate, TransportFunction
from ..engine._part_errors import checked_starts
from ..inner import Regularized
from ..interfaces import Problem, Progress, Regularizer
from ..methods import Solver
from ..stiefel import projection
from ..stopping import MaxIterations
from ._bench import Bench, blamed
from ._gradients import finite_output
from ._inner import check_plan, has_plan, marginal_shortfall
from ._retraction import check_step
from .strategies import DrawnProblem, problems, subspaces, tangents

_STEPS = 3
_SLACK_OF_BOUND = 1.02  # for a solver that bins the points, and so moves them a little


def _invariant(body: Callable[..., None]) -> Callable[..., None]:
    """From body(bench, draw, **options), the function (part, like, **options) that tries it on many draws."""

    def check(part: Any, like: Array | None = None, **options: Any) -> None:
        @settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
        @given(st.data())
        def holds(data: st.DataObject) -> None:
            with Bench(None, part, like) as bench, warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                body(bench, data.draw, **options)

        holds()

    check.__name__ = body.__name__
    return check


@_invariant
def stays_on_the_manifold(bench: Bench, draw: st.DrawFn, **_: Any) -> None:
    d = draw(st.integers(1, 6))
    U = draw(subspaces(d, draw(st.integers(1, d)), stacks=bench.part.accepts_stacks))
    check_step(bench, U, draw(tangents(U)))


@_invariant
def steps_keep_u_orthonormal(bench: Bench, draw: st.DrawFn, **_: Any) -> None:
    solver = Solver(ascent=bench.given, stop=MaxIterations(_STEPS))
    _require_orthonormal_run(bench, solver, draw(problems()))


@_invariant
def iterates_are_orthonormal(bench: Bench, draw: st.DrawFn, **_: Any) -> None:
    _require_orthonormal_run(bench, bench.given, draw(problems()))


@_invariant
def starts_are_orthonormal(bench: Bench, draw: st.DrawFn, **_: Any) -> None:
    """As a climb gets them. An initializer need only give full rank, but also where the clouds have less."""
    drawn = draw(problems())
    starts = checked_starts(bench.part, _problem(bench, drawn), drawn.k, bench.rng)
    with blamed():
        for U in itertools.islice(starts, 4):
            bench.require_orthonormal(to_host(U), "must give starts")


@_invariant
def stops_a_settled_run(bench: Bench, draw: st.DrawFn, **_: Any) -> None:
    """By itself, with no limit beside it."""
    drawn = draw(problems())
    problem = _problem(bench, drawn)
    point = Solver(inner="network_simplex").objective(problem).evaluate(_subspace(bench, draw, drawn))
    if point.value > 0:  # at 0, no relative change is defined
        flat = dataclasses.replace(point, gradient=0 * point.gradient)
        stop = bench.part.check(Progress(10**12, flat, flat, [flat.value] * 10_000, 1e12))
        bench.require(stop and stop.message, "must stop a run that has long settled, and say why")


@_invariant
def plans_are_feasible(bench: Bench, draw: st.DrawFn, **_: Any) -> None:
    drawn = draw(problems())
    x, y, a, b = _projected(draw, drawn)
    x, y, a, b = x[a > 0], y[b > 0], a[a > 0], b[b > 0]  # as a solver gets them
    host = ProjectedClouds(x - a @ x, y - b @ y, a, b)
    if host.spread <= 1e-9 * _max_cost(drawn):
        return
    clouds = ProjectedClouds(*map(bench.array, (host.x, host.y, a, b)))
    try:
        coupling = _inner_solver(bench).calibrate(clouds).solve(clouds, None, draw(st.sampled_from([1e-6, 0.3])))
    except ValueError:
        return
    if has_plan(coupling):
        check_plan(bench, host, coupling, marginal_shortfall(bench, host, coupling))


@_invariant
def gradient_is_bounded(bench: Bench, draw: st.DrawFn, **_: Any) -> None:
    """Each term 2 z zᵀ U of the gradient has a norm of at most 2 |z|², and its tangent part of at most |z|²."""
    drawn = draw(problems())
    _require_bounded_gradient(bench, drawn, _subspace(bench, draw, drawn))

    # From the origin to ±z, every cost is ‖C‖∞. One bound is then reached along z, and the other at 45° to it.
    z, across = draw(subspaces(3, 2)).T
    tight = DrawnProblem(np.zeros((1, 3)), np.array([z, -z]), np.ones(1), np.full(2, 0.5), 1)
    for u in (z, (z + across) / 2**0.5):
        _require_bounded_gradient(bench, tight, _doubled(bench.array(u[:, None])))


@_invariant
def cost_is_finite(bench: Bench, draw: st.DrawFn, clouds: Any = None, **_: Any) -> None:
    """Also where points coincide, at which a distance has no derivative."""
    shape = None if clouds is None else (len(clouds[0]), len(clouds[1]))
    x, y, a, b = _projected(draw, draw(problems(shape=shape)))
    if not bench.part.relies_on_rows:
        x, y, a, b = x[a > 0], y[b > 0], a[a > 0], b[b > 0]
    x, y, a, b = (_doubled(bench.array(each)) for each in (x, y, a, b))
    try:
        output = bench.part.evaluate(x, y, a / namespace(a).sum(a), b / namespace(b).sum(b))
    except ValueError:
        return
    finite_output(bench, output, {"grad_x": x, "grad_y": y})


@_invariant
def penalty_is_finite(bench: Bench, draw: st.DrawFn, d: int = 7, **_: Any) -> None:
    """Also where rows of U are zero."""
    U = bench.array(draw(subspaces(d, draw(st.integers(1, min(d, 3))))))
    finite_output(bench, bench.part.evaluate(U), {"gradient": U})


@_invariant
def regularized_plans_are_feasible(bench: Bench, draw: st.DrawFn, shape: tuple[int, int] = (30, 20), **_: Any) -> None:
    """Also with rows and columns of zeros, which points of no weight have."""
    host = ProjectedClouds(*_projected(draw, draw(problems(shape=shape))))
    # A reg as large as the costs and as the regularizer's slopes makes the solve quick.
    sharp_plan = bench.rng.dirichlet(np.full(np.prod(shape), 0.1)).reshape(shape)
    slope = to_host(bench.part.gradient(bench.array(0.99 * sharp_plan + 0.01 / sharp_plan.size)))
    cost = RegularizedCost(bench.part, reg=float(host.spread + np.abs(slope).max()) or 1.0)
    x, y, a, b = (_doubled(bench.array(each)) for each in (host.x, host.y, host.a, host.b))
    try:
        plan = to_host(cost.plan_from(x, y, a / namespace(a).sum(a), b / namespace(b).sum(b), None))
    except ValueError as error:
        raise AssertionError(str(error)) from error
    sums = np.r_[plan.sum(axis=1), plan.sum(axis=0)]
    bench.require_close(sums, np.r_[host.a, host.b], 1e-6, "must lead to a plan with the marginals a and b")


INVARIANTS: dict[str, list[Callable[..., None]]] = {
    "retractions": [stays_on_the_manifold],
    "inner_solvers": [plans_are_feasible, gradient_is_bounded],
    "ascent_rules": [steps_keep_u_orthonormal],
    "stopping_criteria": [stops_a_settled_run],
    "regularizers": [plans_are_feasible, gradient_is_bounded],
    "initializers": [starts_are_orthonormal],
    "methods": [iterates_are_orthonormal],
    "costs": [cost_is_finite],
    "penalties": [penalty_is_finite],
    "plan_regularizers": [regularized_plans_are_feasible],
}


def _require_orthonormal_run(bench: Bench, method: Any, drawn: DrawnProblem) -> None:
    seen: list[Array] = []

    def after_a_few(iterate: Iterate) -> bool:
        seen.append(iterate.U)
        return len(seen) > _STEPS

    with blamed():
        result = prw(*map(bench.array, drawn[:4]), k=drawn.k, method=method, callback=after_a_few)
    for U in (*seen, result.U):
        bench.require_orthonormal(to_host(U), "must record and return matrices")


def _require_bounded_gradient(bench: Bench, drawn: DrawnProblem, U: Array) -> None:
    problem = _problem(bench, drawn)
    max_cost = _max_cost(drawn)
    if problem.project(U).spread <= 1e-9 * max_cost:
        return
    try:
        found = TransportFunction(problem, _inner_solver(bench)).evaluate(U, None, 1e-6)
    except ValueError:
        return
    if found.coupling is not None and found.coupling.warning:
        return
    gradient = to_host(found.gradient)
    allowed = _SLACK_OF_BOUND * max_cost
    bench.require(np.linalg.norm(gradient) <= 2 * allowed, "must give a gradient of norm at most 2 ‖C‖∞")
    riemannian = projection(to_host(U), gradient)
    bench.require(np.linalg.norm(riemannian) <= allowed, "must give a Riemannian gradient of norm at most ‖C‖∞")


def _inner_solver(bench: Bench) -> Any:
    return Regularized(bench.part) if isinstance(bench.part, Regularizer) else bench.part


def _problem(bench: Bench, drawn: DrawnProblem) -> Problem:
    return Problem.from_measures(check_measures(*map(bench.array, drawn[:4])))


def _doubled(array: Array) -> Array:
    """A search works in double precision, whatever the data's."""
    return cast(array, namespace(array).float64)


def _subspace(bench: Bench, draw: st.DrawFn, drawn: DrawnProblem) -> Array:
    return _doubled(bench.array(draw(subspaces(drawn.X.shape[1], drawn.k))))


def _projected(draw: st.DrawFn, drawn: DrawnProblem) -> tuple[np.ndarray, ...]:
    U = draw(subspaces(drawn.X.shape[1], drawn.k))
    return drawn.X @ U, drawn.Y @ U, drawn.a, drawn.b


def _max_cost(drawn: DrawnProblem) -> float:
    """‖C‖∞."""
    return float(np.max(np.sum((drawn.X[:, None] - drawn.Y) ** 2, axis=-1)))
