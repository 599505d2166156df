"""Exact transport from coarse cells to points, by column generation, after Schmitzer (2016).

    sort both clouds along k-d trees, and begin with one cell a side
    for each level:
        halve the cells, and with them the basis
        pivot on the children of the last level's cheapest arcs
        price all other arcs, list the cheap ones, and pivot again
    at the points, go on pricing until no arc is cheap: the potential then proves the plan, by duality

The basis of a nearby problem can take the place of all the coarse levels.

B. Schmitzer. A sparse multiscale algorithm for dense optimal transport. J. Math. Imaging Vis. 56, 2016.
"""

from __future__ import annotations

import numpy as np

from .cells import arcs_of_children, cells_at, first_children, halved, members_of, sort_along_tree
from .compiler import compiled, entry_point, inlined, loop
from .pricing import cheapest_listed, costs_of, with_cheap_arcs
from .tree import COLUMN, ROW, Basis, Index, Nodes, Signed, Tree, basis_of, optimise, renew_potential, spanning_tree

CANCELLED, LEVEL, ROUND = 0, 1, 2  # the entries of `signals`, which another thread may read and write
_GAP = 1e-11  # of the cost: an arc whose reduced cost is not below minus this cannot save enough to count
_MOST_ARCS = 64  # for each node. A longer list is cut down to the cheapest, so that memory stays linear


@entry_point
def transport(
    points: np.ndarray,
    mass: np.ndarray,
    n_rows: int,
    cap: float,
    depth: int,
    max_rounds: int,
    warm_arcs: np.ndarray,
    warm_flow: np.ndarray,
    signals: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float, float, bool, np.ndarray, np.ndarray]:
    """Solve between the cells of the level `depth`, where it prices at most `max_rounds` times.

    Returns the arcs and flows of the basis, its cost, the rounding error of the potential, whether the potential
    proves the plan, and at each point its cell's potential and mean move.
    """
    nodes = Nodes(points, mass, n_rows, cap)
    order = _tree_order(nodes, depth)
    first_level = depth if len(warm_flow) else Signed(0)
    cells = cells_at(nodes, order, first_level)
    basis = _first_basis(cells, order, Basis(warm_arcs, warm_flow))
    listed = basis.arcs

    for level in range(first_level, depth + 1):
        signals[LEVEL] = level
        if level > first_level:
            coarse, cells = cells, cells_at(nodes, order, level)
            firsts = first_children(coarse, cells)
            basis = halved(basis, firsts, coarse.n_rows, cells)
            listed = arcs_of_children(listed, firsts)
        tree = spanning_tree(cells, basis)
        # A coarse plan need not be optimal, so one round of pricing is enough for it.
        listed, is_proven = _generate_columns(tree, cells, listed, max_rounds if level == depth else 1, signals)
        basis = basis_of(tree)
        cost, rounding = renew_potential(tree, cells)
        if level < depth:
            listed = cheapest_listed(tree, listed, costs_of(cells, listed), _GAP * cost + rounding)

    potential, moves = _at_points(basis, tree, cells, nodes, order)
    _rename(basis, cells, nodes, order)
    return basis.arcs, basis.flow, cost, rounding, is_proven, potential, moves


@inlined
def _generate_columns(
    tree: Tree, nodes: Nodes, listed: np.ndarray, max_rounds: int, signals: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Pivot on the listed arcs, and list more. Returns the list, and whether pricing has found no cheap arc."""
    is_proven = False
    for number in range(max_rounds + 1):
        signals[ROUND] = number
        cost, rounding = renew_potential(tree, nodes)
        tolerance = _GAP * cost + rounding
        if number > 0:
            n_listed = len(listed)
            listed = with_cheap_arcs(tree, nodes, listed, 2 * tolerance, signals)  # so that each is sure to enter
            is_proven = len(listed) == n_listed
            if is_proven:
                break
        costs = costs_of(nodes, listed)
        optimise(tree, listed, costs, tolerance, signals)
        if len(listed) > _MOST_ARCS * len(nodes.mass):
            listed = cheapest_listed(tree, listed, costs, tolerance)
    return listed, is_proven


@inlined
def _tree_order(nodes: Nodes, depth: int) -> np.ndarray:
    order = np.zeros(len(nodes.mass), Index)
    for node in range(len(order)):
        order[node] = node
    keys = np.zeros(len(order))
    sort_along_tree(nodes.points, order[: nodes.n_rows], depth, keys)
    sort_along_tree(nodes.points, order[nodes.n_rows :], depth, keys)
    return order


@compiled
def _first_basis(cells: Nodes, order: np.ndarray, warm: Basis) -> Basis:
    """The warm start, whose nodes get their places in `order`. Without one, the single arc between two whole clouds."""
    basis = Basis(np.zeros((len(cells.mass) - 1, 2), Index), np.zeros(len(cells.mass) - 1))
    basis.arcs[0, COLUMN], basis.flow[0] = 1, cells.mass[0]
    places = np.zeros(len(order), Index)
    for place in range(len(order)):
        places[order[place]] = place
    for arc in range(len(warm.flow)):
        basis.arcs[arc, ROW], basis.arcs[arc, COLUMN] = places[warm.arcs[arc, ROW]], places[warm.arcs[arc, COLUMN]]
        basis.flow[arc] = warm.flow[arc]
    return basis


@compiled
def _at_points(
    basis: Basis, tree: Tree, cells: Nodes, nodes: Nodes, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the potential of its cell, and the mean offset of that cell from its partners."""
    count, k = nodes.points.shape
    pulls = np.zeros((len(cells.mass), k))
    for arc in range(len(basis.flow)):
        row, column = basis.arcs[arc, ROW], basis.arcs[arc, COLUMN]
        for axis in range(k):
            pull = basis.flow[arc] * (cells.points[row, axis] - cells.points[column, axis])
            pulls[row, axis] += pull
            pulls[column, axis] -= pull

    potential, moves = np.zeros(count), np.zeros((count, k))
    for cell in range(len(cells.mass)):
        low, high = members_of(cell, cells, nodes)
        for place in range(low, high):
            potential[order[place]] = tree.potential[cell]
            for axis in range(k):
                moves[order[place], axis] = pulls[cell, axis] / cells.mass[cell] if cells.mass[cell] else 0.0
    return potential, moves


@loop
def _rename(basis: Basis, cells: Nodes, nodes: Nodes, order: np.ndarray) -> None:
    """Call each cell by the caller's number of its first point."""
    for arc in range(len(basis.flow)):
        for side in range(2):
            basis.arcs[arc, side] = order[members_of(Signed(basis.arcs[arc, side]), cells, nodes)[0]]
