from __future__ import annotations

from dataclasses import dataclass

from ..._base._backend import Array, namespace
from ..._core._clouds import ProjectedClouds
from ..._core._coupling import SparseCoupling
from ..._core._interfaces import InnerOTSolver


@dataclass(frozen=True)
class Sorted1D(InnerOTSolver):
    """`sorted_1d`: exact OT for k = 1, by sorting, at any size and on any device."""

    def solve(self, clouds: ProjectedClouds, warm_start: None = None, tol: float = 1e-6) -> SparseCoupling:
        if clouds.k != 1:
            raise ValueError(f"The inner solver 'sorted_1d' needs k=1; got k={clouds.k}. Use 'network_simplex'.")
        return SparseCoupling(clouds, *monotone_plan(clouds.x[:, 0], clouds.y[:, 0], clouds.a, clouds.b))


def monotone_plan(x: Array, y: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Rows, columns and masses of the plan that matches the quantiles of x and y."""
    xp = namespace(x)
    x_order, y_order = xp.argsort(x, stable=False), xp.argsort(y, stable=False)
    a, b = xp.take(a, x_order), xp.take(b, y_order)
    if a.shape == b.shape and xp.all(a == b):
        return x_order, y_order, a
    # A parallel sum, as on a GPU, can dip where a weight is tiny. Sorting what is nearly sorted costs little.
    x_levels, y_levels = (xp.sort(xp.cumulative_sum(weights), stable=True) for weights in (a, b))
    x_levels, y_levels = x_levels / x_levels[-1], y_levels / y_levels[-1]
    levels = xp.sort(xp.concat([x_levels[:-1], y_levels]), stable=True)  # a stable sort merges two runs quickly
    mass = xp.concat([levels[:1], levels[1:] - levels[:-1]])
    rows = xp.take(x_order, xp.searchsorted(x_levels, levels))
    return rows, xp.take(y_order, xp.searchsorted(y_levels, levels)), mass
