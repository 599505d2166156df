"""Partitions of a cloud into compact cells, by repeatedly halving the cells that hold the most variance.

Variance, not mass, decides, so outliers and the tails get cells of their own, and a tight cluster needs only one.
These run on any device. The simplex cuts its cells by the same measure, in compiled code on the host.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .._utils.backend import Array, asarray_like, at_least, cast, device, dot, epsilon, namespace, scatter_add, smallest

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
        self.points = points
        self.weights = weights
        self.labels = labels
        self.size = size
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
    tree, cells = start or ((), Cells(points, weights, _root_labels(points), 1))
    while cells.size < size:
        split = _next_split(cells, size)
        if split is None:
            break
        tree = (*tree, split)
        cells = Cells(points, weights, _descend(points, cells.labels, split), split.size)
    return tree, cells


def _root_labels(points: Array) -> Array:
    xp = namespace(points)
    return xp.zeros((points.shape[0],), dtype=xp.int64, device=device(points))


def _next_split(cells: Cells, max_size: int) -> Split | None:
    """Cut the cells of most variance at their centroids, each across its widest axis. None if no cell varies."""
    xp = namespace(cells.points)
    residuals = cells.points - cells.read(cells.centroids)
    variances = scatter_add(cells.labels, cells.weights[:, None] * residuals * residuals, cells.size)
    rounding = (1000 * epsilon(cells.points) * cells.centroids) ** 2 * cells.mass[:, None]
    variances = at_least(variances - rounding, 0.0)
    gain = xp.max(variances, axis=1)
    axis = xp.argmax(variances, axis=1)
    largest_gain = float(xp.max(gain))
    if largest_gain == 0:
        return None

    # Each round also splits the top tenth, so that a long tail cannot make the tree deep.
    rank = xp.argsort(xp.argsort(-gain))
    wanted = (gain > _SPLIT_SHARE * largest_gain) | (rank < math.ceil(cells.size / 10))
    chosen = wanted & (gain > 0) & (rank < max_size - cells.size)
    count = xp.cumulative_sum(cast(chosen, xp.int64))
    threshold = xp.where(chosen, _pick(cells.centroids, axis), asarray_like(math.inf, cells.points))
    return Split(axis, threshold, child=count + (cells.size - 1), size=cells.size + int(count[-1]))


def _pick(matrix: Array, columns: Array) -> Array:
    """matrix[i, columns[i]] for each row i."""
    xp = namespace(matrix)
    n, k = matrix.shape
    row_starts = xp.arange(0, n * k, k, dtype=columns.dtype, device=device(matrix))
    return xp.take(xp.reshape(matrix, (-1,)), row_starts + columns)


def _descend(points: Array, labels: Array, split: Split) -> Array:
    xp = namespace(points)
    above = _pick(points, xp.take(split.axis, labels)) > xp.take(split.threshold, labels)
    return xp.where(above, xp.take(split.child, labels), labels)
