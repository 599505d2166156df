"""A cloud in the order of a k-d tree. At depth l, each of 2ˡ equal stretches of its points is then a compact cell."""

from __future__ import annotations

import numpy as np


def tree_order(points: np.ndarray) -> np.ndarray:
    """Each cell is halved across its widest axis."""
    n = len(points)
    places = np.arange(n)
    ranks = np.argsort(np.argsort(points, axis=0), axis=0)  # so that one sort of integers orders all cells
    order = places
    for depth in range(n.bit_length() - 1):
        cells = cells_at(n, depth)
        firsts = first_places(cells)
        ordered = points.take(order, axis=0)
        widths = np.maximum.reduceat(ordered, firsts) - np.minimum.reduceat(ordered, firsts)
        order = order[np.argsort(cells * n + ranks[order, widths.argmax(axis=1)[cells]])]
    return order


def cells_at(n: int, depth: int) -> np.ndarray:
    """The cell of each of n points. From the depth at which there are n cells, each point is its own."""
    return np.arange(n) if 1 << depth >= n else (np.arange(n) << depth) // n


def first_places(groups: np.ndarray) -> np.ndarray:
    """Where each run begins, in a sorted array of numbers from 0."""
    return np.flatnonzero(np.diff(groups, prepend=-1))


def members(groups: np.ndarray) -> np.ndarray:
    """A row of places for each of the sorted groups. Its last member is repeated to fill it."""
    counts = np.bincount(groups)
    return (np.cumsum(counts) - counts)[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
