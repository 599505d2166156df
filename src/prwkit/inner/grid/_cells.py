"""Partitions of a cloud into compact cells, by repeatedly halving the cells that hold the most variance.

Variance, not mass, decides, so outliers and the tails get cells of their own, and a tight cluster needs only one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._base._backend import (
    Array,
    asarray_like,
    at_least,
    cast,
    device,
    dot,
    epsilon,
    namespace,
    scatter_add,
    smallest,
)

_SPLIT_SHARE = 0.3  # of the largest cell's variance, above which a cell is split in the same round


class Split(NamedTuple):
    """One round. In each cell, the points above `threshold` along `axis` move to the cell `child`."""

    axis: Array
    threshold: Array
    child: Array
    size: int  # the number of cells afterwards


Tree = tuple[Split, ...]


class Cells:
    """A cloud summarised by the mass and the centroid of each cell. Cells may be empty."""

    def __init__(self, points: Array, weights: Array, labels: Array, size: int) -> None:
        self.points, self.weights, self.labels, self.size = points, weights, labels, size
        self.mass = scatter_add(labels, weights, size)
        self.centroids = self.means(points)

    @classmethod
    def sort(cls, points: Array, weights: Array, tree: Tree) -> Cells:
        """Send the points down an existing tree."""
        labels = _root_labels(points)
        for split in tree:
            labels = _descend(points, labels, split)
        return cls(points, weights, labels, tree[-1].size if tree else 1)

    def means(self, values: Array) -> Array:
        """The weighted mean of the rows of `values` in each cell."""
        totals = scatter_add(self.labels, self.weights[:, None] * values, self.size)
        return totals / at_least(self.mass, smallest(self.mass))[:, None]

    def read(self, values: Array) -> Array:
        """Give each point the row of its cell."""
        return namespace(values).take(values, self.labels, axis=0)

    def distortion(self) -> float:
        """The mean squared distance from a point to its centroid."""
        residuals = self.points - self.read(self.centroids)
        return dot(self.weights[:, None] * residuals, residuals)


def grow_tree(points: Array, weights: Array, size: int, start: tuple[Tree, Cells] | None = None) -> tuple[Tree, Cells]:
    """Split until there are `size` cells, or no cell has any variance left."""
    xp = namespace(points)
    tree, cells = start or ((), Cells(points, weights, _root_labels(points), 1))
    while cells.size < size:
        residuals = points - cells.read(cells.centroids)
        variances = scatter_add(cells.labels, weights[:, None] * residuals * residuals, cells.size)
        rounding = (1000 * epsilon(points) * cells.centroids) ** 2 * cells.mass[:, None]
        variances = at_least(variances - rounding, 0.0)
        gain, axis = xp.max(variances, axis=1), xp.argmax(variances, axis=1)
        if (largest := float(xp.max(gain))) == 0:
            break
        rank = xp.argsort(xp.argsort(-gain))
        # Each round also splits the top tenth, so that a long tail cannot make the tree deep.
        wanted = (gain > _SPLIT_SHARE * largest) | (rank < math.ceil(cells.size / 10))
        chosen = wanted & (gain > 0) & (rank < size - cells.size)
        count = xp.cumulative_sum(cast(chosen, xp.int64))
        threshold = xp.where(chosen, _pick(cells.centroids, axis), asarray_like(math.inf, points))
        split = Split(axis, threshold, count + (cells.size - 1), cells.size + int(count[-1]))
        tree, cells = (*tree, split), Cells(points, weights, _descend(points, cells.labels, split), split.size)
    return tree, cells


def _root_labels(points: Array) -> Array:
    xp = namespace(points)
    return xp.zeros((points.shape[0],), dtype=xp.int64, device=device(points))


def _pick(matrix: Array, columns: Array) -> Array:
    """matrix[i, columns[i]] for each row i."""
    xp, (n, k) = namespace(matrix), matrix.shape
    row_starts = xp.arange(0, n * k, k, dtype=columns.dtype, device=device(matrix))
    return xp.take(xp.reshape(matrix, (-1,)), row_starts + columns)


def _descend(points: Array, labels: Array, split: Split) -> Array:
    xp = namespace(points)
    above = _pick(points, xp.take(split.axis, labels)) > xp.take(split.threshold, labels)
    return xp.where(above, xp.take(split.child, labels), labels)
