from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._transport.clouds import ProjectedClouds, one_of
from ..._transport.simplex.matrix import squared_distances
from ..._transport.simplex.solve import Exact, Rough, solve_between_cells, solve_exactly, solve_matrix
from ..._utils.backend import Array, asarray_like, cast, is_array, to_host
from ..._utils.limits import COMPILED_PAIRS, COMPILED_POINTS, LINEAR_DIMENSIONS, QUICK_COMPILED
from ..._utils.memory import TAKE_A_SAMPLE, memory_limit, require_dense
from ..._utils.settings import check_count
from ...interfaces import InnerOTSolver, SparseCoupling
from ...interfaces._coupling import PlanlessCoupling, StackedCoupling

BYTES_PER_ENTRY = 32  # the squares, their transpose, the costs and a kernel
_BYTES_PER_POINT = 1500  # of the compiled simplex, with its list of arcs at its longest


@dataclass(frozen=True)
class NetworkSimplex(InnerOTSolver):
    """`network_simplex`: exact OT by the network simplex. This is the one solver that moves data to the host.

    In up to ten dimensions it goes from coarse cells to points, and needs memory that is linear in the points. The
    problems of a stack are then solved on threads. In more dimensions it works on the n × m matrix of costs.

    The warm start is the last basis, which is used if the points have moved little. A potential at the points y is
    accepted too, and helps on the matrix. Neither changes the value.

    Parameters
    ----------
    cells : int, optional
        Solve between at most this many cells of each cloud, without proving the result. The cells have about equal
        squared error, so a far point is a cell of its own. That gives a rough value and a gradient for exploring many
        starts, and no plan.
    """

    cells: int | None = field(default=None, kw_only=True)

    accepts_stacks = True
    ignores_tol = True
    starts_threads = True

    def __post_init__(self) -> None:
        check_count("cells", self.cells, optional=True)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({f'cells={self.cells}' if self.cells else ''})"

    @property
    def approximate(self) -> bool:  # type: ignore[override]
        """Whether it stops at cells."""
        return self.cells is not None

    def warm_start_at(self, potential: Array) -> Array:
        return potential

    def solve(self, clouds: ProjectedClouds, warm_start: Any = None, tol: float = 1e-6) -> Any:
        if clouds.x.ndim > 3:  # a batch, whose pairs have weights of their own
            return StackedCoupling(clouds, [self.solve(one_of(clouds, i)) for i in range(clouds.x.shape[0])])
        warm_starts = [warm_start]
        if clouds.x.ndim == 3:
            warm_starts = [None if warm_start is None else warm_start[i] for i in range(clouds.x.shape[0])]
        if self.cells is not None:
            return _planless(clouds, solve_between_cells(on_host(clouds), self.cells, warm_starts))

        require_exact_fits(*clouds.shape, clouds.k)
        host = on_host(clouds)
        if clouds.k <= LINEAR_DIMENSIONS:
            solved = solve_exactly(host, warm_starts)
        else:
            hints = (to_host(each).astype(float) if is_array(each) else each for each in warm_starts)
            solved = [
                solve_matrix(squared_distances(x, y), host.a, host.b, each)
                for x, y, each in zip(host.x, host.y, hints, strict=True)
            ]
        if clouds.x.ndim == 2:
            return sparse_coupling(clouds, solved[0])
        return StackedCoupling(clouds, [sparse_coupling(one_of(clouds, i), each) for i, each in enumerate(solved)])


def on_host(clouds: ProjectedClouds) -> ProjectedClouds:
    """As a stack in float64, by one transfer from the device."""
    xp = clouds.xp
    n, m = clouds.shape
    arrays = clouds.a, clouds.b, clouds.x, clouds.y
    packed = to_host(xp.concat([xp.reshape(cast(each, clouds.x.dtype), (-1,)) for each in arrays]))
    a, b, x, y = np.split(packed.astype(float, copy=False), [n, n + m, n + m + math.prod(clouds.x.shape)])
    return ProjectedClouds(x.reshape(-1, n, clouds.k), y.reshape(-1, m, clouds.k), a / a.sum(), b / b.sum())


def sparse_coupling(clouds: ProjectedClouds, solved: Exact) -> SparseCoupling:
    coupling = SparseCoupling(clouds, *solved.plan.like(clouds.x), potential=asarray_like(solved.potential, clouds.x))
    coupling.warm_start = solved.warm_start
    return coupling


def _planless(clouds: ProjectedClouds, solved: Rough) -> PlanlessCoupling:
    place: Any = slice(None) if clouds.x.ndim > 2 else 0
    costs, x_moves, y_moves = (asarray_like(each[place], clouds.x) for each in (solved.costs, *solved.displacements))
    return PlanlessCoupling(clouds, costs, displacements=(x_moves, y_moves), warm_start=solved.warm_starts[place])


def require_exact_fits(n: int, m: int, k: int, instead: str = TAKE_A_SAMPLE) -> None:
    if k > LINEAR_DIMENSIONS:
        require_dense(n, m, BYTES_PER_ENTRY, "Exact optimal transport", instead)
    elif k > max(QUICK_COMPILED) and n * m > COMPILED_PAIRS:
        raise MemoryError(
            f"Exact optimal transport in {k} dimensions takes at most {COMPILED_PAIRS:,} pairs of points, "
            f"and these clouds have {n:,} × {m:,}. {instead}"
        )
    elif n + m > 100_000:  # fewer fit anywhere
        most = min(COMPILED_POINTS, memory_limit() // _BYTES_PER_POINT)
        if n + m > most:
            raise MemoryError(
                f"Exact optimal transport needs {(n + m) * _BYTES_PER_POINT / 1e9:,.1f} GB for {n:,} × {m:,} points, "
                f"and takes at most {most:,} in both clouds together on this machine. {instead}"
            )
