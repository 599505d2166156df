"""What surrounds the compiled simplex: coordinates, warm starts, threads, Ctrl-C, and a second solve against rounding.

The clouds are stacks of S problems in NumPy and float64. They share their weights.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._utils.status import report
from ..._utils.threads import share_among_threads
from ..bures import BuresPreconditioner
from ..clouds import ProjectedClouds
from ..sparse_plan import SparsePlan

_LINEAR_SHARE = 1e-5  # of the spread. Where an affine map explains less cost, new coordinates would round it away
_WARM_UP_TO = 0.8  # times the spacing of the points. After a longer move, the coarse levels give a better start
_MAX_ROUNDS = 10_000  # of pricing. A solve takes fewer than ten, so this only keeps a fault from hanging
_RESOLVED = 1e-9  # of the cost: the rounding error of the potential that is accepted
_CAP = 300.0  # times the dearest arc in use
_SLOW_FROM = 10_000  # nodes times dimensions. From here a solve can outlast a user's patience for Ctrl-C
_NO_BASIS = np.zeros((0, 2), np.uint32), np.zeros(0)


class WarmBasis(NamedTuple):
    """A basis stays feasible while the weights stay. The points tell how far the next problem has moved."""

    arcs: np.ndarray
    flow: np.ndarray
    points: np.ndarray
    mass: np.ndarray


class Exact(NamedTuple):
    plan: SparsePlan
    potential: np.ndarray  # at the points y
    warm_start: Any


class _Solved(NamedTuple):
    arcs: np.ndarray
    flow: np.ndarray
    cost: float
    rounding: float
    is_proven: bool
    potential: np.ndarray
    moves: np.ndarray


def solve_exactly(clouds: ProjectedClouds, warm_starts: Sequence[Any]) -> list[Exact]:
    """Optimal plans, and the potentials that prove them. A warm start that does not fit is ignored."""
    aligned = _Aligned(clouds)
    nodes = _Nodes(aligned.clouds)
    given = nodes.joined(clouds.x, clouds.y)
    bases = [_if_near(warm_start, points, nodes) for warm_start, points in zip(warm_starts, given, strict=True)]
    tasks = [partial(_proven, nodes, points, basis) for points, basis in zip(nodes.points, bases, strict=True)]
    solved = _on_threads(tasks, clouds, sum(clouds.shape))

    at_y = nodes.split(np.stack([each.potential for each in solved]))[1]
    potentials = aligned.potential(-at_y if nodes.is_swapped else at_y)
    return [
        Exact(nodes.plan(each), potential, WarmBasis(each.arcs, each.flow, points, nodes.mass))
        for each, potential, points in zip(solved, potentials, given, strict=True)
    ]


def solve_between_cells(clouds: ProjectedClouds, n_cells: int) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Nearly the least costs between at least so many cells of each cloud, and `Coupling.displacements`."""
    nodes = _Nodes(clouds)
    depth = min(_depth(n_cells), nodes.depth)
    needs_pricing = depth == nodes.depth or clouds.k > 2  # in the plane, the inherited arcs do as well for cells
    tasks = [partial(nodes.solve, points, depth=depth, max_rounds=int(needs_pricing)) for points in nodes.points]
    solved = _on_threads(tasks, clouds, min(sum(clouds.shape), 2 * n_cells))
    moves = np.stack([each.moves for each in solved])
    return np.array([each.cost for each in solved]), nodes.split(nodes.mass[:, None] * moves)


class _Aligned:
    """The clouds with one mean and one covariance. That keeps the optimal plans, and leaves only short moves."""

    def __init__(self, clouds: ProjectedClouds) -> None:
        x, y, a, b = clouds.x, clouds.y, clouds.a, clouds.b
        means = np.stack([a @ x, b @ y])[:, :, None, :]
        centred = ProjectedClouds(x - means[0], y - means[1], a, b)
        maps = BuresPreconditioner.fit(centred, 0.0)
        spread = _spreads(centred)
        affine_cost = spread - _spreads(maps.apply(centred)) + np.sum((means[0] - means[1]) ** 2, axis=(1, 2))

        pays = affine_cost > _LINEAR_SHARE * spread
        self._x_mean, self._y_mean = means * pays[:, None, None]
        self._maps = BuresPreconditioner(*(np.where(pays[:, None, None], each, np.eye(clouds.k)) for each in maps))
        self._centred = ProjectedClouds(x - self._x_mean, y - self._y_mean, a, b)
        self.clouds = self._maps.apply(self._centred)

    def potential(self, at_y: np.ndarray) -> np.ndarray:
        """In the caller's coordinates, with a mean of 0."""
        shift_term = 2 * (self._centred.y @ (self._y_mean - self._x_mean).mT)[..., 0]
        potential = self._maps.potential(self._centred, at_y) + shift_term
        return potential - (potential @ self.clouds.b)[:, None]


def _spreads(clouds: ProjectedClouds) -> np.ndarray:
    return np.sum(clouds.a @ clouds.x**2 + clouds.b @ clouds.y**2, axis=-1)


