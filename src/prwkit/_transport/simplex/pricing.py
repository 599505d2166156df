"""Pricing: the search among all n · m arcs for those of negative reduced cost. The bound is prwkit's own.

Take a box of rows and a box of columns. Write x = x₀ + u and y = y₀ + v about their centres, and δ = x₀ − y₀. Then

    |x − y|² − f − g = |δ|² + (|u|² − f) + (|v|² − g) + 2 ⟨δ, u − v⟩ − 2 ⟨u, v⟩.

Each bracket lies above a plane, and what is left is bounded on the boxes. In few dimensions that rules out nearly all
pairs of boxes. No term grows with the distance from the origin, so small costs stay accurate there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .compiler import compiled, step
from .tree import COLUMN, HUGE, ROUNDING, ROW, Index, Nodes, Signed, Tree, cost_of

_INHERITED = 4  # arcs of each node that stay listed for the next level. With too few, its first pivots go astray
_ADDED = 6  # arcs of each row, in one round of pricing
_ROW_LEAF = 16  # points in the smallest boxes. Smaller ones cost more in bounds than they save in arcs
_COLUMN_LEAF = 64


class Boxes(NamedTuple):
    """The cells of one cloud in the order of a heap: box 1 holds it all, and box b has the halves 2b and 2b + 1."""

    centres: np.ndarray
    widths: np.ndarray  # from the centre to the faces
    slopes: np.ndarray  # of a plane below |offset|² − potential
    floors: np.ndarray  # that plane at the centre


@compiled
def costs_of(nodes: Nodes, arcs: np.ndarray) -> np.ndarray:
    costs = np.zeros(len(arcs))
    for arc in range(len(arcs)):
        costs[arc] = cost_of(nodes, Signed(arcs[arc, ROW]), Signed(arcs[arc, COLUMN]))
    return costs


@compiled
def cheapest_listed(tree: Tree, arcs: np.ndarray, costs: np.ndarray, tolerance: float) -> np.ndarray:
    """The arcs that are among the few cheapest of their row or of their column. The lists are overwritten."""
    lowest = np.zeros((len(tree.parent), _INHERITED))
    for node in range(len(lowest)):
        for rank in range(_INHERITED):
            lowest[node, rank] = HUGE
    for arc in range(len(arcs)):
        costs[arc] += tree.potential[arcs[arc, ROW]] - tree.potential[arcs[arc, COLUMN]]
        costs[arc] += tolerance * (arc * 0.618034 % 1)  # so that ties do not all stay
        for side in range(2):
            node, passed_on = arcs[arc, side], costs[arc]
            for rank in range(_INHERITED):
                held = lowest[node, rank]
                lowest[node, rank] = held if held < passed_on else passed_on
                passed_on = passed_on if held < passed_on else held
    count = 0
    for arc in range(len(arcs)):
        row, column = arcs[arc, ROW], arcs[arc, COLUMN]
        arcs[count, ROW], arcs[count, COLUMN] = row, column
        count += (costs[arc] <= lowest[row, _INHERITED - 1]) | (costs[arc] <= lowest[column, _INHERITED - 1])
    return arcs[:count]


@compiled
def with_cheap_arcs(
    tree: Tree, nodes: Nodes, arcs: np.ndarray, tolerance: float, is_cancelled: np.ndarray
) -> np.ndarray:
    """These arcs, and each row's few cheapest among all whose reduced cost is clearly negative."""
    count, k = nodes.points.shape
    n, m = nodes.n_rows, count - nodes.n_rows
    column_leaf = _COLUMN_LEAF if k <= 3 else 4 * _COLUMN_LEAF  # the bound rules out less in more dimensions

    # With these duals, an arc is clearly negative if it costs less than the sum of its ends'.
    duals = np.zeros(count)
    moves = np.zeros((count, k))
    for node in range(count):
        potential = tree.potential[node]
        duals[node] = (-potential if node < n else potential) - 2 * ROUNDING * abs(potential) - tolerance
        partner = tree.parent[node] if node != tree.root else tree.after[node]
        for axis in range(k):
            moves[node, axis] = nodes.points[node, axis] - nodes.points[partner, axis]

    row_depth, column_depth = _depth(n, Signed(_ROW_LEAF)), _depth(m, Signed(column_leaf))
    row_boxes = _boxes(nodes.points[:n], duals[:n], moves[:n], row_depth, row_depth)
    column_boxes = _boxes(nodes.points[n:], duals[n:], moves[n:], Signed(0), column_depth)
    leaves = _by_axis(nodes.points[n:], duals[n:], column_depth)

    longer = np.zeros((len(arcs) + n * _ADDED, 2), Index)
    for arc in range(len(arcs)):
        longer[arc, ROW], longer[arc, COLUMN] = arcs[arc, ROW], arcs[arc, COLUMN]
    n_listed = len(arcs)

    line = np.zeros(leaves.shape[2])
    best = np.zeros((_ROW_LEAF, _ADDED))  # for each row of a box, the least of cost − g so far
    partners = np.zeros((_ROW_LEAF, _ADDED), Index)
    for cell in range(1 << row_depth):
        low, high = (cell * n) >> row_depth, ((cell + 1) * n) >> row_depth
        for row in range(low, high):
            for rank in range(_ADDED):
                best[row - low, rank], partners[row - low, rank] = duals[row], 0

        # Walk the boxes of the columns in preorder, and enter those that the bound does not rule out.
        box = Signed(1)
        while box and not is_cancelled[0]:
            if _bound(row_boxes, (1 << row_depth) + cell, column_boxes, box) < 0:
                leaf = box - (1 << column_depth)
                if leaf < 0:
                    box *= 2
                    continue
                first_column = n + ((leaf * m) >> column_depth)
                for row in range(low, high):
                    _costs_to_leaf(nodes.points, row, leaves[leaf], line)
                    _keep_lowest(line, first_column, best[row - low], partners[row - low])
            box = _next_box(box)

        for row in range(low, high):
            for rank in range(_ADDED):
                longer[n_listed, ROW], longer[n_listed, COLUMN] = row, partners[row - low, rank]
                n_listed += partners[row - low, rank] > 0
    return longer[:n_listed]


