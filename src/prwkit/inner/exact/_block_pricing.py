"""Pricing in few dimensions, where one bound rules out all the arcs between two blocks of points. It is prwkit's own.

Write x = x₀ + u and y = y₀ + v about the blocks' centres, and δ = x₀ − y₀. The reduced cost is then

    |x − y|² − f − g = |δ|² + (|u|² − f) + (|v|² − g) + 2 ⟨δ, u − v⟩ − 2 ⟨u, v⟩.

Each bracket lies above a plane that is fitted to it, and what is left is bounded on the blocks' boxes. Large blocks are
tried first, and their parts only where the bound fails. The terms do not grow with the distance from the origin, so
small costs stay accurate there.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base._threads import raise_if_cancelled
from ._tree import cells_at, first_places, members

_LEAF = 32  # points in the smallest blocks, at most
_DEPTH_STEP = 2  # from one size of blocks to the next
_PAIRS_AT_ONCE = 2**7  # of the smallest blocks, whose arcs then stay in the processor's cache
_BOUNDS_AT_ONCE = 2**11
_ROUNDING = 1e-10  # of a squared offset. A block that spans far clusters must err toward showing an arc


class Arcs(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    reduced: np.ndarray


class _Blocks(NamedTuple):
    """The blocks of one size. `centres`, `widths` and `slopes` have a row for each axis."""

    places: np.ndarray  # of each block's points
    offsets: np.ndarray  # of those points from its centre
    heights: np.ndarray  # |offset|² − potential
    centres: np.ndarray
    widths: np.ndarray  # the largest offset
    slopes: np.ndarray  # of the plane below the heights
    floors: np.ndarray  # that plane at the centre


def cheap_arcs(x: np.ndarray, y: np.ndarray, f: np.ndarray, g: np.ndarray, limits: np.ndarray, count: int) -> Arcs:
    """In each row, the `count` arcs of lowest reduced cost among those below its limit. x and y are in tree order."""
    x_sizes, y_sizes = _all_sizes(x, f + limits, y, g)
    x_leaves, y_leaves = x_sizes[-1], y_sizes[-1]
    cutoffs = np.zeros(len(x))  # below the limits, once a row has enough arcs
    found = [Arcs(np.empty(0, int), np.empty(0, int), np.empty(0))]
    n_found = 0
    root = np.zeros(1, int)
    for x_blocks, y_blocks in _suspects(x_sizes, y_sizes, root, root):
        raise_if_cancelled()
        rows, columns = _arcs_between(x_leaves, y_leaves, x_blocks, y_blocks, cutoffs)
        steps = x.take(rows, axis=0) - y.take(columns, axis=0)
        excess = np.einsum("ij,ij->i", steps, steps) - f[rows] - g[columns] - limits[rows]
        is_cheap = excess < cutoffs[rows]
        found.append(Arcs(rows[is_cheap], columns[is_cheap], excess[is_cheap]))
        n_found += len(found[-1].rows)
        if n_found > 2 * count * len(x):  # this keeps the memory linear
            found = [_lowest_of_each_row(found, count)]
            n_found = 0
            rows, _, reduced = found[0]
            is_last = np.arange(len(rows)) - np.searchsorted(rows, rows) == count - 1
            cutoffs[rows[is_last]] = reduced[is_last]
    rows, columns, reduced = _lowest_of_each_row(found, count)
    return Arcs(rows, columns, reduced + limits[rows])


def local_planes(points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """At each point, the slope of a plane that is fitted to the values on its block, and how rough the values are.

    That is the typical distance from the planes, as a share of the blocks' variance.
    """
    cells = cells_at(len(points), _leaf_depth(points))
    places = members(cells)
    inside = points.take(places, axis=0)
    offsets = inside - inside.mean(axis=1, keepdims=True)
    slopes = _fitted_slopes(offsets, values[places])
    residuals = values[places] - (offsets @ slopes)[..., 0]
    variances = np.mean(np.sum(offsets**2, axis=2), axis=1) + np.finfo(float).tiny ** 0.5
    return slopes[cells, :, 0], float(np.median(residuals.std(axis=1) / variances))


def _leaf_depth(points: np.ndarray) -> int:
    return ((len(points) - 1) // _LEAF).bit_length()


def _fitted_slopes(offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    gram = offsets.mT @ offsets
    ridge = 1e-9 * np.trace(gram, axis1=1, axis2=2) + np.finfo(float).tiny ** 0.5
    gram += ridge[:, None, None] * np.eye(offsets.shape[2])
    return np.linalg.solve(gram, offsets.mT @ (values - values.mean(axis=1, keepdims=True))[..., None])


def _all_sizes(x: np.ndarray, f: np.ndarray, y: np.ndarray, g: np.ndarray) -> tuple[list[_Blocks], list[_Blocks]]:
    """Each cloud's blocks, from the whole cloud to the smallest."""
    x_depth = _leaf_depth(x)
    y_depth = _leaf_depth(y)
    heights = range(0, max(x_depth, y_depth) + _DEPTH_STEP, _DEPTH_STEP)[::-1]
    x_sizes = [_blocks(x, f, max(x_depth - height, 0)) for height in heights]
    y_sizes = [_blocks(y, g, max(y_depth - height, 0)) for height in heights]
    return x_sizes, y_sizes


