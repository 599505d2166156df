"""Exact optimal transport, by the cheapest solver that the clouds allow."""

from __future__ import annotations

from ..._transport.clouds import ProjectedClouds
from ..._transport.simplex.solve import solve_exactly
from ..._utils.backend import Array, index_range
from ..._utils.limits import DENSE_PAIRS
from ...interfaces import InnerOTSolver, SparseCoupling
from ._network_simplex import NetworkSimplex, on_host, sparse_coupling
from ._sorted import Sorted1D


def exact_coupling(clouds: ProjectedClouds, potential: Array | None = None) -> SparseCoupling:
    """`potential`, at the points y, is only a hint."""
    if clouds.k == 1:
        return Sorted1D().solve(clouds)
    n, m = clouds.shape
    if min(n, m) > 1:
        coupling = NetworkSimplex().solve(clouds, potential)
        coupling.warm_start = None  # a result keeps this coupling, and has no use for the basis
        return coupling

    # Against a single point, there is only one plan.
    every_point = index_range(max(n, m), clouds.a)
    single_point = clouds.xp.zeros_like(every_point)
    if n == 1:
        return SparseCoupling(clouds, single_point, every_point, clouds.b)
    return SparseCoupling(clouds, every_point, single_point, clouds.a)


def exact_in_linear_memory(clouds: ProjectedClouds) -> SparseCoupling:
    """Likewise, at any size. In many dimensions, large clouds take several times as long as on a matrix."""
    n, m = clouds.shape
    if n * m <= DENSE_PAIRS or clouds.k == 1:
        return exact_coupling(clouds)
    (solved,) = solve_exactly(on_host(clouds), [None])
    return sparse_coupling(clouds, solved._replace(warm_start=None))


def exact_solver(k: int) -> InnerOTSolver:
    return Sorted1D() if k == 1 else NetworkSimplex()
