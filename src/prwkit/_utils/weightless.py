"""Rows of weight 0, which take no part in a problem."""

from __future__ import annotations

from .backend import (
    Array,
    cast,
    namespace,
    smallest,
)


def has_weight(weights: Array) -> Array:
    """Which points take part. Weights near the underflow limit count as zero."""
    return weights > smallest(weights) ** 0.7


def restore_weightless(plan: Array, x_kept: Array, y_kept: Array) -> Array:
    """A dense plan with rows and columns of zeros for the points that were left out."""
    xp = namespace(plan)
    for kept in (x_kept, y_kept):
        if not xp.all(kept):
            counted = cast(kept, xp.int64)
            plan = xp.take(plan, (xp.cumulative_sum(counted) - 1) * counted, axis=0) * cast(kept, plan.dtype)[:, None]
        plan = plan.T
    return plan


def with_weight(cloud: Array, weights: Array) -> tuple[Array, Array]:
    xp = namespace(cloud)
    kept = has_weight(weights)
    if xp.all(kept):
        return cloud, weights
    rows = xp.nonzero(kept)[0]
    return xp.take(cloud, rows, axis=0), xp.take(weights, rows)
