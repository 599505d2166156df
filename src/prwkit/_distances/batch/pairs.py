"""A batch of pairs as one `Problem`. B is the number of pairs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from ..._utils.backend import Array, at_least, cast, full, namespace, smallest, transpose
from ...interfaces import Problem

_NARROW = 64  # dimensions


@dataclass(frozen=True, eq=False)
class Batch(Problem):
    """X and Y are B × n × d and B × m × d, a and b broadcast to B × 1 × n and B × 1 × m, and the shift is B × 1 × d.

    Rows of weight 0 lie at their cloud's centre.
    """

    _has_equal_weights: bool = False

    @cached_property
    def _columns(self) -> tuple[Array, Array]:
        """Contiguous for narrow clouds, where projecting is several times faster from that layout."""
        xp = self.xp
        if self.d > _NARROW:
            return transpose(self.X), transpose(self.Y)
        x, y = (xp.reshape(xp.reshape(each, (-1,)), each.shape) for each in map(transpose, (self.X, self.Y)))
        return x, y

    def in_unit_scale(self) -> Batch:
        """In float32, with a largest entry of 1 in each pair. The search then does not depend on the data's units."""
        xp = self.xp
        sizes = [xp.max(xp.abs(each), axis=(1, 2), keepdims=True) for each in (self.X, self.Y, self.shift)]
        size = at_least(xp.maximum(xp.maximum(sizes[0], sizes[1]), sizes[2]), smallest(self.shift))
        X, Y, shift = (cast(each / size, xp.float32) for each in (self.X, self.Y, self.shift))
        return replace(self, X=X, Y=Y, a=cast(self.a, xp.float32), b=cast(self.b, xp.float32), shift=shift)


class Side(NamedTuple):
    """One cloud of each pair, with finite points."""

    points: Array  # B × n × d
    weights: Any  # B × 1 × n, each summing to 1. None if all are equal

    @property
    def all_weights(self) -> Array:
        n = self.points.shape[1]
        return full(n, 1 / n, self.points) if self.weights is None else cast(self.weights, self.points.dtype)

    @property
    def means(self) -> Array:
        """B × 1 × d."""
        return (self.all_weights[None, None, :] if self.weights is None else self.all_weights) @ self.points


def checked_side(points: Array, weights: Array | None) -> tuple[Side, Array]:
    """The side, and which of its clouds are valid. The others, and rows of weight 0, are replaced by zeros."""
    xp = namespace(points)
    is_valid = xp.all(xp.isfinite(points), axis=(1, 2))
    takes_part = is_valid[:, None, None]
    if weights is not None:
        largest = xp.max(weights, axis=1, keepdims=True)
        is_valid = is_valid & xp.all(xp.isfinite(weights) & (weights >= 0) & (largest > 0), axis=1)
        weights = _normalised(xp.where(is_valid[:, None], weights / largest, xp.ones_like(weights))[:, None, :])
        takes_part = is_valid[:, None, None] & transpose(weights > 0)
    return Side(xp.where(takes_part, points, full(1, 0.0, points)), weights), is_valid


def _normalised(weights: Array) -> Array:
    xp = namespace(weights)
    total = xp.sum(weights, axis=-1, keepdims=True)
    return xp.where(total > 0, weights / total, full(1, 1 / weights.shape[-1], weights))


def centred(x: Side, y: Side) -> Batch:
    X, x_mean, x_rest = _centred(x)
    Y, y_mean, y_rest = _centred(y)
    shift = (x_mean - y_mean) + (x_rest - y_rest)
    return Batch(X, Y, x.all_weights, y.all_weights, shift, x.weights is None and y.weights is None)


def _centred(side: Side) -> tuple[Array, Array, Array]:
    """The clouds, their means, and the rounding errors of those means."""
    xp = namespace(side.points)
    mean = side.means
    points = side.points - mean
    rest = side._replace(points=points).means
    points -= rest
    if side.weights is not None:
        points = xp.where(transpose(side.all_weights > 0), points, full(1, 0.0, points))
    return points, mean, rest
