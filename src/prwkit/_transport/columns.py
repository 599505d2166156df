"""The cost of transport along each column of two centred clouds, by itself. `shift` is the gap between their means."""

from __future__ import annotations

import numpy as np

from .._utils.backend import Array, cast, index_range, indices_like, to_host, transpose, widest_float
from .._utils.memory import blocks
from .clouds import ProjectedClouds
from .line import stacked_line_costs, stacked_monotone_plan


def column_costs(clouds: ProjectedClouds, shift: Array) -> Array:
    """One for each column. The clouds may be a batch, and nothing is read from the device."""
    xp = clouds.xp
    n, m = clouds.shape
    x, y = transpose(clouds.x), transpose(clouds.y)
    if not clouds.equal_weights:
        return stacked_line_costs(x, y, clouds.a, clouds.b)[0] + shift**2

    # All columns share one plan between ranks. Sorting values is several times faster than finding their order.
    x, y = (xp.sort(xp.reshape(xp.reshape(each, (-1,)), each.shape), axis=-1, stable=False) for each in (x, y))
    if n == m:
        return xp.mean((x - y) ** 2, axis=-1) + shift**2
    rows, columns, mass = stacked_monotone_plan(index_range(n, x), index_range(m, x), None, None, widest_float(x))
    return (xp.take(x, rows, axis=-1) - xp.take(y, columns, axis=-1)) ** 2 @ cast(mass, x.dtype) + shift**2


def costliest_columns(clouds: ProjectedClouds, shift: Array, count: int) -> np.ndarray:
    """The places of the `count` columns that cost most, best first.

    No column costs more than under the plan a bᵀ. So they are sorted in that order, until none of the rest can win.
    """
    xp = clouds.xp
    ceilings = summed_variances(clouds) + to_host(shift) ** 2
    order = np.argsort(-ceilings, kind="stable")
    most = next(blocks(len(order), max(clouds.shape) // 4)).stop
    costs = np.zeros(0)
    while len(costs) < len(order) and (len(costs) < count or ceilings[order[len(costs)]] > np.sort(costs)[-count]):
        part = indices_like(order[len(costs) :][: min(max(count, 3 * len(costs)), most)], shift)
        x, y = (xp.take(each, part, axis=1) for each in (clouds.x, clouds.y))
        some = ProjectedClouds(x, y, clouds.a, clouds.b, equal_weights=clouds.equal_weights)
        costs = np.r_[costs, to_host(column_costs(some, xp.take(shift, part)))]
    return order[np.argsort(-costs, kind="stable")[:count]]


def summed_variances(clouds: ProjectedClouds) -> np.ndarray:
    """Of each column, in the two clouds."""
    sides = (clouds.x, clouds.a), (clouds.y, clouds.b)
    parts = (
        cast(cast(weights[rows], points.dtype) @ points[rows, :] ** 2, weights.dtype)
        for points, weights in sides
        for rows in blocks(*points.shape)
    )
    return to_host(sum(parts))
