"""Pricing: the search among all n · m arcs for those of negative reduced cost. The bound is prwkit's own.

Take a box of rows and a box of columns. Write x = x₀ + u and y = y₀ + v about their centres, and δ = x₀ − y₀. Then

    |x − y|² − f − g = |δ|² + (|u|² − f) + (|v|² − g) + 2 ⟨δ, u − v⟩ − 2 ⟨u, v⟩.

Each bracket lies above a plane, and what is left is bounded on the boxes. In few dimensions that rules out nearly all
pairs of boxes. No term grows with the distance from the origin, so small costs stay accurate there.

Any other power c is convex, and so lies above its tangent: c(x − y) − f − g ≥ c(δ) − f − g + ⟨∇c(δ), u − v⟩. That is
the same bound without its quadratic terms. A power is slow to compute, so single arcs are first held against a
tangent too.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .cells import NEVER, Cells
from .compiler import compiled, step
from .tree import COLUMN, HUGE, ROUNDING, ROW, Index, Nodes, Signed, Tree, cost_from_square, cost_of, pivot

_INHERITED = 4  # arcs of each node that stay listed for the next level. With too few, its first pivots go astray
_ADDED = 6  # arcs of each row, in one round of pricing
_ROW_LEAF = 16  # points in the smallest boxes. Smaller ones cost more in bounds than they save in arcs
_COLUMN_LEAF = 64
_LOW, _HIGH, _PAST = 0, 1, 2  # the entries of a span


class Boxes(NamedTuple):
    """The cells of one cloud and of all its coarser levels, down to a size, in preorder."""

    spans: np.ndarray  # the first node of a box, the end of its nodes, and the first box that is no part of it
    centres: np.ndarray
    widths: np.ndarray  # from the centre to the faces
    slopes: np.ndarray  # of a plane below −potential, plus |offset|² for the squared cost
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
    tree: Tree, cells: Cells, arcs: np.ndarray, tolerance: float, is_cancelled: np.ndarray
) -> np.ndarray:
    """These arcs, and each row's few cheapest among all whose reduced cost is clearly negative."""
    nodes = cells.nodes
    count, k = nodes.points.shape
    n = nodes.n_rows
    column_leaf = _COLUMN_LEAF if k <= 3 else 4 * _COLUMN_LEAF  # the bound rules out less in more dimensions

    # With these duals, an arc is clearly negative if it costs less than the sum of its ends'.
    duals = np.zeros(count)
    slopes = np.zeros((count, k))  # of minus the potential, which follows the cost of a node's arc in the tree
    tangents = np.zeros((count, 2))  # of the cost against the length, at that arc: the height at 0, and the slope
    for node in range(count):
        potential = tree.potential[node]
        duals[node] = (-potential if node < n else potential) - 2 * ROUNDING * abs(potential) - tolerance
        partner = Signed(tree.parent[node] if node != tree.root else tree.after[node])
        cost, steepness = _tangent(nodes, nodes.points, node, nodes.points, partner)
        tangents[node, 0] = cost * (1 - nodes.power) * (1 + ROUNDING)
        tangents[node, 1] = math.sqrt(steepness) * math.sqrt(cost * nodes.power) * (1 - ROUNDING)
        for axis in range(k):
            slopes[node, axis] = steepness * (nodes.points[partner, axis] - nodes.points[node, axis])

    row_boxes = _boxes(nodes, duals, slopes, _spans(cells.born, Signed(0), n, Signed(_ROW_LEAF)))
    column_boxes = _boxes(nodes, duals, slopes, _spans(cells.born, n, count, Signed(column_leaf)))
    spans = column_boxes.spans
    leaves = _by_axis(nodes.points, duals, spans, Signed(column_leaf))

    longer = _with_room(arcs, n * _ADDED)
    n_listed = len(arcs)

    line = np.zeros(leaves.shape[2])
    best = np.zeros((_ROW_LEAF, _ADDED))  # for each row of a box, the least of cost − g so far
    partners = np.zeros((_ROW_LEAF, _ADDED), Index)
    for cell in range(len(row_boxes.spans)):
        low, high = row_boxes.spans[cell, _LOW], row_boxes.spans[cell, _HIGH]
        if high - low > _ROW_LEAF:
            continue
        for row in range(low, high):
            for rank in range(_ADDED):
                best[row - low, rank], partners[row - low, rank] = duals[row], 0

        # Walk the boxes of the columns in preorder, and enter those that the bound does not rule out.
        box = Signed(0)
        while box < len(spans) and not is_cancelled[0]:
            if _bound(nodes, row_boxes, cell, column_boxes, box) >= 0:
                box = spans[box, _PAST]
                continue
            if spans[box, _PAST] == box + 1:
                padded = line[: (spans[box, _HIGH] - spans[box, _LOW] - 1 | 15) + 1]
                for row in range(low, high):
                    _costs_to_leaf(nodes, row, tangents[row], leaves[box], padded)
                    _keep_lowest(nodes, duals, row, padded, spans[box, _LOW], best[row - low], partners[row - low])
            box += 1

        for row in range(low, high):
            for rank in range(_ADDED):
                longer[n_listed, ROW], longer[n_listed, COLUMN] = row, partners[row - low, rank]
                n_listed += partners[row - low, rank] > 0
    return longer[:n_listed]