@step
def _depth(n: int, leaf: int) -> int:
    """The first level whose cells hold at most `leaf` points."""
    depth = 0
    while n > leaf << depth:
        depth += 1
    return depth


@step
def _next_box(box: int) -> int:
    """In preorder, past all the parts of this one. It is 0 after the last."""
    while box & 1:
        box >>= 1
    return box + 1 if box else 0


@compiled
def _boxes(points: np.ndarray, duals: np.ndarray, moves: np.ndarray, first_level: int, last_level: int) -> Boxes:
    """The slope of a potential is twice the point's move, so the mean move in a box gives a plane that fits well."""
    n, k = points.shape
    count = 2 << last_level
    boxes = Boxes(np.zeros((count, k)), np.zeros((count, k)), np.zeros((count, k)), np.zeros(count))
    for level in range(first_level, last_level + 1):
        for cell in range(1 << level):
            low, high, box = (cell * n) >> level, ((cell + 1) * n) >> level, (1 << level) + cell
            squared_radius = 0.0
            for axis in range(k):
                least, most, total = HUGE, -HUGE, 0.0
                for point in range(low, high):
                    coordinate = points[point, axis]
                    least = coordinate if coordinate < least else least
                    most = coordinate if coordinate > most else most
                    total += moves[point, axis]
                centre = boxes.centres[box, axis] = (least + most) / 2
                width = boxes.widths[box, axis] = most - centre if most - centre > centre - least else centre - least
                boxes.slopes[box, axis] = -2 * total / (high - low)
                squared_radius += width * width

            floor = HUGE
            for point in range(low, high):
                height = -duals[point]
                for axis in range(k):
                    offset = points[point, axis] - boxes.centres[box, axis]
                    height += offset * (offset - boxes.slopes[box, axis])
                floor = height if height < floor else floor
            boxes.floors[box] = floor - ROUNDING * squared_radius  # a box that spans far clusters must err low
    return boxes


@step
def _bound(x: Boxes, i: int, y: Boxes, j: int) -> float:
    """No arc between the two boxes has a lower reduced cost."""
    bound = x.floors[i] + y.floors[j]
    for axis in range(x.centres.shape[1]):
        gap = x.centres[i, axis] - y.centres[j, axis]
        x_width, y_width = x.widths[i, axis], y.widths[j, axis]
        bound += gap * gap - 2 * x_width * y_width
        bound -= abs(x.slopes[i, axis] + 2 * gap) * x_width + abs(y.slopes[j, axis] - 2 * gap) * y_width
    return bound


@compiled
def _by_axis(points: np.ndarray, duals: np.ndarray, depth: int) -> np.ndarray:
    """For each leaf, a row for each axis and a last one for −g, as vector instructions need them.

    The axes are padded to an even number, and the points to a multiple of 16 with some that cost too much.
    """
    n, k = points.shape
    width = ((n - 1) >> depth | 15) + 1
    leaves = np.zeros((1 << depth, k + k % 2 + 1, width))
    for leaf in range(1 << depth):
        low, high = (leaf * n) >> depth, ((leaf + 1) * n) >> depth
        for place in range(width):
            leaves[leaf, -1, place] = -duals[low + place] if low + place < high else HUGE
        for point in range(low, high):
            for axis in range(k):
                leaves[leaf, axis, point - low] = points[point, axis]
    return leaves


@step
def _costs_to_leaf(points: np.ndarray, row: int, leaf: np.ndarray, line: np.ndarray) -> None:
    """|x − y|² − g, from one row to the columns of a leaf. Taking two axes at once halves the passes over `line`."""
    k = points.shape[1]
    first, second = points[row, 0], points[row, 1] if k > 1 else 0.0
    for j in range(np.uint64(len(line))):
        one, other = first - leaf[0, j], second - leaf[1, j]
        line[j] = leaf[len(leaf) - 1, j] + one * one + other * other
    for axis in range(2, k, 2):
        first, second = points[row, axis], points[row, axis + 1] if axis + 1 < k else 0.0
        for j in range(np.uint64(len(line))):
            one, other = first - leaf[axis, j], second - leaf[axis + 1, j]
            line[j] = line[j] + one * one + other * other


@step
def _keep_lowest(line: np.ndarray, first_column: int, best: np.ndarray, partners: np.ndarray) -> None:
    """Merge the line into `best`, which is sorted. Mostly nothing is low enough, and a count shows that quickly."""
    limit = best[-1]
    n_lower = 0
    for j in range(np.uint64(len(line))):
        n_lower += line[j] < limit
    if not n_lower:
        return
    for j in range(np.uint64(len(line))):
        if line[j] < limit:
            rank = len(best) - 1
            while rank and best[rank - 1] > line[j]:
                best[rank], partners[rank] = best[rank - 1], partners[rank - 1]
                rank -= 1
            best[rank], partners[rank] = line[j], first_column + Signed(j)
            limit = best[-1]
