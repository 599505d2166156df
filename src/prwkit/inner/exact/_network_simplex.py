from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base._backend import Array, asarray_like, cast, to_host
from ..._base._limits import MULTISCALE_POINTS
from ..._base._memory import memory_limit, require_dense
from ..._core._coupling import SparseCoupling
from ..._core._interfaces import InnerOTSolver
from ..._numerics._clouds import ProjectedClouds
from ._host_simplex import is_multiscale, solve_exactly

BYTES_PER_ENTRY = 48  # costs, plan and arcs, should the shortlist fail
_BYTES_PER_POINT = 4000  # from coarse to fine
_ESTIMATE = "Use method='auto' without exact=True, which gives an estimate, or take a sample of the points."


@dataclass(frozen=True)
class NetworkSimplex(InnerOTSolver):
    """`network_simplex`: exact OT by POT's network simplex. This is the one solver that moves data to the host.

    In up to five dimensions, large clouds are solved from coarse to fine, in memory that is linear in the points.
    The warm start is the potential at the points y. It changes the time, never the value.
    """

    def warm_start_at(self, potential: Array) -> Array:
        return potential

    def solve(self, clouds: ProjectedClouds, warm_start: Array | None = None, tol: float = 1e-6) -> SparseCoupling:
        require_exact_fits(*clouds.shape, clouds.k)
        plan = solve_exactly(*_on_host(clouds, warm_start))
        return SparseCoupling(clouds, *plan.arcs.like(clouds.x), potential=asarray_like(plan.g, clouds.x))


def _on_host(clouds: ProjectedClouds, potential: Array | None) -> tuple[ProjectedClouds, np.ndarray | None]:
    """Both in float64, by one transfer from the device."""
    xp = clouds.xp
    n, m = clouds.shape
    arrays = [clouds.x, clouds.y, clouds.a, clouds.b]
    if potential is not None:
        arrays.append(_like(potential, clouds.x))
    packed = to_host(xp.concat([xp.reshape(cast(each, clouds.x.dtype), (-1,)) for each in arrays]))
    x, y, a, b, g = np.split(packed.astype(np.float64), np.cumsum([n * clouds.k, m * clouds.k, n, m]))
    on_host = ProjectedClouds(x.reshape(n, clouds.k), y.reshape(m, clouds.k), a / a.sum(), b / b.sum())
    return on_host, None if potential is None else g


def _like(potential: Array, points: Array) -> Array:
    """A method may hand over a potential from the host."""
    return potential if type(potential) is type(points) else asarray_like(np.array(to_host(potential)), points)


def require_exact_fits(n: int, m: int, k: int, instead: str = _ESTIMATE) -> None:
    if not is_multiscale(n, m, k):
        require_dense(n, m, BYTES_PER_ENTRY, "Exact optimal transport", instead)
        return
    most = min(MULTISCALE_POINTS, memory_limit() // _BYTES_PER_POINT)
    if n + m > most:
        raise MemoryError(
            f"Exact optimal transport needs {(n + m) * _BYTES_PER_POINT / 1e9:,.1f} GB for {n:,} × {m:,} points, and "
            f"takes at most {most:,} in both clouds together on this machine. {instead}"
        )
