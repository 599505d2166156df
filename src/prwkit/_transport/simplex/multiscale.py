"""Exact transport from coarse cells to points, by column generation, after Schmitzer (2016).

    cut both clouds into cells of equal error, and begin with one cell a side
    for each level:
        cut the cells that are due, and with them the basis
        if the cells have doubled since the last pivots:
            pivot on the children of the cheapest arcs of that time
            price all other arcs, list the cheap ones, and pivot again
    at the last level, go on pricing until no arc is cheap: the potential then proves the plan, by duality

The basis of a nearby problem can take the place of all the coarse levels. A matrix of costs has none either.

B. Schmitzer. A sparse multiscale algorithm for dense optimal transport. J. Math. Imaging Vis. 56, 2016.
"""

from __future__ import annotations

import numpy as np

from .cells import Cells, arcs_of_children, cells_at, cut_into_cells, first_children, halved
from .compiler import compiled, entry_point, inlined, loop
from .pricing import cheapest_listed, costs_of, with_cheap_arcs, with_cheap_entries
from .tree import COLUMN, ROW, Basis, Index, Nodes, Signed, Tree, basis_of, optimise, renew_potential, spanning_tree

CANCELLED, LEVEL, ROUND = 0, 1, 2  # the entries of `signals`, which another thread may read and write
_GAP = 1e-11  # of the cost: an arc whose reduced cost is not below minus this cannot save enough to count
_MOST_ARCS = 64  # for each node. A longer list is cut down to the cheapest, so that memory stays linear
_GROWTH = 2.0  # of the cells, from one level with pivots to the next. The last may grow by only its root


SIGNATURE = (
    "(f8[:, ::1], f8[::1], i8, f8, f8, f8[:, ::1], i8, i8, f8, u4[:, ::1], f8[::1], i8[::1], "
    "u4[:, ::1], f8[::1], f8[::1], f8[:, ::1])"
)


@entry_point
def transport(
    points: np.ndarray,
    mass: np.ndarray,
    n_rows: int,
    power: float,
    cap: float,
    costs: np.ndarray,
    n_cells: int,
    max_rounds: int,
    least_gain: float,
    warm_arcs: np.ndarray,
    warm_flow: np.ndarray,
    signals: np.ndarray,
    arcs: np.ndarray,
    flow: np.ndarray,
    potential: np.ndarray,
    moves: np.ndarray,
) -> tuple[int, float, float, bool]:
    """Solve between at most `n_cells` cells of each cloud. There it prices at most `max_rounds` times, and no more
    once a round has saved less than the share `least_gain` of the cost.

    It fills in the arcs and flows of the basis, and at each point its cell's potential and mean move. It returns the
    number of arcs, their cost, the rounding error of the potential, and whether the potential proves the plan.
    With a matrix of `costs`, `n_cells` is 1, and `potential` holds a guess, by which the first arcs are listed.
    Numba would run Python code to return an array, and a Ctrl-C that arrived there would become a SystemError.
    """
    nodes = Nodes(points, mass, n_rows, power, cap, costs)
    order, born = np.zeros(len(mass), Index), np.zeros(len(mass) + 1, Index)
    row_depth = cut_into_cells(nodes, Signed(0), n_rows, n_cells, order, born)
    column_depth = cut_into_cells(nodes, n_rows, len(mass), n_cells, order, born)
    depth = row_depth if row_depth > column_depth else column_depth
    for place in range(len(born) if len(costs) else 0):  # each point is a cell, in the order of the matrix
        born[place] = 0
    finest = cells_at(nodes, order, born, depth)
    in_turn = np.zeros(len(finest.nodes.mass), Index)
    for cell in range(len(in_turn)):
        in_turn[cell] = cell

    first_level = depth if len(warm_flow) else Signed(0)
    cells = cells_at(finest.nodes, in_turn, finest.born, first_level)
    basis = _first_basis(cells.nodes, order, Basis(warm_arcs, warm_flow))
    listed = basis.arcs
    n_solved = 0
    for level in range(first_level, depth + 1):
        signals[LEVEL] = level
        if level > first_level:
            n_coarse_rows = cells.nodes.n_rows
            cells = cells_at(finest.nodes, in_turn, finest.born, level)
            firsts = first_children(cells, level)
            basis = halved(basis, firsts, n_coarse_rows, cells.nodes)
            listed = arcs_of_children(listed, firsts)
        count = len(cells.nodes.mass)
        if level < depth and (count < _GROWTH * n_solved or count * _GROWTH**0.5 > len(in_turn)):
            continue
        n_solved = count
        tree = spanning_tree(cells.nodes, basis)
        # A coarse plan need not be optimal, so one round of pricing is enough for it.
        rounds = max_rounds if level == depth else 1
        listed, is_proven = _generate_columns(tree, cells, listed, potential, rounds, least_gain, signals)
        basis = basis_of(tree)
        cost, rounding = renew_potential(tree, cells.nodes)
        if level < depth:
            listed = cheapest_listed(tree, listed, costs_of(cells.nodes, listed), _GAP * cost + rounding)

    _at_points(basis, tree, finest, order, potential, moves)
    _rename(basis, finest, order, arcs, flow)
    return len(basis.flow), cost, rounding, is_proven


