"""Pricing: the search among all n · m arcs for those of low reduced cost |xᵢ − yⱼ|² − gⱼ, without storing them.

An arc is named by its place i · m + j in the cost matrix.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._transport.clouds import ProjectedClouds
from ..._utils.memory import blocks

_CACHED_ENTRIES = 2**16  # of a block that stays in the processor's cache
_GROUPS_PER_ARC = 8  # with fewer, cheap arcs share a group and the shortlist grows; with more, partitioning is slow


class Cheapest(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    lowest: np.ndarray  # the least reduced cost in each row, which is the c-transform of g


def cheapest_arcs(x: np.ndarray, y: np.ndarray, g: np.ndarray, count: int) -> Cheapest:
    """About `count` arcs of lowest reduced cost from each point of x."""
    places = []
    lowest = []
    first_place = 0
    for block in _reduced_blocks(x, y, g):
        found = np.flatnonzero(block <= _cutoffs(block, count))
        has_many_ties = len(found) > 3 * count * len(block)
        if has_many_ties:
            row_starts = len(y) * np.arange(len(block))[:, None]
            found = (row_starts + block.argpartition(count, axis=1)[:, :count]).ravel()
        lowest.append(np.minimum.reduceat(block.take(found), np.flatnonzero(np.diff(found // len(y), prepend=-1))))
        places.append(first_place + found)
        first_place += block.size
    rows, columns = np.divmod(np.concatenate(places), len(y))
    return Cheapest(rows, columns, np.concatenate(lowest))


def _cutoffs(block: np.ndarray, count: int) -> np.ndarray:
    """For each row, an entry with at least `count` others at or below it, and seldom many more.

    The lowest entries mostly fall into different groups of columns, so only the groups' minima need be partitioned.
    """
    n_rows, n_columns = block.shape
    size = max(n_columns // (_GROUPS_PER_ARC * count), 1)
    n_groups = n_columns // size
    minima = block[:, : size * n_groups].reshape(n_rows, size, n_groups).min(axis=1)
    return np.partition(minima, count, axis=1)[:, count, None]


def lowest_unlisted(clouds: ProjectedClouds, g: np.ndarray, listed: np.ndarray, *, by_differences: bool) -> np.ndarray:
    """The lowest reduced cost in each row, over the arcs that are not in the sorted array `listed`."""
    lowest = []
    first_place = 0
    for block in _reduced_blocks(clouds.x, clouds.y, g, by_differences):
        low, high = np.searchsorted(listed, [first_place, first_place + block.size])
        np.put(block, listed[low:high] - first_place, np.inf)
        lowest.append(block.min(axis=1))
        first_place += block.size
    return np.concatenate(lowest)


def arc_costs(clouds: ProjectedClouds, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    costs = []
    for part in blocks(len(rows), 8 * clouds.k):
        displacements = clouds.x.take(rows[part], axis=0) - clouds.y.take(columns[part], axis=0)
        costs.append(np.einsum("ij,ij->i", displacements, displacements))
    return np.concatenate(costs)


def squared_distances(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """By differences, so that small costs stay accurate."""
    from scipy.spatial.distance import cdist

    return cdist(x, y, "sqeuclidean")


def _reduced_blocks(x: np.ndarray, y: np.ndarray, g: np.ndarray, by_differences: bool = False) -> Iterator[np.ndarray]:
    """The reduced costs, a few rows at a time."""
    # One product gives −2 ⟨x, y⟩ + |x|² + (|y|² − g).
    left = np.column_stack([x, np.sum(x * x, axis=1), np.ones(len(x))])
    right = np.vstack([-2 * y.T, np.ones(len(y)), np.sum(y * y, axis=1) - g])
    n_rows = max(_CACHED_ENTRIES // len(y), x.shape[1])
    for first in range(0, len(x), n_rows):
        rows = slice(first, first + n_rows)
        yield squared_distances(x[rows], y) - g if by_differences else left[rows] @ right
