"""Exact OT by column generation on all n · m arcs, in a form that is prwkit's own:

1. A few Sinkhorn iterations give approximate potentials f and g.
2. The simplex runs on a shortlist: each point's few arcs of lowest reduced cost Cᵢⱼ − fᵢ − gⱼ.
3. Its own potentials are checked against every arc. If none has a negative reduced cost, the plan is optimal for the
   full problem. Otherwise the shortlist grows, and step 2 is repeated.
"""

from __future__ import annotations

import math

import numpy as np

from ..._numerics._clouds import ProjectedClouds, reach
from ..._numerics._line import monotone_plan
from ..entropic._sinkhorn import Sinkhorn
from ._pot_simplex import HostPlan
from ._pricing import arc_costs, cheapest_arcs, lowest_unlisted
from ._reduced import solve_on_listed, union

SHORTLIST_LENGTH = 14  # arcs for each point, in each round
_SHORTLIST_ROUNDS = 8


def sharp_potential(clouds: ProjectedClouds, g: np.ndarray | None) -> np.ndarray:
    """Potentials that resolve single points. Their few Sinkhorn iterations save whole rounds of the simplex."""
    # The squared distance between neighbouring points falls as n^(−2/k).
    finest = clouds.default_reg * min(200 * max(clouds.shape) ** (-2 / clouds.k), 0.5)
    schedule = []
    if g is None and clouds.k <= 4:
        schedule.append(clouds.default_reg)
    if 7 * finest < clouds.default_reg:
        schedule.append(3.5 * finest)
    for reg in [*schedule, finest]:
        g = Sinkhorn(reg=reg, max_iter=60).solve(clouds, g, tol=3e-3).potential()
    assert g is not None
    return g


def solve_by_shortlist(clouds: ProjectedClouds, g: np.ndarray) -> HostPlan | None:
    """None if column generation does not converge."""
    n, m = clouds.shape
    feasible = monotone_plan(clouds.x[:, 0], clouds.y[:, 0], clouds.a, clouds.b)  # so that the shortlist holds a plan
    listed = feasible.rows * m + feasible.columns
    doubtful_rows = np.arange(n)
    f = None
    previous_cost = math.inf
    for _ in range(_SHORTLIST_ROUNDS):
        from_x = cheapest_arcs(clouds.x[doubtful_rows], clouds.y, g, SHORTLIST_LENGTH)
        if f is None:
            f = from_x.lowest
        from_y = cheapest_arcs(clouds.y, clouds.x, f, SHORTLIST_LENGTH)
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
