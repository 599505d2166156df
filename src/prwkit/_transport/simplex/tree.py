"""The network simplex on a list of arcs.

The *nodes* are the points of both clouds in one array: first the rows of the plan, and then its columns. An *arc* joins
a row to a column. A *basis* is a spanning tree of arcs that carry all the mass. Its potential p makes the reduced cost

    cost(row, column) + p[row] − p[column]

vanish on the tree. An arc with a negative one closes a cycle, around which mass moves until another arc runs dry.

The tree has the indices of R. Barr, F. Glover and D. Klingman, Enhancements of spanning tree labelling procedures for
network optimization, INFOR 17, 1979.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .compiler import compiled, loop, step

Index = np.uint32  # unsigned, so that Numba adds no test for a negative index
# Numba compiles a function anew for each type of integer, and for each literal, that it is given.
Signed: Any = np.int64
ROW, COLUMN = 0, 1  # the two ends of an arc
HUGE = 1e300
ROUNDING = 1e-13  # the error of a potential, as a share of its size. It is a sum along a path of the tree

_BLOCK = 32  # arcs, among which the cheapest enters. More give better pivots, at a longer search for each
_MOST_PIVOTS = 64  # for each node, after which the caller renews the potential, whose rounding errors add up


class Nodes(NamedTuple):
    points: np.ndarray  # (n + m) × k
    mass: np.ndarray
    n_rows: int
    power: float  # of the distance
    cap: float  # no arc costs more than one of this squared length. For a power other than 2, that cost is 1
    costs: np.ndarray  # n × m, or empty. If it is there, it takes the place of the points, the power and the cap


class Basis(NamedTuple):
    arcs: np.ndarray  # (n + m − 1) × 2
    flow: np.ndarray


class Tree(NamedTuple):
    """A basis that hangs from a root. Each array has an entry for each node."""

    root: int
    parent: np.ndarray  # the root is its own
    flow: np.ndarray  # on the arc to the parent
    potential: np.ndarray
    after: np.ndarray  # the next node in preorder, which is closed to a ring. A subtree is one stretch of it
    before: np.ndarray
    size: np.ndarray  # of the subtree
    last: np.ndarray  # the end of the subtree's stretch


@step
def cost_of(nodes: Nodes, first: int, second: int) -> float:
    """By differences, so that a small cost stays accurate far from the origin."""
    if len(nodes.costs):
        row, column = (first, second) if first < second else (second, first)
        return nodes.costs[row, column - nodes.n_rows]
    total = 0.0
    for axis in range(nodes.points.shape[1]):
        gap = nodes.points[first, axis] - nodes.points[second, axis]
        total += gap * gap
    return cost_from_square(nodes, total)


@step
def cost_from_square(nodes: Nodes, square: float) -> float:
    square = square if square < nodes.cap else nodes.cap
    if nodes.power == 2:
        return square
    return math.sqrt(square / nodes.cap) if nodes.power == 1 else (square / nodes.cap) ** (nodes.power / 2)


# From a list of arcs to a tree, and back


@compiled
def ends_at_nodes(arcs: np.ndarray, n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort: ends[starts[node] : starts[node + 1]] are the numbers 2 · arc + side of the ends at a node."""
    starts = np.zeros(n_nodes + 2, Index)
    ends = np.zeros(2 * len(arcs), Index)
    for end in range(len(ends)):
        starts[arcs[end >> 1, end & 1] + 2] += 1
    for node in range(n_nodes):
        starts[node + 2] += starts[node + 1]
    for end in range(len(ends)):
        slot = arcs[end >> 1, end & 1] + 1
        ends[starts[slot]] = end
        starts[slot] += 1
    return starts, ends


@compiled
def spanning_tree(nodes: Nodes, basis: Basis) -> Tree:
    """Its root is the heaviest node, since a light one may lie far out, where the potential is huge."""
    count = len(nodes.mass)
    root = 0
    for node in range(count):
        if nodes.mass[node] > nodes.mass[root]:
            root = node
    links = np.zeros((7, count), Index)
    tree = Tree(root, links[0], np.zeros(count), np.zeros(count), links[1], links[2], links[3], links[4])
    preorder, waiting = links[5], links[6]

    # Search depth first.
    starts, ends = ends_at_nodes(basis.arcs, count)
    tree.parent[root] = waiting[0] = root
    n_waiting = 1
    for place in range(count):
        n_waiting -= 1
        node = preorder[place] = waiting[n_waiting]
        for slot in range(starts[node], starts[node + 1]):
            arc, side = ends[slot] >> 1, ends[slot] & 1
            child = basis.arcs[arc, 1 - side]
            if child != tree.parent[node]:
                tree.parent[child] = node
                tree.flow[child] = basis.flow[arc]
                waiting[n_waiting] = child
                n_waiting += 1

    # Going backward, each subtree is complete before its parent is met.
    for place in range(count - 1, -1, -1):
        node = preorder[place]
        _link(tree, preorder[place], preorder[(place + 1) % count])
        tree.size[node] += 1
        tree.last[node] = preorder[place + tree.size[node] - 1]
        if node != root:
            tree.size[tree.parent[node]] += tree.size[node]
    return tree


