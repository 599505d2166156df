"""Exact OT in many dimensions, by POT's simplex. Large clouds get column generation, in a form that is prwkit's own:

1. A few Sinkhorn iterations give approximate potentials f and g.
2. The simplex runs on a shortlist: each point's few arcs of lowest reduced cost Cᵢⱼ − fᵢ − gⱼ.
3. Its own potentials are checked against every arc. If none has a negative reduced cost, the plan is optimal for the
   full problem. Otherwise the shortlist grows, and step 2 is repeated.
"""

from __future__ import annotations

import math

import numpy as np

from ..._transport.clouds import ProjectedClouds, reach
from ..._transport.line import monotone_plan
from ..entropic._sinkhorn import Sinkhorn
from ._pot_simplex import HostPlan
from ._pricing import arc_costs, cheapest_arcs, lowest_unlisted, squared_distances
from ._reduced import RESOLVED_RANGE, solve_matrix, solve_on_listed, union

_SHORTLIST_LENGTH = 14  # arcs for each point, in each round
_SHORTLIST_ROUNDS = 8
_SHORTLIST_FROM = 90_000  # entries of the cost matrix
_WIDE_FROM = 300  # dimensions, from which it is cheaper to store the costs than to compute them in each pass


def solve_in_many_dimensions(clouds: ProjectedClouds, hint: np.ndarray | None) -> HostPlan:
    """`hint` is a potential at the points y. It changes the time, never the value."""
    n, m = clouds.shape
    if n * m >= _SHORTLIST_FROM and min(n, m) > 4 * _SHORTLIST_LENGTH and clouds.k <= _WIDE_FROM:
        hint = _sharp_potential(clouds, hint)
        plan = _solve_by_shortlist(clouds, hint)
        if plan is not None:
            return plan
    return solve_matrix(clouds.a, clouds.b, _accurate_costs(clouds), hint)


def _accurate_costs(clouds: ProjectedClouds) -> np.ndarray:
    """A matrix product is far faster in many dimensions, but it rounds small costs away."""
    if clouds.k > _WIDE_FROM:
        cost = clouds.cost_matrix()
        if cost.min(axis=1).mean() >= cost.max() / RESOLVED_RANGE:
            return cost
    return squared_distances(clouds.x, clouds.y)


def _sharp_potential(clouds: ProjectedClouds, hint: np.ndarray | None) -> np.ndarray:
    """A few Sinkhorn iterations save whole rounds of the simplex. In many dimensions, one `reg` resolves the points."""
    return Sinkhorn(reg=clouds.default_reg / 2, max_iter=60).solve(clouds, hint, tol=3e-3).potential()


def _solve_by_shortlist(clouds: ProjectedClouds, g: np.ndarray) -> HostPlan | None:
    """None if column generation does not converge."""
    n, m = clouds.shape
    feasible = monotone_plan(clouds.x[:, 0], clouds.y[:, 0], clouds.a, clouds.b)  # so that the shortlist holds a plan
    listed = feasible.rows * m + feasible.columns
    doubtful_rows = np.arange(n)
    f = None
    previous_cost = math.inf
    for _ in range(_SHORTLIST_ROUNDS):
        from_x = cheapest_arcs(clouds.x[doubtful_rows], clouds.y, g, _SHORTLIST_LENGTH)
        if f is None:
            f = from_x.lowest
        from_y = cheapest_arcs(clouds.y, clouds.x, f, _SHORTLIST_LENGTH)
        listed = union(listed, doubtful_rows[from_x.rows] * m + from_x.columns, from_y.columns * m + from_y.rows)

        plan, largest_cost = solve_on_listed(clouds, listed, f, g, reach(clouds))
        _, f, g = plan
        cost = float(plan.arcs.mass @ arc_costs(clouds, plan.arcs.rows, plan.arcs.columns))

        # By weak duality, the other arcs can save at most this much in each row.
        was_capped = largest_cost < reach(clouds)
        savings = np.maximum(f - lowest_unlisted(clouds, g, listed, by_differences=was_capped), 0)
        if clouds.a @ savings <= 1e-10 * cost + 1e-13 * largest_cost:
            return plan
        if 1.05 * cost < previous_cost < math.inf:  # the potentials were far off, so more rounds would be slow
            break
        previous_cost = cost
        doubtful_rows = np.flatnonzero(savings > 0)
    return None
