from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ..._transport.clouds import DENSE_ALTERNATIVE, ProjectedClouds
from ..._utils.backend import Array, at_least, dot, floored_exp_, ignore_overflow, namespace, read, smallest, with_ones
from ..._utils.memory import require_dense
from ...interfaces import DenseCoupling
from .._smoothed import SmoothedSolver
from ._sinkhorn import ScaledCoupling


class _Side(NamedTuple):
    """In units in which reg is 1."""

    points: Array
    weights: Array
    potential: Array


@dataclass(frozen=True, kw_only=True)
class Sweeps(SmoothedSolver):
    """`sweeps`: plain Sinkhorn sweeps that carry both potentials, as RBCD, iRBBS and ReALM use them.

    The plan is Kᵢⱼ exp((fᵢ + gⱼ − Cᵢⱼ) / reg), and the warm start is the pair (f, g), from zero. There is always at
    least one sweep. An unfinished solve gives no warning, so pair this with the criterion `stationary`.

    Parameters
    ----------
    reg : float, optional
        The strength of the entropy, in the data's squared units. By default it is derived from the data.
    max_iter : int
        The most sweeps for one solve.
    rows_first : bool
        Whether a sweep fits the rows and then the columns, or the other way round.
    log_reference : array, n × m, optional
        log K. The objective is then the cost plus reg · KL(π | K). Without it K is all ones.
    """

    max_iter: int = 20_000
    rows_first: bool = True
    log_reference: Array | None = field(default=None, repr=False)

    def solve(
        self, clouds: ProjectedClouds, warm_start: tuple[Array, Array] | None = None, tol: float = 1e-6
    ) -> DenseCoupling:
        require_dense(*clouds.shape, 48, "The inner solver 'sweeps'", DENSE_ALTERNATIVE, clouds.x)
        xp = clouds.xp
        a, b = clouds.a, clouds.b
        reg = self._reg(clouds)
        tol = self._tol(clouds, tol)
        reference = self.log_reference
        if reference is not None and tuple(reference.shape) != clouds.shape:
            raise ValueError(f"log_reference must be n × m, here {clouds.shape}; it is {reference.shape}.")
        f, g = warm_start or (xp.zeros_like(a), xp.zeros_like(b))
        rows = _Side(clouds.x / reg**0.5, a, f / reg)
        columns = _Side(clouds.y / reg**0.5, b, g / reg)
        if self.rows_first:
            kernel, u, v, f, g, sweeps, error = _sweep(rows, columns, reference, tol, self.max_iter)
        else:
            reference = None if reference is None else reference.T
            kernel, v, u, g, f, sweeps, error = _sweep(columns, rows, reference, tol, self.max_iter)
            kernel = kernel.T

        # A constant can pass from f to g without changing the plan. The authors give both one mean.
        level = (xp.sum(a * f) - xp.sum(b * g)) / 2
        f = reg * (f - level)
        g = reg * (g + level)
        if self.log_reference is None:  # the entropy is taken relative to a bᵀ, as by the other solvers
            objective = dot(a, f - reg * xp.log(a)) + dot(b, g - reg * xp.log(b))
        else:
            objective = dot(a, f) + dot(b, g)
        coupling = ScaledCoupling(clouds, kernel, u, v, objective, warm_start=(f, g))
        coupling.iterations = sweeps
        coupling.marginal_error = error
        return coupling


def _sweep(
    rows: _Side, columns: _Side, reference: Array | None, tol: float, max_iter: int
) -> tuple[Array, Array, Array, Array, Array, int, float]:
    """The kernel, both scalings, both potentials, the number of sweeps, and the error in the rows.

    `scale_kernel` cannot serve here. It ends on a half sweep, and these methods are defined by whole ones.
    """
    xp = namespace(rows.points)
    _, a, f = rows
    _, b, g = columns
    tiny = smallest(a)
    is_single = a.dtype == xp.float32
    lowest_exponent = -60.0 if is_single else -300.0
    largest_scaling = 1e10 if is_single else 1e50
    sweeps = 0
    needs_peaks = False  # the carried potentials mostly keep the kernel in range, which saves four passes over it
    while True:  # the scalings are absorbed into a new kernel whenever they grow large
        kernel = _exponents(rows.points, columns.points, f, g)
        if reference is not None:
            kernel += reference
        v = xp.ones_like(b)
        if needs_peaks:
            row_peak = xp.max(kernel, axis=1)
            kernel -= row_peak[:, None]
            column_peak = xp.max(kernel, axis=0)
            kernel -= column_peak
            f = f - row_peak
            g = g - column_peak
            v = xp.exp(at_least(column_peak, lowest_exponent))

        sweeps_before = sweeps
        with ignore_overflow():
            kernel = floored_exp_(kernel, lowest_exponent)
            row_sums = kernel @ v
            while True:
                u = a / row_sums
                v = b / (u @ kernel)
                row_sums = kernel @ v
                sweeps += 1
                error, size = read(xp.sum(xp.abs(u * row_sums - a)), xp.max(u) * xp.max(v))
                is_done = error <= tol or sweeps >= max_iter
                is_in_range = size <= largest_scaling and math.isfinite(error)
                if is_done or not is_in_range:
                    break

        if needs_peaks or is_in_range or (sweeps > sweeps_before + 1 and math.isfinite(error + size)):
            f = f + xp.log(at_least(u, tiny))
            g = g + xp.log(at_least(v, tiny))
            if is_done:
                return kernel, u, v, f, g, sweeps, error
        else:
            sweeps = sweeps_before
        needs_peaks = True


def _exponents(x: Array, y: Array, f: Array, g: Array) -> Array:
    """fᵢ + gⱼ − |xᵢ − yⱼ|², by one product."""
    xp = namespace(x)
    row_terms = f[:, None] - xp.sum(x * x, axis=1, keepdims=True)
    column_terms = g[:, None] - xp.sum(y * y, axis=1, keepdims=True)
    return with_ones(xp.concat([2 * x, row_terms], axis=1)) @ xp.concat([with_ones(y), column_terms], axis=1).T