@compiled
def basis_of(tree: Tree) -> Basis:
    count = len(tree.parent) - 1
    basis = Basis(np.zeros((count, 2), Index), np.zeros(count))
    for arc in range(count):
        node = arc + (arc >= tree.root)
        side = COLUMN if node > tree.parent[node] else ROW
        basis.arcs[arc, side] = node
        basis.arcs[arc, 1 - side] = tree.parent[node]
        basis.flow[arc] = tree.flow[node]
    return basis


@loop
def renew_potential(tree: Tree, nodes: Nodes) -> tuple[float, float]:
    """Sum the costs from the root down. Returns the cost of the basis, and the potential's mean rounding error."""
    total = magnitude = 0.0
    tree.potential[tree.root] = 0.0
    node = Signed(tree.after[tree.root])
    while node != tree.root:
        parent = Signed(tree.parent[node])
        cost = cost_of(nodes, node, parent)
        tree.potential[node] = tree.potential[parent] + (cost if node > parent else -cost)
        total += tree.flow[node] * cost
        magnitude += nodes.mass[node] * abs(tree.potential[node])
        node = Signed(tree.after[node])
    return total, ROUNDING * magnitude


# The simplex


@compiled
def optimise(tree: Tree, arcs: np.ndarray, costs: np.ndarray, tolerance: float, is_cancelled: np.ndarray) -> None:
    """Pivot until no listed arc has a reduced cost below −tolerance. The list is searched in blocks, in a circle."""
    paths = np.zeros((2, len(tree.parent)), Index)
    pivots_left = _MOST_PIVOTS * len(tree.parent)
    first = n_quiet = Signed(0)
    while n_quiet < len(arcs) and pivots_left and not is_cancelled[0]:
        end = first + _BLOCK if first + _BLOCK < len(arcs) else len(arcs)
        entering = _cheapest(tree.potential, arcs, costs, first, end, tolerance)
        if entering < 0:
            n_quiet += end - first
        else:
            pivot(tree, arcs[entering, ROW], arcs[entering, COLUMN], costs[entering], paths)
            pivots_left -= 1
            n_quiet = 0
        first = end % len(arcs)


@step
def _cheapest(
    potential: np.ndarray, arcs: np.ndarray, costs: np.ndarray, first: int, end: int, tolerance: float
) -> int:
    """The arc of lowest reduced cost in a block, or −1 if none is clearly negative."""
    least = -tolerance
    cheapest = -1
    for arc in range(np.uint64(first), np.uint64(end)):
        at_row, at_column = potential[arcs[arc, ROW]], potential[arcs[arc, COLUMN]]
        reduced = costs[arc] + at_row - at_column + ROUNDING * (abs(at_row) + abs(at_column))
        cheapest = Signed(arc) if reduced < least else cheapest
        least = reduced if reduced < least else least
    return cheapest


@step
def pivot(tree: Tree, row: Index, column: Index, cost: float, paths: np.ndarray) -> None:
    """Bring an arc into the tree. The subtree below the leaving arc is hung from it. `paths` is room to work in."""
    reduced = cost + tree.potential[row] - tree.potential[column]
    n_from_row, n_from_column = _find_cycle(tree, row, column, paths)

    row_place, row_flow = _first_to_run_dry(tree, paths[ROW], n_from_row)
    column_place, column_flow = _first_to_run_dry(tree, paths[COLUMN], n_from_column)
    if row_flow <= column_flow:
        inside, outside, n_stem, flow = row, column, row_place + 1, row_flow
        inner_path, outer_path = paths[ROW, :n_from_row], paths[COLUMN, :n_from_column]
    else:
        inside, outside, n_stem, flow = column, row, column_place + 1, column_flow
        inner_path, outer_path = paths[COLUMN, :n_from_column], paths[ROW, :n_from_row]
    stem = inner_path[:n_stem]  # from the entering arc up to the leaving one

    _push(tree, inner_path, flow)
    _push(tree, outer_path, flow)
    n_moved = tree.size[stem[-1]]
    for node in inner_path[n_stem:]:
        tree.size[node] -= n_moved
    for node in outer_path:
        tree.size[node] += n_moved

    _cut_out(tree, stem[-1])
    _turn_over(tree, stem)
    _hang(tree, inside, outside, flow)
    _shift_potential(tree, inside, -reduced if inside == row else reduced)


