"""Far rows that both clouds of a pair hold alike, such as a sentinel, found without a branch on a value.

Such a row stays where it is, and only scales down the others' mass. Left in, it would round them away. A single pair
drops those rows, in `Support`; the arrays of a batch cannot change their shapes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.backend import Array, at_least, cast, epsilon, full, namespace, smallest, transpose, widest_float
from ..._utils.limits import FAR_GAP
from ..._utils.repeats import row_keys
from ..._utils.sorting import gather, scatter_sum, unsort
from .pairs import Side

_FAR_ENOUGH = 4.0  # times the other points' radius on a line: from there on, no plan gains by moving a shared row


class FarRows(NamedTuple):
    in_x: Array  # B × n × 1, true for a far row
    in_y: Array  # B × m × 1
    centre: Array  # B × 1 × d: the mean of the rows that the clouds do not share, or 0 if no row is far

    def moved_in(self, x: Side, y: Side) -> tuple[Side, Side]:
        """Both sides about the centre, and with the far rows at it, where they hardly disturb a search."""
        xp = namespace(self.centre)
        zero = full(1, 0.0, self.centre)
        x, y = (
            side._replace(points=xp.where(is_far, zero, side.points - self.centre))
            for side, is_far in ((x, self.in_x), (y, self.in_y))
        )
        return x, y

    def drawn_in(self, x: Side, y: Side, on_x: Array, on_y: Array) -> tuple[Array, Array]:
        """Projections about the centre, with the far rows brought nearer. Rounding then costs nothing there."""
        xp = namespace(on_x)
        radii = []
        for side, projected, is_far in ((x, on_x, self.in_x), (y, on_y, self.in_y)):
            counts = ~transpose(is_far) & (side.all_weights > 0)
            radii.append(xp.max(xp.where(counts, xp.abs(projected), xp.zeros_like(projected)), axis=-1, keepdims=True))
        limit = _FAR_ENOUGH * xp.maximum(*radii)
        return xp.maximum(xp.minimum(on_x, limit), -limit), xp.maximum(xp.minimum(on_y, limit), -limit)


def may_share_rows(x: Side, y: Side) -> bool:
    """False only if no two rows agree in their first and last columns. Only NumPy is asked, since that is a read."""
    if not isinstance(x.points, np.ndarray):
        return True
    keys = np.concatenate([row_keys(side.points[..., [0, -1]]) for side in (x, y)], axis=1)
    keys.sort(axis=1)
    return bool(np.any(keys[:, 1:] == keys[:, :-1]))


def far_rows(x: Side, y: Side) -> FarRows:
    xp = namespace(x.points)
    n = x.points.shape[1]
    pooled = xp.concat([x.points, y.points], axis=1)
    wide = widest_float(pooled)
    shape = (pooled.shape[0], 1, -1)
    a, b = (xp.broadcast_to(_wide_weights(side, wide), (*shape[:2], side.points.shape[1])) for side in (x, y))
    is_shared = _is_shared(pooled, xp.concat([a, -b], axis=-1))

    unshared = cast(~is_shared, pooled.dtype) * cast(xp.concat([a, b], axis=-1), pooled.dtype)
    centre = unshared / at_least(xp.sum(unshared, axis=-1, keepdims=True), smallest(unshared)) @ pooled
    offsets = xp.abs(pooled - centre)
    distances = xp.reshape(xp.max(offsets, axis=-1), shape)
    radius = xp.max(xp.where(unshared > 0, distances, full(1, 0.0, pooled)), axis=-1, keepdims=True)
    is_far = transpose(is_shared & (distances / FAR_GAP > radius))
    centre = xp.where(xp.any(is_far, axis=1, keepdims=True), centre, full(1, 0.0, centre))
    return FarRows(is_far[:, :n, :], is_far[:, n:, :], centre)


def _wide_weights(side: Side, wide: object) -> Array:
    n = side.points.shape[1]
    return full(n, 1 / n, cast(side.points[:1, 0, 0], wide)) if side.weights is None else cast(side.weights, wide)


def _is_shared(pooled: Array, signed_weights: Array) -> Array:
    """B × 1 × (n + m): whether the copies of each row weigh as much in X as in Y."""
    xp = namespace(pooled)
    size = pooled.shape[1]
    hashes = row_keys(pooled)[:, None, :]
    order = xp.argsort(hashes, axis=-1, stable=False)
    hashes = gather(hashes, order)
    begins_group = xp.concat([hashes[..., :1] != hashes[..., :1], hashes[..., 1:] != hashes[..., :-1]], axis=-1)
    groups = xp.cumulative_sum(cast(begins_group, order.dtype), axis=-1) - cast(begins_group[..., :1], order.dtype)

    weights = gather(signed_weights, order)
    imbalance = gather(scatter_sum(weights, groups, size), groups)
    rounding = 64 * epsilon(weights) * gather(scatter_sum(xp.abs(weights), groups, size), groups)
    return unsort(rounding - xp.abs(imbalance), order) > 0
