"""The simplex on all arcs or on a list of them, with small costs resolved beside huge ones.

It is given the reduced costs Cᵢⱼ − fᵢ − gⱼ of approximate potentials. That changes no plan, but its first pivots are
then so good that it ends several times sooner. An arc is named by its place i · m + j in the cost matrix.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._transport.clouds import ProjectedClouds
from ._pot_simplex import HostPlan, simplex
from ._pricing import arc_costs

RESOLVED_RANGE = 1e5  # of the largest cost to the largest in use


def solve_matrix(a: np.ndarray, b: np.ndarray, cost: np.ndarray, g: np.ndarray | None = None) -> HostPlan:
    """For any matrix of costs that are not negative. `g` is a hint."""
    if g is None or np.ptp(g) > cost.max():  # no true potential varies by more than the costs
        g = np.zeros(cost.shape[1])
    reduced = cost - g
    f = reduced.min(axis=1)
    reduced -= f[:, None]
    plan = simplex(a, b, reduced)
    plan, _ = _resolve_small_costs(
        a,
        b,
        HostPlan(plan.arcs, plan.f + f, plan.g + g),
        float(cost.max()),
        costs_of=lambda rows, columns: cost[rows, columns],
        capped=partial(np.minimum, cost),
    )
    return plan


def union(*places: np.ndarray) -> np.ndarray:
    """Sorted, and without repeats. A plain sort is faster here than the hashing of np.unique."""
    merged = np.sort(np.concatenate(places))
    return merged[np.diff(merged, prepend=-1) > 0]


def solve_on_listed(
    clouds: ProjectedClouds, listed: np.ndarray, f: np.ndarray, g: np.ndarray, largest: float = 0.0
) -> tuple[HostPlan, float]:
    """The best plan on the listed arcs, and the largest cost that the simplex had to resolve, at least `largest`."""
    from scipy.sparse import coo_array

    rows, columns = np.divmod(listed, clouds.shape[1])
    cost = arc_costs(clouds, rows, columns)

    def on_arcs(values: np.ndarray) -> object:
        return coo_array((values, (rows, columns)), shape=clouds.shape)

    reduced = cost - f[rows] - g[columns]
    least = float(reduced.min())
    plan = simplex(clouds.a, clouds.b, on_arcs(reduced - least))
    return _resolve_small_costs(
        clouds.a,
        clouds.b,
        HostPlan(plan.arcs, plan.f + f + least, plan.g + g),
        max(largest, float(cost.max())),
        costs_of=partial(arc_costs, clouds),
        capped=lambda cap: on_arcs(np.minimum(cost, cap)),
    )


def _resolve_small_costs(
    a: np.ndarray,
    b: np.ndarray,
    plan: HostPlan,
    largest: float,
    *,
    costs_of: Callable[[np.ndarray, np.ndarray], np.ndarray],
    capped: Callable[[float], object],
) -> tuple[HostPlan, float]:
    """Solve again with the huge, unused costs capped, since beside them the simplex cannot tell small ones apart.

    A plan that is optimal for the capped costs and uses no capped arc is optimal for the true ones. The cap in force
    is returned with it.
    """

    def largest_in_use(plan: HostPlan) -> float:
        return float(costs_of(plan.arcs.rows, plan.arcs.columns).max())

    while 0 < largest_in_use(plan) < largest / RESOLVED_RANGE:
        cap = largest_in_use(plan) * math.sqrt(RESOLVED_RANGE)
        sharper = simplex(a, b, capped(cap))
        if largest_in_use(sharper) >= cap:
            break
        plan = sharper
        largest = cap
    return plan, largest
