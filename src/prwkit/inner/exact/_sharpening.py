"""Sinkhorn's iteration on a list of arcs, which turns rough potentials into a good start for the simplex."""

from __future__ import annotations

import numpy as np

from ..._base._backend import ignore_overflow
from ..._numerics._clouds import ProjectedClouds
from ..entropic._divergence import over_relaxed
from ._pricing import arc_costs
from ._tree import first_places

_SMOOTHINGS = (1, 1 / 4)  # of the median reduced cost, which is about the squared distance between neighbours
_PLAIN_SWEEPS = 3  # before the over-relaxed ones
_SWEEPS = 90
_OVER_RELAXATION = 0.95  # high, since errors that span many cells are what slows the simplex
_LARGEST_EXPONENT = 200


def sharpened(clouds: ProjectedClouds, listed: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """f, g, and the L¹ error that is left in the marginals. Every point must have a listed arc."""
    from scipy.sparse import csr_array

    rows, columns = np.divmod(listed, clouds.shape[1])
    cost = arc_costs(clouds, rows, columns)
    firsts = first_places(rows)
    structure = columns.astype(np.int32), np.append(firsts, len(rows)).astype(np.int32)

    def c_transform(g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reduced = cost - g[columns]
        f = np.minimum.reduceat(reduced, firsts)
        return f, reduced - f[rows]

    f, reduced = c_transform(g)
    typical = np.median(reduced)
    error = np.inf
    for reg in typical * np.array(_SMOOTHINGS):
        with ignore_overflow():
            kernel = csr_array((np.exp(-np.minimum(reduced / reg, _LARGEST_EXPONENT)), *structure), clouds.shape)
            v, error = _column_scaling(kernel, clouds.a, clouds.b)
            change = reg * np.log(v / clouds.b)
        if not np.isfinite(change).all():  # as when all arcs tie, or a weight underflows
            return f, g, np.inf
        g = g + change
        f, reduced = c_transform(g)
    return f, g, error


def _column_scaling(kernel: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, float]:
    transposed = kernel.T
    v = b
    u = a / (kernel @ v)
    for _ in range(_PLAIN_SWEEPS):
        v = b / (transposed @ u)
        u = a / (kernel @ v)
    for _ in range(_SWEEPS):
        v = over_relaxed(v, b / (transposed @ u), _OVER_RELAXATION)
        u = over_relaxed(u, a / (kernel @ v), _OVER_RELAXATION)
    return v, float(np.abs(v * (transposed @ u) - b).sum())