@inlined
def _generate_columns(
    tree: Tree,
    cells: Cells,
    listed: np.ndarray,
    guess: np.ndarray,
    max_rounds: int,
    least_gain: float,
    signals: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Pivot on the listed arcs, and list more. Returns the list, and whether pricing has found no cheap arc."""
    nodes = cells.nodes
    is_proven = False
    cost = 0.0
    for number in range(max_rounds + 1):
        signals[ROUND] = number
        last_cost = cost
        cost, rounding = renew_potential(tree, nodes)
        if number > 1 and abs(last_cost - cost) < least_gain * cost:
            break
        tolerance = _GAP * cost + rounding
        n_listed = len(listed)
        clearly = 2 * tolerance  # so that each new arc is sure to enter
        if len(nodes.costs):
            listed = with_cheap_entries(tree, nodes, listed, tree.potential if number else guess, clearly, signals)
        elif number > 0:
            listed = with_cheap_arcs(tree, cells, listed, clearly, signals)
        is_proven = number > 0 and len(listed) == n_listed
        if is_proven:
            break
        costs = costs_of(nodes, listed)
        optimise(tree, listed, costs, tolerance, signals)
        if len(listed) > _MOST_ARCS * len(nodes.mass):
            listed = cheapest_listed(tree, listed, costs, tolerance)
    return listed, is_proven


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
    basis: Basis, tree: Tree, cells: Cells, order: np.ndarray, potential: np.ndarray, moves: np.ndarray
) -> None:
    """For each point, the potential of its cell, and the mean offset of that cell from its partners."""
    means, mass = cells.nodes.points, cells.nodes.mass
    k = means.shape[1]
    pulls = np.zeros((len(mass), k))
    for arc in range(len(basis.flow)):
        row, column = basis.arcs[arc, ROW], basis.arcs[arc, COLUMN]
        for axis in range(k):
            pull = basis.flow[arc] * (means[row, axis] - means[column, axis])
            pulls[row, axis] += pull
            pulls[column, axis] -= pull

    for cell in range(len(mass)):
        for point in order[cells.starts[cell] : cells.starts[cell + 1]]:
            potential[point] = tree.potential[cell]
            for axis in range(k):
                moves[point, axis] = pulls[cell, axis] / mass[cell] if mass[cell] else 0.0


@loop
def _rename(basis: Basis, cells: Cells, order: np.ndarray, arcs: np.ndarray, flow: np.ndarray) -> None:
    """Copy the basis out, and call each cell by the caller's number of its first point."""
    for arc in range(len(basis.flow)):
        flow[arc] = basis.flow[arc]
        for side in range(2):
            arcs[arc, side] = order[cells.starts[basis.arcs[arc, side]]]
