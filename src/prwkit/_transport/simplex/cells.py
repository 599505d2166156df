"""Coarse versions of a cloud, and how a basis between cells becomes one between their halves.

A cloud begins as one *cell*. Its *error* is the weighted squared distance of its points from their mean. Each *level*
cuts the half of the cells that have most error, each at its mean and across its widest axis. So the errors stay about
equal: a far point soon stands alone, and no cell joins two clusters for long.

The points are put in an order in which every cell is a stretch. `born[place]` is the level from which a cell begins
at that place.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .compiler import compiled, loop, step
from .tree import COLUMN, ROW, Basis, Index, Nodes, Signed, ends_at_nodes

NEVER = 2**31  # the level of a place at which no cell begins


class _Cuts(NamedTuple):
    """How each cell would be cut. The entries of a cell stand at its first place."""

    end: np.ndarray
    axis: np.ndarray
    mean: np.ndarray  # along that axis
    error: np.ndarray


@compiled
def cut_into_cells(nodes: Nodes, first: int, end: int, n_cells: int, order: np.ndarray, born: np.ndarray) -> int:
    """Fill `order` and `born` for the cloud from `first` to `end`. Returns the level that has `n_cells` cells."""
    cuts = _Cuts(np.zeros(end, Index), np.zeros(end, Index), np.zeros(end), np.zeros(end))
    waiting, keys = np.zeros(end, Index), np.zeros(end)  # the cells of several points, and minus their errors
    for place in range(first, end):
        order[place], born[place] = place, NEVER
    born[first] = born[end] = 0
    waiting[0] = first
    _measure(nodes, order, cuts, first, end)

    level = Signed(0)
    count = n_waiting = Signed(1)
    while count < n_cells and count < end - first:
        level += 1
        n_listed, n_waiting = n_waiting, Signed(0)
        for low in waiting[:n_listed]:
            waiting[n_waiting], keys[n_waiting] = low, -cuts.error[low]
            n_waiting += cuts.end[low] - low > 1
        n_cut = (count + 1) >> 1
        n_cut = n_cut if count + n_cut < n_cells else n_cells - count
        if n_cut < n_waiting:
            _partition(keys, waiting, Signed(0), n_waiting, n_cut)
        else:
            n_cut = n_waiting
        for slot in range(n_cut):
            low = Signed(waiting[slot])
            high = Signed(cuts.end[low])
            middle = _cut(nodes.points, order, cuts, low, high)
            born[middle], waiting[n_waiting + slot] = level, middle
            _measure(nodes, order, cuts, low, middle)
            _measure(nodes, order, cuts, middle, high)
        count, n_waiting = count + n_cut, n_waiting + n_cut
    return level


@loop
def _measure(nodes: Nodes, order: np.ndarray, cuts: _Cuts, low: int, high: int) -> None:
    cuts.end[low] = high
    error, widest = 0.0, -1.0
    for axis in range(nodes.points.shape[1] if high - low > 1 else 0):
        origin = nodes.points[order[low], axis]  # so that a cell far out is not rounded
        mass = total = squares = 0.0
        for point in order[low:high]:
            offset = nodes.points[point, axis] - origin
            mass += nodes.mass[point]
            total += nodes.mass[point] * offset
            squares += nodes.mass[point] * offset * offset
        mean = total / mass if mass else 0.0
        squares -= total * mean
        error += squares
        if squares > widest:
            widest, cuts.axis[low], cuts.mean[low] = squares, axis, origin + mean
    cuts.error[low] = error


@step
def _cut(points: np.ndarray, order: np.ndarray, cuts: _Cuts, low: int, high: int) -> int:
    """Put the points below the mean first, and return where the others begin. Equal points are cut in the middle."""
    axis, mean = cuts.axis[low], cuts.mean[low]
    middle = np.uint64(low)
    for place in range(np.uint64(low), np.uint64(high)):
        point = order[place]
        order[place], order[middle] = order[middle], point
        middle += np.uint64(points[point, axis] < mean)
    return Signed(middle) if low < Signed(middle) < high else (low + high) >> 1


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


class Cells(NamedTuple):
    """The cells of both clouds at one level."""

    nodes: Nodes  # their means and masses
    born: np.ndarray
    starts: np.ndarray  # a cell holds the places from its entry to the next


@compiled
def cells_at(nodes: Nodes, order: np.ndarray, born: np.ndarray, level: int) -> Cells:
    starts = np.zeros(len(born), Index)
    count = n_rows = Signed(0)
    for place in range(len(born)):
        n_rows = count if place == nodes.n_rows else n_rows
        starts[count] = place
        count += born[place] <= level
    count -= 1

    k = nodes.points.shape[1]
    means = Nodes(np.zeros((count, k)), np.zeros(count), n_rows, nodes.power, nodes.cap, nodes.costs)
    cells = Cells(means, np.zeros(count + 1, Index), starts[: count + 1])
    for cell in range(count):
        low, high = starts[cell], starts[cell + 1]
        cells.born[cell] = born[low]
        for point in order[low:high]:
            means.mass[cell] += nodes.mass[point]
        for axis in range(k):
            origin = nodes.points[order[low], axis]  # so that a single point is not rounded
            moment = 0.0
            for point in order[low:high]:
                moment += nodes.mass[point] * (nodes.points[point, axis] - origin)
            means.points[cell, axis] = origin + moment / means.mass[cell] if moment else origin
    return cells


@compiled
def first_children(fine: Cells, level: int) -> np.ndarray:
    """For the cells of the level before. The children of a cell, one or two, run from its entry to the next."""
    firsts = np.zeros(len(fine.born), Index)
    count = 0
    for cell in range(len(fine.born)):
        firsts[count] = cell
        count += fine.born[cell] < level
    return firsts[:count]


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
