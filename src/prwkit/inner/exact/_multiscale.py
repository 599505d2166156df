"""Exact OT in few dimensions and linear memory, from coarse cells to points, after Schmitzer (2016).

    give both clouds one covariance, and sort each along a k-d tree
    solve densely between about a hundred cells
    for each finer level of cells, down to single points:
        list the children of the coarse plan's arcs, which hold a plan, and each point's likely partners
        extend the potentials to first order, and sharpen them by Sinkhorn's iteration on the listed arcs
        run the simplex on those arcs, price all the others, list the cheap ones, and repeat

The last level ends only when weak duality proves its plan optimal. A good hint takes the place of the coarse levels.

B. Schmitzer. A sparse multiscale algorithm for dense optimal transport. J. Math. Imaging Vis. 56, 2016.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ..._base._status import report
from ..._numerics._bures import BuresPreconditioner
from ..._numerics._clouds import ProjectedClouds, reach
from ..._numerics._line import monotone_plan
from ..._numerics._sparse_plan import SparsePlan
from ._block_pricing import by_row_and_cost, cheap_arcs, local_planes, ranks_in_rows
from ._pot_simplex import HostPlan, interruptibly
from ._pricing import arc_costs, squared_distances
from ._reduced import solve_matrix, solve_on_listed, union
from ._sharpening import sharpened
from ._tree import cells_at, first_places, members, tree_order

_COARSEST_DEPTH = 6  # of the tree: 64 or 128 cells
_DEPTH_STEP = 2  # so that each level has four times the cells of the last
_PARTNERS = 12  # arcs that are listed for each point, to those nearest to where it is expected to go
_KEPT = 6  # arcs of each point that stay listed after an early round. The simplex is faster on fewer
_EARLY_ROUNDS = 3  # they also list arcs that are nearly cheap, since the potentials will move again
_COARSE_ROUNDS = 2  # a coarse plan need not be optimal. The second round pays where the map tears a cloud apart
_HINT_ROUGHNESS = 1.5  # a true potential has about 0.2. With more, the points have moved past their neighbours
_HINT_RANK = 8  # under a hint, a point's arcs are listed up to the cost of this one among its likely partners
_HINT_ERROR = 0.02  # in the marginals, after sharpening. With more, mass must travel far, and cells do that better
_LINEAR_SHARE = 1e-3  # of the spread. A smaller Bures distance is not worth the rounding of new coordinates
_GAP = 1e-10  # of the cost: what the arcs that are not listed may still save


class _Cells(NamedTuple):
    points: np.ndarray
    weights: np.ndarray
    of_point: np.ndarray  # the cell of each point of the whole cloud


def solve_multiscale(clouds: ProjectedClouds, hint: np.ndarray | None) -> HostPlan:
    aligned = BuresPreconditioner.fit(clouds, 0.0).apply(clouds)
    if clouds.spread - aligned.spread < _LINEAR_SHARE * clouds.spread:
        aligned = clouds
    f_offset = np.sum(clouds.x**2 - aligned.x**2, axis=1)
    g_offset = np.sum(clouds.y**2 - aligned.y**2, axis=1)
    x_order = tree_order(aligned.x)
    y_order = tree_order(aligned.y)
    ordered = ProjectedClouds(aligned.x[x_order], aligned.y[y_order], clouds.a[x_order], clouds.b[y_order])

    plan = None if hint is None else _from_hint(ordered, (hint - g_offset)[y_order])
    (rows, columns, mass), f, g = plan or _from_cells(ordered)
    f_offset[x_order] += f
    g_offset[y_order] += g
    return HostPlan(SparsePlan(x_order[rows], y_order[columns], mass), f_offset, g_offset)


def _from_cells(clouds: ProjectedClouds) -> HostPlan:
    finest = (max(clouds.shape) - 1).bit_length()
    coarsest, *depths = range(finest, min(_COARSEST_DEPTH - 1, finest - 1), -_DEPTH_STEP)[::-1]
    x = _cells(clouds.x, clouds.a, coarsest)
    y = _cells(clouds.y, clouds.b, coarsest)
    plan = interruptibly(lambda: solve_matrix(x.weights, y.weights, squared_distances(x.points, y.points)))
    for depth in depths:
        rows, columns, mass = plan.arcs
        moves = mass[:, None] * (x.points[rows] - y.points[columns])
        fine_x = _cells(clouds.x, clouds.a, depth)
        fine_y = _cells(clouds.y, clouds.b, depth)
        x_children, x_targets, _ = _refined(x, fine_x, plan.f, rows, moves)
        y_children, y_targets, g = _refined(y, fine_y, plan.g, columns, -moves)
        x = fine_x
        y = fine_y

        level = ProjectedClouds(x.points, y.points, x.weights, y.weights)
        inherited = x_children[rows][:, :, None] * len(y.points) + y_children[columns][:, None, :]
        listed = union(inherited.ravel(), _partners(_nearest(y.points, x_targets), _nearest(x.points, y_targets)))
        f, g, _ = sharpened(level, listed, g)
        listed = union(inherited.ravel(), _cheapest_listed(level, listed, f, g)[1])
        plan = _settled(level, listed, f, g, None if depth == finest else _COARSE_ROUNDS)
    return plan


def _from_hint(clouds: ProjectedClouds, g: np.ndarray) -> HostPlan | None:
    """None if the hint is too far off. The gradient of g at y is twice the displacement of y."""
    if not np.ptp(g) <= 8 * reach(clouds):
        return None  # no true potential varies by more than the costs
    slopes, roughness = local_planes(clouds.y, g)
    if roughness > _HINT_ROUGHNESS:
        return None

    n, m = clouds.shape
    y_targets = clouds.y - slopes / 2
    x_rows, x_columns, f = _cheapest_near(clouds.x, clouds.y, g, _nearest(y_targets, clouds.x))
    y_columns, y_rows, _ = _cheapest_near(clouds.y, clouds.x, f, _nearest(clouds.x, y_targets))
    in_order = monotone_plan(np.arange(n), np.arange(m), clouds.a, clouds.b)  # so that the list holds a plan
    listed = union(x_rows * m + x_columns, y_rows * m + y_columns, in_order.rows * m + in_order.columns)
    f, g, error = sharpened(clouds, listed, g)
    return _settled(clouds, listed, f, g, None) if error < _HINT_ERROR else None


def _cheapest_near(
    x: np.ndarray, y: np.ndarray, g: np.ndarray, likely: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows and columns of the cheapest arcs from x, and the c-transform of g. `likely` partners bound them."""
    reduced = np.sum((x[:, None] - y[likely]) ** 2, axis=2) - g[likely]
    reduced.sort(axis=1)
    limits = reduced[:, min(_HINT_RANK, likely.shape[1]) - 1]
    rows, columns, lowest = cheap_arcs(x, y, np.zeros(len(x)), g, limits, count=_PARTNERS)
    f = reduced[:, 0]
    np.minimum.at(f, rows, lowest)
    return rows, columns, f


