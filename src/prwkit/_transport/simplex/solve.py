"""What surrounds the compiled simplex: warm starts, threads, Ctrl-C, and a second solve against rounding.

The clouds are stacks of S problems in NumPy and float64. They share their weights.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._utils.backend import ignore_overflow
from ..._utils.clock import cpu_time, wall_time
from ..._utils.forks import delay_forks
from ..._utils.limits import LINEAR_DIMENSIONS
from ..._utils.status import report
from ..._utils.threads import share_among_threads
from ..clouds import ProjectedClouds
from ..sparse_plan import SparsePlan
from .aligned import Aligned
from .matrix import rough_potential, staircase

_WARM_UP_TO = 0.5  # times the spacing of the points. After a longer move, the coarse levels give a better start
_MAX_ROUNDS = 10_000  # of pricing. A solve takes fewer than ten, so this only keeps a fault from hanging
_ROUGH_GAIN = 5e-3  # of the cost. A rough solve ends on a round that saves less, since the rest would save little
_RESOLVED = 1e-9  # of the cost: the rounding error of the potential that is accepted
_CAP = 300.0  # times the cost of the dearest arc in use
_UNDERFLOW = 1e-200  # of the cost of the cap. A plan that costs less may have lost its arcs' costs to underflow
_SLOW_FROM = 10_000  # nodes times dimensions. From here a solve can outlast a user's patience for Ctrl-C
_NO_BASIS = np.zeros((0, 2), np.uint32), np.zeros(0)
_NO_MATRIX = np.zeros((0, 0))
_compiling = threading.RLock()
delay_forks(_compiling)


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
    unit: float = 1.0  # the length whose cost is 1 in the potential


class Rough(NamedTuple):
    costs: np.ndarray
    displacements: tuple[np.ndarray, np.ndarray]  # as of a `Coupling`
    warm_starts: list[Any]


class _Solved(NamedTuple):
    arcs: np.ndarray
    flow: np.ndarray
    cost: float
    rounding: float
    is_proven: bool
    potential: np.ndarray
    moves: np.ndarray
    cap: float


def solve_exactly(clouds: ProjectedClouds, warm_starts: Sequence[Any], power: float = 2) -> list[Exact]:
    """Optimal plans for |x − y|ᵖ, and the potentials that prove them. A warm start that does not fit is ignored."""
    nodes = _Nodes(clouds, power)
    given = nodes.points
    bases = _near_bases(warm_starts, nodes)
    aligned = None
    if power == 2 and any(basis is _NO_BASIS for basis in bases):  # only the coarse levels gain by it
        aligned = Aligned(clouds)
        nodes = _Nodes(aligned.clouds, power)
    tasks = [partial(_proven, nodes, points, basis) for points, basis in zip(nodes.points, bases, strict=True)]
    solved = _on_threads(tasks, clouds, sum(clouds.shape) * clouds.k)

    potentials = nodes.at_y(solved) if aligned is None else aligned.potential(nodes.at_y(solved))
    potentials -= (potentials @ clouds.b)[:, None]
    return list(map(nodes.exact, solved, potentials, given))


def solve_matrix(squares: np.ndarray, a: np.ndarray, b: np.ndarray, warm_start: Any, power: float = 2) -> Exact:
    """Likewise for one problem, from its squared distances. A potential at the columns serves as a warm start too."""
    no_points = ProjectedClouds(np.zeros((1, len(a), 1)), np.zeros((1, len(b), 1)), a, b)
    nodes = _MatrixNodes(no_points, power, squares, warm_start if isinstance(warm_start, np.ndarray) else None)
    (basis,), (points,) = _near_bases([warm_start], nodes), nodes.points
    (solved,) = _on_threads([partial(_proven, nodes, points, basis)], no_points, LINEAR_DIMENSIONS * len(points))
    (potential,) = nodes.at_y([solved])
    return nodes.exact(solved, potential - potential @ b, points)


def solve_between_cells(clouds: ProjectedClouds, n_cells: int, warm_starts: Sequence[Any]) -> Rough:
    """Nearly the least squared costs between at most so many cells of each cloud."""
    nodes = _Nodes(clouds, 2)
    are_points = n_cells >= nodes.n_rows  # other cells change with each step, so their basis is of no use
    bases = _near_bases(warm_starts if are_points else [None] * len(warm_starts), nodes)
    rounds = _MAX_ROUNDS if are_points else int(clouds.k > 2)  # in the plane, the inherited arcs do as well for cells
    solve = partial(nodes.solve, n_cells=n_cells, max_rounds=rounds, least_gain=_ROUGH_GAIN)
    tasks = [partial(solve, points, basis) for points, basis in zip(nodes.points, bases, strict=True)]
    solved = _on_threads(tasks, clouds, min(sum(clouds.shape), 2 * n_cells) * clouds.k)
    return Rough(
        np.array([each.cost for each in solved]),
        nodes.split(nodes.mass[:, None] * np.stack([each.moves for each in solved])),
        [
            WarmBasis(each.arcs, each.flow, points, nodes.mass) if are_points else None
            for each, points in zip(solved, nodes.points, strict=True)
        ],
    )


class _Nodes:
    """Both clouds as one array. The larger gives the rows, since pricing lists only a few arcs for each row."""

    def __init__(self, clouds: ProjectedClouds, power: float) -> None:
        n, m = clouds.shape
        self.power = float(power)
        self.is_swapped = n < m
        self.n_rows = max(n, m)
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
        basis: tuple[np.ndarray, np.ndarray],
        signals: np.ndarray,
        *,
        n_cells: int | None = None,
        max_rounds: int = _MAX_ROUNDS,
        least_gain: float = 0.0,
        cap: float = math.inf,
    ) -> _Solved:
        n_cells = min(int(n_cells or self.n_rows), self.n_rows)
        problem = points, self.mass, self.n_rows, self.power, cap, _NO_MATRIX
        return _transport(*problem, n_cells, max_rounds, least_gain, *basis, signals, np.zeros(len(points)))

    def squares(self, points: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        return np.sum((points[arcs[:, 0]] - points[arcs[:, 1]]) ** 2, axis=1)

    def largest_square(self, points: np.ndarray) -> float:
        return float(np.sum(np.ptp(points, axis=0) ** 2))

    def unit(self, solved: _Solved) -> float:
        return 1.0 if self.power == 2 else math.sqrt(solved.cap)

    def carried(self, solved: _Solved) -> np.ndarray:
        """The flows without their rounding errors, which would cost much on a long arc that should carry nothing."""
        lighter = np.minimum(self.mass[solved.arcs[:, 0]], self.mass[solved.arcs[:, 1]])
        rounding = np.minimum(1e-14, 1e-6 * lighter)
        flow = np.where(solved.flow > lighter - rounding, lighter, solved.flow)
        return np.where(flow > rounding, flow, 0.0)

    def at_y(self, solved: list[_Solved]) -> np.ndarray:
        return self.split(np.stack([each.potential for each in solved]))[1] * (-1 if self.is_swapped else 1)

    def exact(self, solved: _Solved, potential: np.ndarray, points: np.ndarray) -> Exact:
        flow = self.carried(solved)
        rows, columns = solved.arcs[flow > 0].T.astype(np.int64, order="C")
        columns -= self.n_rows
        plan = SparsePlan(*((columns, rows) if self.is_swapped else (rows, columns)), flow[flow > 0])
        return Exact(plan, potential, WarmBasis(solved.arcs, solved.flow, points, self.mass), self.unit(solved))


class _MatrixNodes(_Nodes):
    """Nodes that are known by their squared distances alone."""

    def __init__(self, no_points: ProjectedClouds, power: float, squares: np.ndarray, hint: np.ndarray | None) -> None:
        super().__init__(no_points, power)
        if not np.isfinite(squares.max()):
            raise FloatingPointError("Exact transport needs points whose squares are finite.")
        self._squares = np.ascontiguousarray(squares.T if self.is_swapped else squares)
        self._hint = np.min(squares - hint, axis=1) if self.is_swapped and hint is not None else hint

    def solve(self, points: np.ndarray, basis: Any, signals: np.ndarray, *, cap: float = math.inf, **_: Any) -> _Solved:
        a, b = np.split(self.mass, [self.n_rows])
        costs = self._squares if cap == math.inf else np.minimum(self._squares, cap)
        costs = costs if self.power == 2 else (costs / cap) ** (self.power / 2)
        with ignore_overflow():
            g = rough_potential(costs, a, b, self._hint)
            basis = staircase(costs, a, b, g) if basis is _NO_BASIS else basis
        guess = np.r_[np.full(len(a), -1e300), g]  # so that each row lists its cheapest arcs, whatever they cost
        return _transport(points, self.mass, len(a), 2.0, cap, costs, 1, _MAX_ROUNDS, 0.0, *basis, signals, guess)

    def squares(self, points: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        return self._squares[arcs[:, 0], arcs[:, 1] - self.n_rows]

    def largest_square(self, points: np.ndarray) -> float:
        return float(self._squares.max())


def _near_bases(warm_starts: Sequence[Any], nodes: _Nodes) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each basis, if it is feasible and its points have moved little beside the distance between neighbours."""
    bases = [_NO_BASIS] * len(warm_starts)
    for place, (warm, now) in enumerate(zip(warm_starts, nodes.points, strict=True)):
        fits = isinstance(warm, WarmBasis) and warm.points.shape == now.shape
        if not (fits and np.array_equal(warm.mass, nodes.mass) and warm.arcs[:, 1].min() == nodes.n_rows):
            continue
        squared_move = (nodes.mass @ (now - warm.points) ** 2).sum()
        variance = (nodes.mass @ now**2).sum() - ((nodes.mass @ now) ** 2).sum() / 2
        if squared_move <= _WARM_UP_TO**2 * variance * nodes.n_rows ** (-2 / now.shape[1]):
            bases[place] = warm.arcs, warm.flow
    return bases


