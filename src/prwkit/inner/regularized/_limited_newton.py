"""The dual of regularised OT on NumPy arrays, by full Newton steps with limiting. It is fast, but may give up.

Where φ* is steep, or has a pole, a line search must keep every step tiny. Instead, an entry whose density would
overshoot is linearised at the density that the last step predicted for it, as circuit simulators do for diodes. The few
stiff entries go into a sparse factorisation, which preconditions conjugate gradients.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core._interfaces import Regularizer
from ._damped_newton import DualPoint

_MILD = 30.0  # densities up to this are never limited
_OVERSHOOT = 2.0
_STIFF = 0.02  # of a row's or column's curvature: an entry with more goes into the preconditioner
_PATIENCE = 15  # steps without a new lowest error
_CACHED_ENTRIES = 2**15

Peaks = tuple[np.ndarray, np.ndarray]  # the places of the densities that limiting could touch, and their values


def peaks_of(density: np.ndarray) -> Peaks:
    places = np.flatnonzero(density > _MILD / 2)
    return places, density.flat[places]


def limited_newton(
    phi: Regularizer,
    cost: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    h: np.ndarray,
    tol: float,
    max_iter: int,
    caution: float,
    peaks: Peaks | None,
) -> DualPoint | None:
    """`cost` and the potentials h are in units of reg. `caution` scales the damping. None if it does not settle.

    `peaks` of a nearby solution spare the steps in which the limited densities would grow back to them.
    """
    (n, m), weights = cost.shape, np.r_[a, b]
    densities, slacks = _inverse_table(phi, 4 / min(a.min(), b.min()))
    # float32 will do unless its rounding of a slack would change a large density.
    rough = tol >= 1e-4 and np.diff(slacks).min() > 1e-5 * np.abs(h).max() and np.abs(h).max() < 1e4
    cost = cost.astype(np.float32 if rough else float, copy=False)
    density, curvature, slack = (np.zeros_like(cost) for _ in range(3))
    if peaks is not None:
        density.flat[peaks[0]] = peaks[1]
    lowest, since, before, damping = np.inf, 0, np.inf, caution * (0.03 if rough else 2.0)
    for step in range(max_iter + 1):
        excess = _linearise(phi, cost, h, (slack, density, curvature), (densities, slacks))
        gradient = weights - _marginals(density, a, b)
        error = float(np.abs(gradient).sum())
        if error <= tol and not len(excess[0]):
            value = weights @ h - sum(a[rows] @ (phi.conjugate(slack[rows]) @ b) for rows in _row_blocks(n, m))
            return DualPoint(h, float(value), density, gradient, error, step)
        lowest, since = (error, 0) if error < lowest else (lowest, since + 1)
        if since > _PATIENCE or not np.isfinite(error):
            break
        before, damping = error, min(3 * damping, 100.0) if error > before else damping / (1 + 0.5 / caution)
        rows, columns = np.divmod(excess[0], m)
        beyond = a[rows] * b[columns] * curvature.ravel()[excess[0]] * excess[1]
        gradient -= np.r_[np.bincount(rows, beyond, n), np.bincount(columns, beyond, m)]
        h = h + _newton_direction(curvature, a, b, gradient, min(error, 1.0), damping)
    return None


def _row_blocks(n: int, m: int) -> list[slice]:
    step = max(_CACHED_ENTRIES // m, 1)
    return [slice(first, first + step) for first in range(0, n, step)]


def _marginals(matrix: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.r_[a * (matrix @ b.astype(matrix.dtype)), b * (a.astype(matrix.dtype) @ matrix)]


def _inverse_table(phi: Regularizer, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Densities from mild to the highest that a plan can have, and the slacks that give them, by bisection."""
    wanted = np.geomspace(_MILD / 2, max(highest, 2 * _MILD), 60)
    low, high = np.full(60, -20.0), np.full(60, 40.0)  # logarithms of slacks
    for _ in range(45):
        below = phi.conjugate_derivative(np.exp(middle := (low + high) / 2)) < wanted
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.log(wanted), np.exp(low)


def _linearise(
    phi: Regularizer,
    cost: np.ndarray,
    h: np.ndarray,
    state: tuple[np.ndarray, ...],
    table: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Update the slack, density and curvature in place. Returns the limited entries, and the slack that each lost."""
    (n, m), places, lost = cost.shape, [], []
    f, g, nudge = h[:n, None].astype(cost.dtype), h[n:].astype(cost.dtype), 1e-2 if cost.dtype == np.float32 else 1e-6
    for rows in _row_blocks(n, m):
        slack, density, curvature = (matrix[rows].reshape(-1) for matrix in state)
        s = (f[rows] + g - cost[rows]).reshape(-1)
        t = np.array(phi.conjugate_derivative(s))
        high = np.flatnonzero(~((t <= _MILD) & (s <= table[1][-1])))
        predicted = np.maximum(density[high] + curvature[high] * (s[high] - slack[high]), _MILD / 2)
        allowed = np.interp(np.log(_OVERSHOOT * predicted), *table)
        over = high[s[high] > allowed]
        limit = np.interp(np.log(predicted[s[high] > allowed]), *table).astype(s.dtype)
        places.append(over + rows.start * m)
        lost.append(s[over] - limit)
        s[over], t[over] = limit, phi.conjugate_derivative(limit)
        slack[:], density[:] = s, t
        t -= phi.conjugate_derivative(s - nudge)  # a backward difference stays in the domain of φ*
        np.multiply(t, 1 / nudge, out=curvature)
    return np.concatenate(places), np.concatenate(lost)


def _newton_direction(
    curvature: np.ndarray, a: np.ndarray, b: np.ndarray, gradient: np.ndarray, error: float, damping: float
) -> np.ndarray:
    from scipy.sparse.linalg import LinearOperator, cg

    n, sums = len(a), _marginals(curvature, a, b)
    diagonal = sums * (1 + 1e-9) + damping * error * np.r_[a, b]

    def product(v: np.ndarray) -> np.ndarray:
        crossed = curvature @ (b * v[n:]).astype(curvature.dtype), (a * v[:n]).astype(curvature.dtype) @ curvature
        return diagonal * v + np.r_[a * crossed[0], b * crossed[1]]

    hessian, inverse = (
        LinearOperator((len(sums),) * 2, each, dtype=float)
        for each in (product, _preconditioner(curvature, a, b, diagonal))
    )
    return cg(hessian, gradient, rtol=min(0.03, error), maxiter=100, M=inverse)[0]


def _preconditioner(
    curvature: np.ndarray, a: np.ndarray, b: np.ndarray, diagonal: np.ndarray
) -> Callable[[np.ndarray], Any]:
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import splu

    n, m = curvature.shape
    stiff = np.flatnonzero(curvature > (_STIFF * diagonal[:n] / (a * b.max())).astype(curvature.dtype)[:, None])
    if len(stiff) < n / 4:
        return lambda v: v / diagonal
    rows, columns = np.divmod(stiff, m)
    upper = coo_array((a[rows] * b[columns] * curvature.ravel()[stiff], (rows, n + columns)), shape=(n + m, n + m))
    return splu(
        (upper + upper.T + diags_array(diagonal)).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0
    ).solve