@step
def _find_cycle(tree: Tree, row: Index, column: Index, paths: np.ndarray) -> tuple[int, int]:
    """Climb from both ends until they meet, and write down the two paths. Returns their lengths.

    The end with the smaller subtree climbs, since it cannot be above the other. There is no branch to mispredict.
    """
    n_from_row = n_from_column = Index(0)
    while row != column:
        paths[ROW, n_from_row], paths[COLUMN, n_from_column] = row, column
        row_climbs, column_climbs = tree.size[row] <= tree.size[column], tree.size[column] <= tree.size[row]
        above_row, above_column = tree.parent[row], tree.parent[column]
        row = above_row if row_climbs else row
        column = above_column if column_climbs else column
        n_from_row, n_from_column = Index(n_from_row + row_climbs), Index(n_from_column + column_climbs)
    return Signed(n_from_row), Signed(n_from_column)


@step
def _first_to_run_dry(tree: Tree, path: np.ndarray, length: int) -> tuple[int, float]:
    """Every other arc of a path loses mass, from its first. Returns the place and flow of the one that has least."""
    driest, least = 0, HUGE
    for place in range(0, length, 2):
        flow = tree.flow[path[Index(place)]]
        driest = place if flow < least else driest
        least = flow if flow < least else least
    return driest, least


@step
def _push(tree: Tree, path: np.ndarray, flow: float) -> None:
    for node in path:
        flow = -flow
        tree.flow[node] += flow


@step
def _cut_out(tree: Tree, top: Index) -> None:
    """Close the ring over the stretch of a subtree."""
    left = tree.before[top]
    _link(tree, left, tree.after[tree.last[top]])
    _replace_last(tree, tree.parent[top], tree.last[top], left)


@step
def _turn_over(tree: Tree, stem: np.ndarray) -> None:
    """Make the first node of the stem the top of the subtree that the last one heads.

    Each node of the stem becomes the last child of the one that was below it. What it keeps of its stretch lies left
    and right of that one's stretch.
    """
    below = stem[0]
    n_moved = tree.size[stem[-1]]
    tail = below_last = tree.last[below]
    left, right = tree.before[below], tree.after[below_last]
    below_flow, below_size = tree.flow[below], tree.size[below]
    for node in stem[1:]:
        node_last = tree.last[node]
        next_left = tree.before[node]
        next_right = right if node_last == below_last else tree.after[node_last]
        _link(tree, tail, node)
        tail = left
        if node_last != below_last:
            _link(tree, left, right)
            tail = node_last
        left, right, below_last = next_left, next_right, node_last

        tree.parent[node] = below
        tree.flow[node], below_flow = below_flow, tree.flow[node]
        tree.size[node], below_size = n_moved - below_size, tree.size[node]
        below = node
    tree.size[stem[0]] = n_moved
    for node in stem:
        tree.last[node] = tail


@step
def _hang(tree: Tree, top: Index, parent: Index, flow: float) -> None:
    """Make a subtree the first child of a node."""
    tree.parent[top] = parent
    tree.flow[top] = flow
    _link(tree, tree.last[top], tree.after[parent])
    _link(tree, parent, top)
    _replace_last(tree, parent, parent, tree.last[top])


@step
def _shift_potential(tree: Tree, top: Index, shift: float) -> None:
    """Only differences count, so the subtree moves or the rest does, whichever is smaller. This takes most of the time.

    The stretch is walked from both its ends, so that the processor waits for two loads at once.
    """
    forward, backward, count = top, tree.last[top], Signed(tree.size[top])
    if 2 * count > len(tree.parent):
        forward, backward, count, shift = tree.after[backward], tree.before[top], len(tree.parent) - count, -shift
    for _ in range(count >> 1):
        tree.potential[forward] += shift
        tree.potential[backward] += shift
        forward, backward = tree.after[forward], tree.before[backward]
    if count & 1:
        tree.potential[forward] += shift


@step
def _link(tree: Tree, first: Index, second: Index) -> None:
    tree.after[first] = second
    tree.before[second] = first


@step
def _replace_last(tree: Tree, node: Index, old: Index, new: Index) -> None:
    """In a node and in all those above it whose stretches ended at `old`."""
    while tree.last[node] == old:
        tree.last[node] = new
        node = tree.parent[node]
