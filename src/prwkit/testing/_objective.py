"""Checks for costs and penalties."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._distances.cost_function import checked_plan, defines, evaluate_cost
from .._transport.clouds import ProjectedClouds
from .._utils.backend import Array, asarray_like, is_array, to_host
from .._utils.validation import check_measures
from ..interfaces import Cost, Penalty
from ..stiefel import orthonormalize
from ._bench import Bench
from ._gradients import check_gradients, finite_output, same_value_within


def check_cost(
    part: Cost | str, *, like: Array | None = None, rtol: float = 0.01, clouds: tuple[Any, Any, Any, Any] | None = None
) -> None:
    """Check that the value is finite and that both gradients match finite differences within `rtol`, at k = 1, 2 and 3.

    A cost may refuse some of these k with ValueError. If it keeps a warm start, that must not change the value. If it
    gives a plan, that must have no negative entry. If it does not rely on its rows, their order must not matter.

    Parameters
    ----------
    part : Part or str
        An instance of the part to check, or its name.
    like : array, optional
        An array of the library, device and dtype to check on. By default it is NumPy's float64.
    rtol : float
        The relative error that is allowed in a gradient.
    clouds : (x, y, a, b), optional
        Projected clouds to check on instead, for a cost that depends on the order of the rows. Weights of None are
        uniform.

    Raises
    ------
    AssertionError
        At the first property that fails. The message says which.
    """
    if clouds is not None:
        if not isinstance(clouds, tuple | list) or len(clouds) != 4:
            raise TypeError("clouds must be (x, y, a, b): two projected clouds, and their weights or None.")
        own = check_measures(*clouds)
        arrays = [to_host(each).astype(float) for each in (own.X, own.Y, own.a, own.b)]
        with Bench("costs", part, asarray_like([0.0], own.a, own.dtype) if like is None else like) as bench:
            _check_cost_on(bench, ProjectedClouds(*arrays), rtol)
        return

    with Bench("costs", part, like) as bench:
        refusals = []
        for k in (1, 2, 3):
            host = _example(bench.rng, k)
            try:
                bench.part.evaluate(*map(bench.array, (host.x, host.y, host.a, host.b)))
            except ValueError as refusal:
                refusals.append(refusal)
                continue
            _check_cost_on(bench, host, rtol)
        remedy = "if it needs its own rows, pass clouds=(x, y, a, b)"
        bench.require_some_k(refusals, f"; {remedy}")


def _example(rng: np.random.Generator, k: int) -> ProjectedClouds:
    x = 1.5 * rng.standard_normal((13, k)) + 1
    y = rng.uniform(-2, 1, (10, k))
    return ProjectedClouds(x, y, rng.dirichlet(np.full(13, 5.0)), rng.dirichlet(np.full(10, 5.0)))


def _check_cost_on(bench: Bench, host: ProjectedClouds, rtol: float) -> None:
    cost = bench.part
    x, y, a, b = map(bench.array, (host.x, host.y, host.a, host.b))
    check_gradients(bench, lambda x, y: cost.evaluate(x, y, a, b), {"grad_x": host.x, "grad_y": host.y}, rtol)
    value, gradients = finite_output(bench, cost.evaluate(x, y, a, b), {"grad_x": x, "grad_y": y})
    pulls = (np.abs(to_host(each) * points).sum() for each, points in zip(gradients, (host.x, host.y), strict=True))
    allowed = same_value_within(bench, value, float(sum(pulls)))

    _, from_nearby = evaluate_cost(cost, ProjectedClouds(1.05 * x, y, a, b), None)
    clouds = ProjectedClouds(x, y, a, b)
    output, warm_start = evaluate_cost(cost, clouds, from_nearby)
    bench.require_close(float(output[0]), value, allowed, "must reach the same value from a warm start")

    plan = checked_plan(cost, clouds, warm_start)
    if plan is not None:
        least = to_host(plan).min() if is_array(plan) else plan.tocoo().data.min(initial=0.0)
        bench.require(least >= 0, "must give a plan without negative entries")

    if defines(cost, "relies_on_rows") and not cost.relies_on_rows:
        order = bench.rng.permutation(len(host.a))
        shuffled = cost.evaluate(bench.array(host.x[order]), y, bench.array(host.a[order]), b)[0]
        bench.require_close(
            float(shuffled), value, allowed, "sets relies_on_rows = False, so their order must not matter"
        )


def check_penalty(part: Penalty | str, *, like: Array | None = None, rtol: float = 0.01, d: int = 7) -> None:
    """Check that the value is finite, and that the gradient matches finite differences within `rtol`, for d × k U.

    Parameters
    ----------
    part : Part or str
        An instance of the part to check, or its name.
    like : array, optional
        An array of the library, device and dtype to check on. By default it is NumPy's float64.
    rtol : float
        The relative error that is allowed in a gradient.
    d : int
        The number of rows of U.

    Raises
    ------
    AssertionError
        At the first property that fails. The message says which.
    """
    with Bench("penalties", part, like) as bench:
        for k in range(1, min(d, 3) + 1):
            check_gradients(
                bench, bench.part.evaluate, {"gradient": orthonormalize(bench.rng.standard_normal((d, k)))}, rtol
            )
