"""Clouds about their means, without a loss of digits to a large offset."""

from __future__ import annotations

from typing import Any

from .backend import (
    Array,
    cast,
    device,
    full,
    ignore_overflow,
    namespace,
    smallest,
)
from .memory import blocks
from .validation import Measures
from .weightless import with_weight

_COMPACT_FROM = 2**23  # entries; larger clouds stay in float32 if they came in it


def centred(measures: Measures) -> tuple[Array, Array, Array, Array, Array]:
    """The fields of a `Problem`."""
    xp = namespace(measures.X)
    X, a = with_weight(measures.X, measures.a)
    Y, b = with_weight(measures.Y, measures.b)
    with ignore_overflow():
        x_mean = _mean(X, a)
        y_mean = _mean(Y, b)

    is_large = (X.shape[0] + Y.shape[0]) * X.shape[1] >= _COMPACT_FROM
    may_be_compact = is_large and _fits_float32(X) and _fits_float32(Y)
    for dtype in [xp.float32, a.dtype] if may_be_compact else [a.dtype]:
        with ignore_overflow():
            centred_x, x_rest = _centre(X, a, x_mean, dtype)
            centred_y, y_rest = _centre(Y, b, y_mean, dtype)
            shift = (x_mean - y_mean) + (x_rest - y_rest)
        size = max(map(_largest_entry, (centred_x, centred_y, shift)))
        limit = _largest_scale(centred_x)
        if size == 0 or 1 / limit < size < limit:
            return centred_x, centred_y, a, b, shift
    raise ValueError(f"X and Y vary on a scale of {size:.0e}, which is too extreme to square. Rescale them.")


def _largest_scale(like: Array) -> float:
    """Fourth powers appear in the norm of the gradient, and must not overflow."""
    return smallest(like) ** -0.2


def _largest_entry(array: Array) -> float:
    xp = namespace(array)
    return max(abs(float(xp.min(array))), abs(float(xp.max(array))))


def check_scale(cloud: Array, weights: Array, name: str) -> None:
    """Refuse in advance a cloud that would be too large for any problem."""
    points, _ = with_weight(cloud, weights)
    if namespace(points).isdtype(points.dtype, "real floating"):
        size = _largest_entry(points)
        if size >= _largest_scale(weights):
            raise ValueError(f"{name} has values of {size:.0e}, which is too extreme to square. Rescale it.")


def _fits_float32(cloud: Array) -> bool:
    xp = namespace(cloud)
    if xp.isdtype(cloud.dtype, "real floating"):
        return xp.finfo(cloud.dtype).bits <= 32
    return cloud.dtype == xp.bool or xp.iinfo(cloud.dtype).bits <= 16


def _mean(cloud: Array, weights: Array) -> Array:
    """Taken about a point of the cloud, so that a constant column gives exactly its constant."""
    origin = cast(cloud[int(namespace(weights).argmax(weights)), :], weights.dtype)
    return origin + sum(weights[rows] @ (cast(cloud[rows, :], weights.dtype) - origin) for rows in blocks(*cloud.shape))


def _centre(cloud: Array, weights: Array, mean: Array, dtype: Any) -> tuple[Array, Array]:
    """cloud − mean, and the rounding error of that mean, which matters when the offset is huge."""
    centred = namespace(cloud).empty(cloud.shape, dtype=dtype, device=device(cloud))
    rest = full(cloud.shape[1], 0.0, mean)
    for rows in blocks(*cloud.shape):
        block = cast(cloud[rows, :], mean.dtype) - mean
        rest += weights[rows] @ block
        centred[rows, :] = cast(block, dtype)
    if dtype == mean.dtype:
        centred -= rest
    return centred, rest