def _proven(nodes: _Nodes, points: np.ndarray, basis: tuple[np.ndarray, np.ndarray], signals: np.ndarray) -> _Solved:
    """Solve, and again with the costs capped if huge ones that no mass takes have rounded the small ones away.

    A spanning tree must join even clusters that lie far apart, so its potential is as large as their distance. A plan
    that is optimal for the capped costs and uses no capped arc is optimal for the true ones, by the same potential.
    Caps are squared lengths. For other powers than 2 the first is the clouds' diameter, so that no cost overflows.
    """

    first_cap = math.inf if nodes.power == 2 else nodes.largest_square(points) or 1.0
    solved = nodes.solve(points, basis, signals, cap=first_cap)
    margin = _CAP
    while solved.is_proven:
        squares, flow = nodes.squares(points, solved.arcs), nodes.carried(solved)
        cost = flow @ (np.minimum(squares, solved.cap) / nodes.unit(solved) ** 2) ** (nodes.power / 2)
        has_underflowed = nodes.power != 2 and cost < _UNDERFLOW
        if solved.rounding <= _RESOLVED * cost and not has_underflowed:
            return solved
        cap = margin ** (2 / nodes.power) * squares[flow > 0].max()
        longest = solved.cap if has_underflowed else min(solved.cap, squares.max())
        if not 0 < cap < longest / 2 ** (2 / nodes.power):
            return solved
        sharper = nodes.solve(points, (solved.arcs, solved.flow), signals, cap=cap)
        if nodes.squares(points, sharper.arcs)[nodes.carried(sharper) > 0].max() < cap:
            solved = sharper
        else:
            margin *= _CAP
    raise RuntimeError("The network simplex did not end. Please report the clouds that cause this.")