@compiled
def with_cheap_entries(
    tree: Tree, nodes: Nodes, arcs: np.ndarray, potential: np.ndarray, tolerance: float, is_cancelled: np.ndarray
) -> np.ndarray:
    """Likewise for a matrix of costs, which has no boxes, and under any potential. A heavy row lists more arcs.

    Each row's cheapest arc enters at once. Otherwise all rows would list the same few columns.
    """
    n, m = nodes.costs.shape
    longer = _with_room(arcs, n * _ADDED + 2 * m + 1)
    n_listed = len(arcs)
    line, best, partners = np.zeros(m), np.zeros(_ADDED + 2 * m + 1), np.zeros(_ADDED + 2 * m + 1, Index)
    paths = np.zeros((2, n + m), Index)
    at_columns = potential[n:]
    for row in range(n):
        if is_cancelled[0]:
            break
        costs = nodes.costs[row]
        for j in range(np.uint64(m)):
            line[j] = costs[j] - at_columns[j] + 2 * ROUNDING * abs(at_columns[j])
        count = _ADDED + Signed(2 * m * nodes.mass[row])
        for rank in range(count):
            best[rank], partners[rank] = -potential[row] - 2 * ROUNDING * abs(potential[row]) - tolerance, 0
        _keep_lowest(nodes, potential, Signed(row), line, Signed(n), best[:count], partners[:count])
        for rank in range(count):
            longer[n_listed, ROW], longer[n_listed, COLUMN] = row, partners[rank]
            n_listed += partners[rank] > 0
        column = partners[0]
        if column and costs[column - n] + tree.potential[row] - tree.potential[column] < -tolerance:
            pivot(tree, Index(row), column, costs[column - n], paths)
    return longer[:n_listed]


@compiled
def _with_room(arcs: np.ndarray, room: int) -> np.ndarray:
    longer = np.zeros((len(arcs) + room, 2), Index)
    for arc in range(len(arcs)):
        longer[arc, ROW], longer[arc, COLUMN] = arcs[arc, ROW], arcs[arc, COLUMN]
    return longer


@compiled
def _spans(born: np.ndarray, first: int, end: int, leaf: int) -> np.ndarray:
    """Part each box of more than `leaf` nodes where its cell was first cut."""
    spans = np.zeros((2 * (end - first), 3), Signed)
    ends = np.zeros(end - first + 1, Signed)  # of the boxes that wait. Each begins where the last leaf has ended
    ends[0], n_waiting = end, 1
    low, count = first, 0
    while n_waiting:
        high = ends[n_waiting - 1]
        spans[count, _LOW], spans[count, _HIGH] = low, high
        count += 1
        if high - low <= leaf:
            low, n_waiting = high, n_waiting - 1
            continue
        earliest = NEVER
        for node in range(low + 1, high):
            if born[node] < earliest:
                earliest, ends[n_waiting] = Signed(born[node]), node
        n_waiting += 1

    for box in range(count - 1, -1, -1):
        is_leaf = spans[box, _HIGH] - spans[box, _LOW] <= leaf
        spans[box, _PAST] = box + 1 if is_leaf else spans[spans[box + 1, _PAST], _PAST]
    return spans[:count]


@compiled
def _boxes(nodes: Nodes, duals: np.ndarray, slopes: np.ndarray, spans: np.ndarray) -> Boxes:
    """The mean slope in a box gives a plane that fits well."""
    count, k = len(spans), nodes.points.shape[1]
    curvature = 1.0 if nodes.power == 2 else 0.0
    boxes = Boxes(spans, np.zeros((count, k)), np.zeros((count, k)), np.zeros((count, k)), np.zeros(count))
    for box in range(count):
        low, high = np.uint64(spans[box, _LOW]), np.uint64(spans[box, _HIGH])
        size = 0.0  # of the terms of a height
        for axis in range(k):
            least, most, total = HUGE, -HUGE, 0.0
            for point in range(low, high):
                coordinate = nodes.points[point, axis]
                least = coordinate if coordinate < least else least
                most = coordinate if coordinate > most else most
                total += slopes[point, axis]
            centre = boxes.centres[box, axis] = (least + most) / 2
            width = boxes.widths[box, axis] = most - centre if most - centre > centre - least else centre - least
            slope = boxes.slopes[box, axis] = total / (high - low)
            size += width * (curvature * width + abs(slope))

        floor = HUGE
        for point in range(low, high):
            height = -duals[point]
            for axis in range(k):
                offset = nodes.points[point, axis] - boxes.centres[box, axis]
                height += offset * (curvature * offset - boxes.slopes[box, axis])
            floor = height if height < floor else floor
        boxes.floors[box] = floor - ROUNDING * size  # a box that spans far clusters must err low
    return boxes


