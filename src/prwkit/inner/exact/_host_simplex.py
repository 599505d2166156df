"""Exact OT on NumPy arrays, min Σ πᵢⱼ Cᵢⱼ over the plans π, by the way that is fastest for their shape.

benchmarks/exact.py shows where each way wins.
"""

from __future__ import annotations

import numpy as np

from ..._base._limits import MULTISCALE_DIMENSIONS
from ..._numerics._clouds import ProjectedClouds
from ..._numerics._line import split_among_points
from ..._numerics._sparse_plan import SparsePlan
from ._multiscale import solve_multiscale
from ._pot_simplex import HostPlan
from ._pricing import squared_distances
from ._reduced import RESOLVED_RANGE, solve_matrix
from ._shortlist import SHORTLIST_LENGTH, sharp_potential, solve_by_shortlist

_SHORTLIST_FROM = 90_000  # entries of the cost matrix
_MULTISCALE_FROM = 125_000  # likewise, times k⁴, since its bounds rule out less in more dimensions
_WIDE_FROM = 300  # dimensions, from which it is cheaper to store the costs than to compute them in each pass


def is_multiscale(n: int, m: int, k: int) -> bool:
    """Whether the solve goes from coarse to fine, in memory that is linear in the points."""
    return k <= MULTISCALE_DIMENSIONS and n * m >= _MULTISCALE_FROM * k**4 and min(n, m) > 4 * SHORTLIST_LENGTH


def solve_exactly(clouds: ProjectedClouds, hint: np.ndarray | None) -> HostPlan:
    """`hint` is a potential at the points y. It changes the time, never the value."""
    n, m = clouds.shape
    if is_multiscale(n, m, clouds.k):
        return _solve_distinct(clouds, hint)
    if n * m >= _SHORTLIST_FROM and min(n, m) > 4 * SHORTLIST_LENGTH and clouds.k <= _WIDE_FROM:
        hint = sharp_potential(clouds, hint)
        plan = solve_by_shortlist(clouds, hint)
        if plan is not None:
            return plan
    return solve_matrix(clouds.a, clouds.b, _accurate_costs(clouds), hint)


def _solve_distinct(clouds: ProjectedClouds, hint: np.ndarray | None) -> HostPlan:
    """Equal points are solved as one, since each would list the same few partners."""
    x_firsts, x_groups = _groups(clouds.x)
    y_firsts, y_groups = _groups(clouds.y)
    if (len(x_firsts), len(y_firsts)) == clouds.shape:
        return solve_multiscale(clouds, hint)
    a = np.bincount(x_groups, clouds.a)
    b = np.bincount(y_groups, clouds.b)
    distinct = ProjectedClouds(clouds.x[x_firsts], clouds.y[y_firsts], a, b)
    arcs, f, g = solve_exactly(distinct, None if hint is None else hint[y_firsts])
    rows, entries, mass = split_among_points(x_groups, clouds.a, arcs.rows, arcs.mass)
    columns, parts, mass = split_among_points(y_groups, clouds.b, arcs.columns[entries], mass)
    return HostPlan(SparsePlan(rows[parts], columns, mass), f[x_groups], g[y_groups])


def _groups(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One place for each distinct point, and each point's number among them."""
    if np.all(np.diff(np.sort(points[:, 0])) > 0):  # a quick check, which is mostly enough
        return np.arange(len(points)), np.arange(len(points))
    _, firsts, groups = np.unique(points, axis=0, return_index=True, return_inverse=True)
    return firsts, groups.ravel()


def _accurate_costs(clouds: ProjectedClouds) -> np.ndarray:
    """A matrix product is far faster in many dimensions, but it rounds small costs away."""
    if clouds.k > _WIDE_FROM:
        cost = clouds.cost_matrix()
        if cost.min(axis=1).mean() >= cost.max() / RESOLVED_RANGE:
            return cost
    return squared_distances(clouds.x, clouds.y)