def _cells(points: np.ndarray, weights: np.ndarray, depth: int) -> _Cells:
    of_point = cells_at(len(points), depth)
    if of_point[-1] == len(points) - 1:
        return _Cells(points, weights, of_point)
    mass = np.bincount(of_point, weights)
    return _Cells(_means(of_point, weights[:, None] * points, mass), mass, of_point)


def _means(groups: np.ndarray, weighted_rows: np.ndarray, mass: np.ndarray) -> np.ndarray:
    sums = np.stack([np.bincount(groups, column, len(mass)) for column in weighted_rows.T], axis=1)
    return sums / np.maximum(mass, np.finfo(float).tiny)[:, None]


def _refined(
    coarse: _Cells, fine: _Cells, potential: np.ndarray, ends: np.ndarray, moves: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each coarse cell's children, where they are expected to go, and the potential on them to first order."""
    parents = np.zeros(len(fine.points), int)
    parents[fine.of_point] = coarse.of_point
    displacements = _means(ends, moves, coarse.weights)[parents]
    rise = 2 * np.sum((fine.points - coarse.points[parents]) * displacements, axis=1)
    return members(parents), fine.points - displacements, potential[parents] + rise


def _nearest(points: np.ndarray, queries: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree

    count = min(_PARTNERS, len(points))
    return KDTree(points, balanced_tree=False).query(queries, count)[1].reshape(-1, count)


def _partners(of_x: np.ndarray, of_y: np.ndarray) -> np.ndarray:
    """As arcs."""
    n = len(of_x)
    m = len(of_y)
    return np.concatenate([(np.arange(n)[:, None] * m + of_x).ravel(), (of_y * m + np.arange(m)[:, None]).ravel()])


def _settled(clouds: ProjectedClouds, listed: np.ndarray, f: np.ndarray, g: np.ndarray, rounds: int | None) -> HostPlan:
    """Column generation. Without a limit it ends too, since after the early rounds the list only grows."""
    n, m = clouds.shape
    for number in itertools.count(1):
        report(f"exact transport of {n:,} × {m:,} points, round {number}")
        plan, largest_cost = solve_on_listed(clouds, listed, f, g, largest=float(np.ptp(g)))
        arcs, f, g = plan
        if number == rounds:
            break

        limits = np.zeros(n)
        kept = listed
        if number <= _EARLY_ROUNDS:
            limits, cheapest = _cheapest_listed(clouds, listed, f, g)
            kept = np.concatenate([cheapest, arcs.rows.astype(np.int64) * m + arcs.columns])
        cost = arcs.mass @ arc_costs(clouds, arcs.rows, arcs.columns)
        negligible = _GAP * cost + 1e-14 * largest_cost  # so that arcs that tie are not all listed
        rows, columns, reduced = cheap_arcs(clouds.x, clouds.y, f, g, limits - negligible, count=_PARTNERS + _KEPT)
        places = rows * m + columns

        # By weak duality, the other arcs can save about this much in each row. On a listed arc it is only rounding.
        is_new = listed[np.searchsorted(listed, places) % len(listed)] != places
        savings = np.zeros(n)
        np.maximum.at(savings, rows[is_new], -reduced[is_new])
        if clouds.a @ savings <= negligible:
            break
        listed = union(kept, places)
    return plan


def _cheapest_listed(
    clouds: ProjectedClouds, listed: np.ndarray, f: np.ndarray, g: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The few cheapest listed arcs of each point, and first the highest reduced cost among those of each row."""
    rows, columns = np.divmod(listed, clouds.shape[1])
    reduced = arc_costs(clouds, rows, columns) - f[rows] - g[columns]
    orders = ((ends, by_row_and_cost(ends, reduced)) for ends in (rows, columns))
    of_rows, of_columns = (order[ranks_in_rows(ends[order]) < _KEPT] for ends, order in orders)
    limits = np.maximum.reduceat(np.maximum(reduced[of_rows], 0), first_places(rows[of_rows]))
    return limits, listed[np.concatenate([of_rows, of_columns])]
