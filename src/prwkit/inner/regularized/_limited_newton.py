"""The dual of regularised OT on NumPy arrays, by full Newton steps with limiting. It is fast, but may give up.

Where φ* is steep, or has a pole, a line search must keep every step tiny. Instead, an entry whose density would
overshoot is linearised at the density that the last step predicted for it, as circuit simulators do for diodes. The few
stiff entries go into a sparse factorisation, which preconditions conjugate gradients.

This second Newton solver stays for its speed. On 1,000 points, damped steps alone take three times as long with the
quadratic and the Tsallis regularizer, and thirty times with Burg's entropy.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...interfaces import Regularizer
from ._damped_newton import DualPoint

_MILD = 30.0  # densities up to this are never limited
_OVERSHOOT = 2.0  # times its predicted density, beyond which an entry is limited
_STIFF = 0.02  # of a row's or column's curvature: an entry with more goes into the preconditioner
_PATIENCE = 15  # steps without a new lowest error
_CACHED_ENTRIES = 2**15

Peaks = tuple[np.ndarray, np.ndarray]  # the places of the densities that limiting could touch, and their values


def peaks_of(density: np.ndarray) -> Peaks:
    places = np.flatnonzero(density > _MILD / 2)
    return places, density.flat[places]


class _InverseTable(NamedTuple):
    """The slacks that give densities from mild to the highest that a plan can have."""

    log_densities: np.ndarray
    slacks: np.ndarray

    @classmethod
    def of(cls, phi: Regularizer, highest: float) -> _InverseTable:
        """By bisection on the logarithm of the slack."""
        wanted = np.geomspace(_MILD / 2, max(highest, 2 * _MILD), 60)
        low = np.full(len(wanted), -20.0)
        high = np.full(len(wanted), 40.0)
        for _ in range(45):
            middle = (low + high) / 2
            below = phi.conjugate_derivative(np.exp(middle)) < wanted
            low = np.where(below, middle, low)
            high = np.where(below, high, middle)
        return cls(np.log(wanted), np.exp(low))

    def slack_at(self, density: np.ndarray) -> np.ndarray:
        return np.interp(np.log(density), self.log_densities, self.slacks)


class _Linearisation:
    """The slack at which each entry is linearised, and the density and curvature there. All change in place."""

    def __init__(self, phi: Regularizer, cost: np.ndarray, table: _InverseTable) -> None:
        self._phi = phi
        self._cost = cost
        self._table = table
        self.slack = np.zeros_like(cost)
        self.density = np.zeros_like(cost)
        self.curvature = np.zeros_like(cost)

    def move_to(self, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Linearise at the potentials h. Returns the places of the limited entries, and the slack that each lost."""
        n, m = self._cost.shape
        dtype = self._cost.dtype
        density_at = self._phi.conjugate_derivative
        f = h[:n, None].astype(dtype)
        g = h[n:].astype(dtype)
        nudge = 1e-2 if dtype == np.float32 else 1e-6
        places = []
        lost = []
        for rows in _row_blocks(n, m):
            slack = self.slack[rows].reshape(-1)
            density = self.density[rows].reshape(-1)
            curvature = self.curvature[rows].reshape(-1)
            s = (f[rows] + g - self._cost[rows]).reshape(-1)
            t = np.array(density_at(s))

            # Hold back each high entry that overshoots what the last linearisation predicts.
            high = np.flatnonzero(~((t <= _MILD) & (s <= self._table.slacks[-1])))
            predicted = np.maximum(density[high] + curvature[high] * (s[high] - slack[high]), _MILD / 2)
            overshoots = s[high] > self._table.slack_at(_OVERSHOOT * predicted)
            limited = high[overshoots]
            limit = self._table.slack_at(predicted[overshoots]).astype(dtype)
            places.append(rows.start * m + limited)
            lost.append(s[limited] - limit)
            s[limited] = limit
            t[limited] = density_at(limit)

            slack[:] = s
            density[:] = t
            t -= density_at(s - nudge)  # a backward difference stays in the domain of φ*
            np.multiply(t, 1 / nudge, out=curvature)
        return np.concatenate(places), np.concatenate(lost)