def _transport(points: np.ndarray, mass: np.ndarray, n_rows: int, power: float, cap: float, *rest: Any) -> _Solved:
    """`transport`, with room for what it fills in. `rest` holds its further inputs, and last the potential."""
    *given, potential = rest
    arcs, flow, moves = np.zeros((len(points) - 1, 2), np.uint32), np.zeros(len(points) - 1), np.zeros(points.shape)
    problem = points, mass, n_rows, power, cap
    n_arcs, cost, rounding, is_proven = _compiled()(*problem, *given, arcs, flow, potential, moves)
    return _Solved(arcs[:n_arcs], flow[:n_arcs], cost, rounding, is_proven, potential, moves, cap)


@cache
def _compiled() -> Callable[..., Any]:
    """Numba works in a thread of its own, since its compiler can swallow a Ctrl-C."""
    return share_among_threads([_compile], watch=lambda: None)[0]


def _compile() -> Callable[..., Any]:
    with _compiling, wall_time.stopped(), cpu_time.stopped():
        from .code_cache import one_process_at_a_time
        from .multiscale import SIGNATURE, transport

        with one_process_at_a_time():
            transport.compile(SIGNATURE)  # type: ignore[attr-defined]
    return transport


def _on_threads(tasks: Sequence[Callable[[np.ndarray], _Solved]], clouds: ProjectedClouds, size: int) -> list[_Solved]:
    """This thread takes its share of short solves. Beside long ones it stays free to show progress and take Ctrl-C."""
    _compiled()
    from .multiscale import CANCELLED, LEVEL, ROUND

    signals = np.zeros(3, np.int64)

    def report_progress() -> None:
        n, m = clouds.shape
        report(f"exact transport of {n:,} × {m:,} points, level {signals[LEVEL]}, round {signals[ROUND]}")

    is_slow = size >= _SLOW_FROM
    try:
        return share_among_threads([partial(task, signals) for task in tasks], report_progress if is_slow else None)
    finally:
        signals[CANCELLED] = 1