@step
def _tangent(nodes: Nodes, x: np.ndarray, i: int, y: np.ndarray, j: int) -> tuple[float, float]:
    """The cost of δ = x[i] − y[j], and the factor by which δ gives its gradient. Past the cap, both err low."""
    square = 0.0
    for axis in range(x.shape[1]):
        square += (x[i, axis] - y[j, axis]) * (x[i, axis] - y[j, axis])
    if nodes.power == 2 or square == 0:
        return square, 2.0 if nodes.power == 2 else 0.0
    cost = cost_from_square(nodes, square)
    return cost, nodes.power * cost / (square if square < nodes.cap else math.sqrt(square) * math.sqrt(nodes.cap))


@step
def _bound(nodes: Nodes, x: Boxes, i: int, y: Boxes, j: int) -> float:
    """No arc between the two boxes has a lower reduced cost."""
    cost, steepness = _tangent(nodes, x.centres, i, y.centres, j)
    crossed = 2.0 if nodes.power == 2 else 0.0
    bound = cost + x.floors[i] + y.floors[j]
    for axis in range(x.centres.shape[1]):
        slope = steepness * (x.centres[i, axis] - y.centres[j, axis])
        x_width, y_width = x.widths[i, axis], y.widths[j, axis]
        bound -= crossed * x_width * y_width
        bound -= abs(x.slopes[i, axis] + slope) * x_width + abs(y.slopes[j, axis] - slope) * y_width
    return bound


@compiled
def _by_axis(points: np.ndarray, duals: np.ndarray, spans: np.ndarray, leaf: int) -> np.ndarray:
    """For each box that is a leaf, a row for each axis and a last one for −g, as vector instructions need them.

    The axes are padded to an even number, and the points with some that cost too much.
    """
    k = points.shape[1]
    leaves = np.zeros((len(spans), k + k % 2 + 1, leaf))
    for box in range(len(spans)):
        low, high = spans[box, _LOW], spans[box, _HIGH]
        if high - low > leaf:
            continue
        for place in range(leaf):
            leaves[box, -1, place] = -duals[low + place] if low + place < high else HUGE
        for point in range(low, high):
            for axis in range(k):
                leaves[box, axis, point - low] = points[point, axis]
    return leaves


@step
def _costs_to_leaf(nodes: Nodes, row: int, tangent: np.ndarray, leaf: np.ndarray, line: np.ndarray) -> None:
    """cost − g from one row to the columns of a leaf, or for other powers than 2 a lower bound on it.

    Taking two axes at once halves the passes over `line`.
    """
    points, last = nodes.points, len(leaf) - 1
    k = points.shape[1]
    at_once = 1.0 if nodes.power == 2 else 0.0  # whether −g can join the sum of the squares
    first, second = points[row, 0], points[row, 1] if k > 1 else 0.0
    for j in range(np.uint64(len(line))):
        one, other = first - leaf[0, j], second - leaf[1, j]
        line[j] = at_once * leaf[last, j] + one * one + other * other
    for axis in range(2, k, 2):
        first, second = points[row, axis], points[row, axis + 1] if axis + 1 < k else 0.0
        for j in range(np.uint64(len(line))):
            one, other = first - leaf[axis, j], second - leaf[axis + 1, j]
            line[j] = line[j] + one * one + other * other
    if not at_once:
        height, slope = tangent[0], tangent[1]
        for j in range(np.uint64(len(line))):
            line[j] = leaf[last, j] + height + slope * math.sqrt(line[j])


@step
def _keep_lowest(
    nodes: Nodes, duals: np.ndarray, row: int, line: np.ndarray, first: int, best: np.ndarray, partners: np.ndarray
) -> None:
    """Merge the line into `best`, which is sorted. Mostly nothing is low enough, and a count shows that quickly."""
    limit = best[-1]
    n_lower = 0
    for j in range(np.uint64(len(line))):
        n_lower += line[j] < limit
    if not n_lower:
        return
    for j in range(np.uint64(len(line))):
        column = first + Signed(j)
        if line[j] < limit and nodes.power != 2:
            line[j] = cost_of(nodes, row, column) - duals[column]
        if line[j] < limit:
            rank = len(best) - 1
            while rank and best[rank - 1] > line[j]:
                best[rank], partners[rank] = best[rank - 1], partners[rank - 1]
                rank -= 1
            best[rank], partners[rank] = line[j], column
            limit = best[-1]