def limited_newton(
    phi: Regularizer,
    cost: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    h: np.ndarray,
    *,
    tol: float,
    max_iter: int,
    caution: float,
    peaks: Peaks | None,
) -> DualPoint | None:
    """`cost` and the potentials h are in units of reg. `caution` scales the damping. None if it does not converge.

    `peaks` of a nearby solution spare the steps in which the limited densities would grow back to them.
    """
    n, m = cost.shape
    weights = np.r_[a, b]
    table = _InverseTable.of(phi, highest=4 / min(a.min(), b.min()))
    # float32 will do unless its rounding of a slack would change a large density.
    largest_potential = np.abs(h).max()
    is_rough = tol >= 1e-4 and np.diff(table.slacks).min() > 1e-5 * largest_potential and largest_potential < 1e4
    model = _Linearisation(phi, cost.astype(np.float32 if is_rough else float, copy=False), table)
    if peaks is not None:
        places, densities = peaks
        model.density.flat[places] = densities

    damping = caution * (0.03 if is_rough else 2.0)
    lowest_error = last_error = np.inf
    steps_since_lowest = 0
    for step in range(max_iter + 1):
        limited, lost_slack = model.move_to(h)
        gradient = weights - _marginals(model.density, a, b)
        error = float(np.abs(gradient).sum())
        if error <= tol and not len(limited):
            conjugates = sum(a[rows] @ (phi.conjugate(model.slack[rows]) @ b) for rows in _row_blocks(n, m))
            return DualPoint(h, float(weights @ h - conjugates), model.density, gradient, error, step)

        steps_since_lowest = 0 if error < lowest_error else steps_since_lowest + 1
        lowest_error = min(lowest_error, error)
        if steps_since_lowest > _PATIENCE or not np.isfinite(error):
            break
        damping = min(3 * damping, 100.0) if error > last_error else damping / (1 + 0.5 / caution)
        last_error = error

        # A limited entry carries the mass of its tangent, out to its true slack.
        rows, columns = np.divmod(limited, m)
        extra_mass = a[rows] * b[columns] * model.curvature.ravel()[limited] * lost_slack
        gradient -= np.r_[np.bincount(rows, extra_mass, n), np.bincount(columns, extra_mass, m)]
        h = h + _newton_direction(model.curvature, a, b, gradient, min(error, 1.0), damping)
    return None


def _row_blocks(n: int, m: int) -> list[slice]:
    step = max(_CACHED_ENTRIES // m, 1)
    return [slice(first, first + step) for first in range(0, n, step)]


def _marginals(matrix: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.r_[a * (matrix @ b.astype(matrix.dtype)), b * (a.astype(matrix.dtype) @ matrix)]


def _newton_direction(
    curvature: np.ndarray, a: np.ndarray, b: np.ndarray, gradient: np.ndarray, error: float, damping: float
) -> np.ndarray:
    from scipy.sparse.linalg import LinearOperator, cg

    n = len(a)
    diagonal = _marginals(curvature, a, b) * (1 + 1e-9) + damping * error * np.r_[a, b]

    def hessian_times(v: np.ndarray) -> np.ndarray:
        from_columns = curvature @ (b * v[n:]).astype(curvature.dtype)
        from_rows = (a * v[:n]).astype(curvature.dtype) @ curvature
        return diagonal * v + np.r_[a * from_columns, b * from_rows]

    shape = len(diagonal), len(diagonal)
    hessian = LinearOperator(shape, hessian_times, dtype=float)
    preconditioner = LinearOperator(shape, _preconditioner(curvature, a, b, diagonal), dtype=float)
    return cg(hessian, gradient, rtol=min(0.03, error), maxiter=100, M=preconditioner)[0]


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
    stiff_hessian = (upper + upper.T + diags_array(diagonal)).tocsc()
    return splu(stiff_hessian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
