"""Optimal transport on a line, where the optimal plan for any convex cost matches quantiles:

    W₂²(μ, ν) = ∫₀¹ |F⁻¹(t) − G⁻¹(t)|² dt,

for the distribution functions F and G of μ and ν.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._utils.backend import Array, asarray_like, at_most, cast, index_range, namespace, running_sum, widest_float
from .._utils.sorting import gather, rough_argsort, scatter_sum, unsort
from .sparse_plan import SparsePlan


def monotone_plan(x: Array, y: Array, a: Array, b: Array) -> SparsePlan:
    """The plan that matches the quantiles of the vectors x and y, whose weights are a and b."""
    xp = namespace(x)
    x_order = xp.argsort(x, stable=False)
    y_order = xp.argsort(y, stable=False)
    x_weights = xp.take(a, x_order)
    if a.shape == b.shape and xp.all(x_weights == xp.take(b, y_order)):
        return SparsePlan(x_order, y_order, x_weights)
    return stacked_monotone_plan(x_order, y_order, a, b, a.dtype)


def split_among_points(cells: np.ndarray, weights: np.ndarray, ends: np.ndarray, mass: np.ndarray) -> SparsePlan:
    """Match the points of each cell, as rows, with the plan's entries that end in that cell, as columns."""
    if np.array_equal(cells, np.arange(len(cells))):
        return SparsePlan(ends, np.arange(len(ends)), mass)
    points, entries, parts = monotone_plan(cells, ends, weights, mass)
    real = (cells[points] == ends[entries]) & (parts > 0) & (weights[points] > 0)  # the rest is rounding
    entries = entries[real]
    parts = parts[real]
    return SparsePlan(points[real], entries, parts * mass[entries] / np.bincount(entries, parts)[entries])


def stacked_line_costs(
    x: Array, y: Array, a: Array | None, b: Array | None, *, rough: bool = False, p: float = 2
) -> tuple[Array, Array, Array]:
    """Wₚᵖ along the last axis of x and y, and 1/p times its gradients in both. Nothing is read from the device.

    a and b are None for equal weights. A `rough` sort is faster, and good enough for a search.
    """
    xp = namespace(x)
    n = x.shape[-1]
    m = y.shape[-1]
    x_order, y_order = (rough_argsort(each) if rough else xp.argsort(each, axis=-1, stable=False) for each in (x, y))
    if a is None and b is None and n == m:  # the plan is a permutation
        gaps = gather(x, x_order) - gather(y, y_order)
        pulls = _signed_power(gaps, p - 1) / n
        return xp.sum(pulls * gaps, axis=-1), unsort(pulls, x_order), unsort(-pulls, y_order)

    plan = stacked_monotone_plan(x_order, y_order, a, b, x.dtype if rough else widest_float(x))
    gaps = gather(x, plan.rows) - gather(y, plan.columns)
    pulls = cast(plan.mass, gaps.dtype) * _signed_power(gaps, p - 1)
    return xp.sum(pulls * gaps, axis=-1), scatter_sum(pulls, plan.rows, n), scatter_sum(-pulls, plan.columns, m)


def _signed_power(values: Array, exponent: float) -> Array:
    xp = namespace(values)
    return values if exponent == 1 else xp.sign(values) * xp.abs(values) ** exponent


def stacked_monotone_plan(x_order: Array, y_order: Array, a: Array | None, b: Array | None, dtype: Any) -> SparsePlan:
    """`monotone_plan` along the last axis. [0, 1] is cut at every level of F and of G, and each piece joins two points.

    The array API has no binary search for stacks, so the two lists of levels are merged by a sort.
    """
    xp = namespace(x_order)
    n = x_order.shape[-1]
    m = y_order.shape[-1]
    x_levels = _stacked_levels(x_order, a, dtype)
    y_levels = _stacked_levels(y_order, b, dtype)
    if a is not None or b is not None:  # otherwise all lines share their levels, and one merge serves them
        x_levels = xp.broadcast_to(x_levels, x_order.shape)
        y_levels = xp.broadcast_to(y_levels, y_order.shape)
    levels = xp.concat([x_levels, y_levels], axis=-1)
    merged = xp.argsort(levels, axis=-1, stable=True)
    cuts = gather(levels, merged)
    mass = xp.concat([cuts[..., :1], cuts[..., 1:] - cuts[..., :-1]], axis=-1)

    # The points that a piece joins are the first of each cloud whose levels have not yet passed.
    ends_a_row = cast(merged < n, merged.dtype)
    x_ranks = xp.cumulative_sum(ends_a_row, axis=-1) - ends_a_row
    y_ranks = index_range(n + m, x_ranks) - x_ranks
    shape = (*x_order.shape[:-1], n + m)
    rows = gather(x_order, xp.broadcast_to(at_most(x_ranks, n - 1), shape))
    columns = gather(y_order, xp.broadcast_to(at_most(y_ranks, m - 1), shape))
    return SparsePlan(rows, columns, mass)


def _stacked_levels(order: Array, weights: Array | None, dtype: Any) -> Array:
    if weights is None:
        n = order.shape[-1]
        return cast(index_range(n, order) + 1, dtype) / n
    levels = running_sum(cast(gather(weights, order), dtype))
    return levels / levels[..., -1:]


def midpoint_levels(count: int) -> np.ndarray:
    """The middles of `count` equal parts of [0, 1]."""
    return (np.arange(count) + 0.5) / count


def systematic_draws(weights: Array, count: int) -> Array:
    """`count` rows that stand for a weighted cloud with equal weights. Two such samples are matched by a plain sort."""
    xp = namespace(weights)
    levels = asarray_like(midpoint_levels(count), weights)
    return at_most(xp.searchsorted(running_sum(weights), levels), weights.shape[0] - 1)


def line_potential(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The Kantorovich potential f at the points x, for equal weights. It integrates f′(x) = 2 (x − T(x))."""
    order = np.argsort(x)
    sorted_x = x[order]
    ranks_in_y = ((np.arange(len(x)) + 0.5) * len(y) / len(x)).astype(int)
    displacements = sorted_x - np.sort(y)[ranks_in_y]
    potential = np.zeros(len(x))
    potential[order[1:]] = np.cumsum(np.diff(sorted_x) * (displacements[1:] + displacements[:-1]))  # trapezoids
    return potential
