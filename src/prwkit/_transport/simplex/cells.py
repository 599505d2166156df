"""Coarse versions of a cloud, and how a basis between cells becomes one between their halves.

A cloud of n points is sorted along a k-d tree. Each *level* then cuts it into 2 ** level equal stretches, which are
compact *cells*. From the level that has n cells, each point is its own.
"""

from __future__ import annotations

import numpy as np

from .compiler import compiled, loop, step
from .tree import COLUMN, ROW, Basis, Index, Nodes, Signed, ends_at_nodes


@step
def count_cells(n: int, level: int) -> int:
    return 1 << level if 1 << level < n else n


@step
def stretch(cell: int, n_cells: int, n: int) -> tuple[int, int]:
    """Where the points of a cell begin and end. It also gives its children, among the n cells of the next level."""
    return cell * n // n_cells, (cell + 1) * n // n_cells


@loop
def sort_along_tree(points: np.ndarray, order: np.ndarray, depth: int, keys: np.ndarray) -> None:
    """Cut each cell at the median of its widest axis. `order` lists the cloud's points, and `keys` is room to work."""
    n = len(order)
    for level in range(depth):
        for cell in range(1 << level):
            low, high = (cell * n) >> level, ((cell + 1) * n) >> level
            if high - low > 1:
                axis = _widest_axis(points, order[low:high])
                for place in range(low, high):
                    keys[place] = points[order[place], axis]
                _partition(keys, order, low, high, ((2 * cell + 1) * n) >> (level + 1))


@step
def _widest_axis(points: np.ndarray, members: np.ndarray) -> int:
    widest, largest = 0, 0.0
    for axis in range(points.shape[1]):
        total = squares = 0.0
        for point in members:
            offset = points[point, axis] - points[members[0], axis]
            total += offset
            squares += offset * offset
        variance = squares - total * total / len(members)
        if variance > largest:
            widest, largest = axis, variance
    return widest


@loop
def _partition(keys: np.ndarray, items: np.ndarray, low: int, high: int, middle: int) -> None:
    """Hoare's selection: reorder both arrays from `low` to `high`, so that the lower keys come before `middle`."""
    high -= 1
    while low < high:
        pivot = keys[middle]
        i, j = low, high
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                items[i], items[j] = items[j], items[i]
                i, j = i + 1, j - 1
        low = i if j < middle else low
        high = j if middle < i else high


@compiled
def cells_at(nodes: Nodes, order: np.ndarray, level: int) -> Nodes:
    """The centre and the mass of each cell of both clouds."""
    n, m = nodes.n_rows, len(order) - nodes.n_rows
    n_rows = count_cells(n, level)
    count = n_rows + count_cells(m, level)
    cells = Nodes(np.zeros((count, nodes.points.shape[1])), np.zeros(count), n_rows, nodes.cap)
    for cell in range(count):
        low, high = members_of(cell, cells, nodes)
        for place in range(low, high):
            cells.mass[cell] += nodes.mass[order[place]]
        for axis in range(nodes.points.shape[1]):
            origin = nodes.points[order[low], axis]  # so that a single point is not rounded
            moment = 0.0
            for place in range(low + 1, high):
                moment += nodes.mass[order[place]] * (nodes.points[order[place], axis] - origin)
            cells.points[cell, axis] = origin + moment / cells.mass[cell] if moment else origin
    return cells


@step
def members_of(cell: int, coarse: Nodes, fine: Nodes) -> tuple[int, int]:
    """The stretch of the nodes of a finer level that a cell holds."""
    if cell < coarse.n_rows:
        return stretch(cell, coarse.n_rows, fine.n_rows)
    low, high = stretch(cell - coarse.n_rows, len(coarse.mass) - coarse.n_rows, len(fine.mass) - fine.n_rows)
    return fine.n_rows + low, fine.n_rows + high


@compiled
def first_children(coarse: Nodes, fine: Nodes) -> np.ndarray:
    """The children of a cell, one or two, run from its entry to the next."""
    firsts = np.zeros(len(coarse.mass) + 1, Index)
    for cell in range(len(coarse.mass)):
        firsts[cell + 1] = members_of(cell, coarse, fine)[1]
    return firsts


@compiled
def halved(basis: Basis, firsts: np.ndarray, n_coarse_rows: int, fine: Nodes) -> Basis:
    """The basis of the next level. Halving a cell splits one of its arcs in two, so a spanning tree stays one."""
    count = len(fine.mass)
    finer = Basis(np.zeros((count - 1, 2), Index), np.zeros(count - 1))
    n_arcs = len(basis.flow)
    for arc in range(n_arcs):
        finer.arcs[arc, ROW] = firsts[basis.arcs[arc, ROW]]
        finer.arcs[arc, COLUMN] = firsts[basis.arcs[arc, COLUMN]]
        finer.flow[arc] = basis.flow[arc]

    keys = np.zeros(2 * count)
    starts, ends = ends_at_nodes(finer.arcs[:n_arcs], count)
    for cell in range(len(firsts) - 1):
        if cell == n_coarse_rows:  # the rows have added arcs at the columns
            starts, ends = ends_at_nodes(finer.arcs[:n_arcs], count)
        child = Signed(firsts[cell])
        if firsts[cell + 1] - child == 2:
            _share_arcs(finer, n_arcs, fine, child, ends[starts[child] : starts[child + 1]], keys)
            n_arcs += 1
    return finer


@loop
def _share_arcs(basis: Basis, new_arc: int, nodes: Nodes, child: int, ends: np.ndarray, keys: np.ndarray) -> None:
    """Share the arcs of a cell between its children `child` and `child` + 1. Each gets the partners on its own side.

    The lighter child is served first, and the heavier takes the rest. So no rounding error lands on a light point.
    """
    light, heavy = (child, child + 1) if nodes.mass[child] <= nodes.mass[child + 1] else (child + 1, child)
    side = ROW if child < nodes.n_rows else COLUMN
    for place in range(len(ends)):
        partner = basis.arcs[ends[place] >> 1, 1 - side]
        keys[place] = 0.0
        for axis in range(nodes.points.shape[1]):
            keys[place] += (nodes.points[heavy, axis] - nodes.points[light, axis]) * nodes.points[partner, axis]

    # Bisect for the arc at which the lighter child is full.
    room = nodes.mass[light]
    low, high = Signed(0), len(ends)
    while high - low > 1:
        middle = (low + high) >> 1
        _partition(keys, ends, low, high, middle)
        nearer = 0.0
        for place in range(low, middle):
            nearer += basis.flow[ends[place] >> 1]
        if nearer < room:
            low, room = middle, room - nearer
        else:
            high = middle

    for place in range(len(ends)):
        basis.arcs[ends[place] >> 1, side] = light if place < low else heavy
    split = ends[low] >> 1
    basis.arcs[new_arc, side] = light
    basis.arcs[new_arc, 1 - side] = basis.arcs[split, 1 - side]
    basis.flow[new_arc] = room if room < basis.flow[split] else basis.flow[split]
    basis.flow[split] -= basis.flow[new_arc]


@compiled
def arcs_of_children(arcs: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """All arcs between the children of the two ends of these."""
    children = np.zeros((4 * len(arcs), 2), Index)
    count = 0
    for arc in range(len(arcs)):
        for row in range(firsts[arcs[arc, ROW]], firsts[arcs[arc, ROW] + 1]):
            for column in range(firsts[arcs[arc, COLUMN]], firsts[arcs[arc, COLUMN] + 1]):
                children[count, ROW], children[count, COLUMN] = row, column
                count += 1
    return children[:count]