def _blocks(points: np.ndarray, potential: np.ndarray, depth: int) -> _Blocks:
    places = members(cells_at(len(points), depth))
    inside = points.take(places, axis=0)
    centres = np.einsum("bik->bk", inside) / places.shape[1]
    offsets = inside - centres[:, None]
    heights = (1 - _ROUNDING) * np.einsum("bik,bik->bi", offsets, offsets) - potential[places]
    slopes = _fitted_slopes(offsets, heights)
    floors = (heights - (offsets @ slopes)[..., 0]).min(axis=1)
    widths = np.abs(np.moveaxis(offsets, 2, 0), order="C").max(axis=2)
    return _Blocks(places, offsets, heights, centres.T.copy(), widths, slopes[..., 0].T.copy(), floors)


def _suspects(
    x_sizes: list[_Blocks], y_sizes: list[_Blocks], x_blocks: np.ndarray, y_blocks: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The pairs of smallest blocks that no bound rules out, within these pairs of the first size, a few at a time."""
    step = _PAIRS_AT_ONCE if len(x_sizes) == 1 else _BOUNDS_AT_ONCE
    for first in range(0, len(x_blocks), step):
        some = slice(first, first + step)
        if len(x_sizes) == 1:
            yield x_blocks[some], y_blocks[some]
            continue
        x_parts, y_parts = np.broadcast_arrays(
            _parts(x_blocks[some], x_sizes)[:, :, None], _parts(y_blocks[some], y_sizes)[:, None, :]
        )
        x_parts = x_parts.ravel()
        y_parts = y_parts.ravel()
        fails = _bound(x_sizes[1], y_sizes[1], x_parts, y_parts) < 0
        yield from _suspects(x_sizes[1:], y_sizes[1:], x_parts[fails], y_parts[fails])


def _parts(blocks: np.ndarray, sizes: list[_Blocks]) -> np.ndarray:
    n_parts = len(sizes[1].floors) // len(sizes[0].floors)
    return n_parts * blocks[:, None] + np.arange(n_parts)


def _bound(x: _Blocks, y: _Blocks, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    bound = x.floors[i] + y.floors[j]
    for axis in range(len(x.centres)):
        gap = x.centres[axis][i] - y.centres[axis][j]
        x_width = x.widths[axis][i]
        y_width = y.widths[axis][j]
        bound += gap * gap - 2 * x_width * y_width
        bound -= np.abs(x.slopes[axis][i] + 2 * gap) * x_width + np.abs(y.slopes[axis][j] - 2 * gap) * y_width
    return bound


def _arcs_between(
    x: _Blocks, y: _Blocks, i: np.ndarray, j: np.ndarray, cutoffs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those that may be below their rows' cutoffs. One product gives the sum in the module's formula."""
    k = len(x.centres)
    gaps = (x.centres[:, i] - y.centres[:, j]).T[:, :, None]
    rows = x.places[i]
    left = np.ones((*rows.shape, k + 2))
    left[..., :k] = x.offsets[i]
    left[..., k] = x.heights[i] - cutoffs[rows] + (2 * left[..., :k] @ gaps + gaps.mT @ gaps)[..., 0]
    right = np.ones((len(j), k + 2, y.places.shape[1]))
    right[:, :k] = -2 * y.offsets[j].mT
    right[:, k + 1] = y.heights[j] + (gaps.mT @ right[:, :k])[:, 0]

    excess = left @ right
    row_places, in_y = np.divmod(np.flatnonzero(excess < 0), excess.shape[2])
    return rows.ravel()[row_places], y.places[j[row_places // excess.shape[1]], in_y]


def _lowest_of_each_row(found: list[Arcs], count: int) -> Arcs:
    """Sorted by row, and then by reduced cost."""
    arcs = Arcs(*map(np.concatenate, zip(*found, strict=True)))
    order = by_row_and_cost(arcs.rows, arcs.reduced)
    rows = arcs.rows[order]
    columns = arcs.columns[order]
    order = order[(np.diff(rows, prepend=-1) != 0) | (np.diff(columns, prepend=-1) != 0)]  # blocks repeat a point
    return Arcs(*(each[order[ranks_in_rows(arcs.rows[order]) < count]] for each in arcs))


def by_row_and_cost(rows: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """np.lexsort((costs, rows)), several times faster."""
    by_cost = np.argsort(costs)
    keys = rows[by_cost] * len(rows) + np.arange(len(rows))
    keys.sort()
    return by_cost[keys % max(len(rows), 1)]


def ranks_in_rows(rows: np.ndarray) -> np.ndarray:
    firsts = first_places(rows)
    return np.arange(len(rows)) - np.repeat(firsts, np.diff(firsts, append=len(rows)))