class _Nodes:
    """Both clouds as one array. The larger gives the rows, since pricing lists only a few arcs for each row."""

    def __init__(self, clouds: ProjectedClouds) -> None:
        n, m = clouds.shape
        self.is_swapped = n < m
        self.n_rows = max(n, m)
        self.depth = _depth(self.n_rows)
        self.points = self.joined(clouds.x, clouds.y)
        self.mass = self.joined(clouds.a[None], clouds.b[None])[0]
        if not np.isfinite(self.points).all() or not np.all(self.mass >= 0):  # compiled code has no such checks
            raise FloatingPointError(
                "Exact transport needs points whose squares are finite, and weights of at least 0."
            )

    def joined(self, of_x: np.ndarray, of_y: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.concatenate([of_y, of_x] if self.is_swapped else [of_x, of_y], axis=1))

    def split(self, at_nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at_rows, at_columns = at_nodes[:, : self.n_rows], at_nodes[:, self.n_rows :]
        return (at_columns, at_rows) if self.is_swapped else (at_rows, at_columns)

    def solve(
        self,
        points: np.ndarray,
        signals: np.ndarray,
        *,
        depth: int,
        max_rounds: int = _MAX_ROUNDS,
        basis: tuple[np.ndarray, np.ndarray] = _NO_BASIS,
        cap: float = math.inf,
    ) -> _Solved:
        return _Solved(*_compiled()(points, self.mass, self.n_rows, cap, depth, max_rounds, *basis, signals))

    def carried(self, solved: _Solved) -> np.ndarray:
        """The flows without their rounding errors, which would cost much on a long arc that should carry nothing."""
        lighter = np.minimum(self.mass[solved.arcs[:, 0]], self.mass[solved.arcs[:, 1]])
        rounding = np.minimum(1e-14, 1e-6 * lighter)
        flow = np.where(solved.flow > lighter - rounding, lighter, solved.flow)
        return np.where(flow > rounding, flow, 0.0)

    def plan(self, solved: _Solved) -> SparsePlan:
        flow = self.carried(solved)
        rows, columns = solved.arcs[flow > 0].T.astype(np.int64, order="C")
        columns -= self.n_rows
        return SparsePlan(*((columns, rows) if self.is_swapped else (rows, columns)), flow[flow > 0])


def _depth(n_cells: int) -> int:
    return (int(n_cells) - 1).bit_length()


def _if_near(warm_start: Any, points: np.ndarray, nodes: _Nodes) -> tuple[np.ndarray, np.ndarray]:
    """The basis, if it is feasible and the points have moved little beside the distance between neighbours."""
    fits = isinstance(warm_start, WarmBasis) and warm_start.points.shape == points.shape
    if not (fits and np.array_equal(warm_start.mass, nodes.mass) and warm_start.arcs[:, 1].min() == nodes.n_rows):
        return _NO_BASIS
    squared_move = np.sum(nodes.mass @ (points - warm_start.points) ** 2)
    variance = np.sum(nodes.mass @ points**2) - np.sum((nodes.mass @ points) ** 2) / 2
    squared_spacing = variance * nodes.n_rows ** (-2 / points.shape[1])
    return (warm_start.arcs, warm_start.flow) if squared_move <= _WARM_UP_TO**2 * squared_spacing else _NO_BASIS


def _proven(nodes: _Nodes, points: np.ndarray, basis: tuple[np.ndarray, np.ndarray], signals: np.ndarray) -> _Solved:
    """Solve, and again with the costs capped if huge ones that no mass takes have rounded the small ones away.

    A spanning tree must join even clusters that lie far apart, so its potential is as large as their distance. A plan
    that is optimal for the capped costs and uses no capped arc is optimal for the true ones, by the same potential.
    """

    def costs_of(solved: _Solved) -> tuple[np.ndarray, np.ndarray]:
        """Of the arcs of the basis, and their flows."""
        return np.sum((points[solved.arcs[:, 0]] - points[solved.arcs[:, 1]]) ** 2, axis=1), nodes.carried(solved)

    solved = nodes.solve(points, signals, depth=nodes.depth, basis=basis)
    cap = math.inf
    while True:
        costs, flow = costs_of(solved)
        lower_cap = _CAP * costs[flow > 0].max()
        if solved.rounding <= _RESOLVED * (costs @ flow) or not 0 < lower_cap < min(cap, costs.max()) / 2:
            break
        cap = lower_cap
        sharper = nodes.solve(points, signals, depth=nodes.depth, cap=cap)
        costs, flow = costs_of(sharper)
        if costs[flow > 0].max() >= cap:
            break
        solved = sharper
    if not solved.is_proven:
        raise RuntimeError("The network simplex did not end. Please report the clouds that cause this.")
    return solved


@cache
def _compiled() -> Callable[..., Any]:
    """Numba is imported, and the solver compiled or loaded, in the thread that first asks."""
    from .multiscale import transport

    transport(np.zeros((2, 1)), np.ones(2), 1, math.inf, 0, 1, *_NO_BASIS, np.zeros(3, np.int64))
    return transport


def _on_threads(
    tasks: Sequence[Callable[[np.ndarray], _Solved]], clouds: ProjectedClouds, n_nodes: int
) -> list[_Solved]:
    """This thread takes its share of short solves. Beside long ones it stays free to show progress and take Ctrl-C."""
    _compiled()
    from .multiscale import CANCELLED, LEVEL, ROUND

    signals = np.zeros(3, np.int64)

    def report_progress() -> None:
        n, m = clouds.shape
        report(f"exact transport of {n:,} × {m:,} points, level {signals[LEVEL]}, round {signals[ROUND]}")

    is_slow = n_nodes * clouds.k >= _SLOW_FROM
    try:
        return share_among_threads([partial(task, signals) for task in tasks], report_progress if is_slow else None)
    finally:
        signals[CANCELLED] = 1
