from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .._base._backend import Array, at_least, cast, dot, epsilon, floored_exp_, largest, smallest, with_ones
from .._base._memory import require_dense
from .._core._clouds import DENSE_ALTERNATIVE, ProjectedClouds
from .._core._coupling import DenseCoupling
from ._scaling import Scaling, scale_kernel
from ._smoothed import SmoothedSolver, cooling_schedule

_SINGLE_PRECISION_FROM = 40_000  # kernel entries; below this, casting costs more than it saves
_LOST = 0.1  # an error in the marginals that shows a warm start to be useless
_COOLING_TOL = 2e-3  # tight enough to settle a few far points, which a small reg is slow to do
_COOLING_ITERATIONS = 100


class _Solution(NamedTuple):
    kernel: Array
    scaling: Scaling
    f: Array
    g: Array


@dataclass(frozen=True, kw_only=True)
class Sinkhorn(SmoothedSolver):
    """`sinkhorn`: entropic OT, the minimum of Σ πᵢⱼ Cᵢⱼ + reg · KL(π | a bᵀ), on a dense kernel.

    Potentials are absorbed into the kernel, so no `reg` is too small to be stable. The warm start is the potential at
    the points y. A large kernel is held in float32 while that is accurate enough for the tolerance.

    Parameters
    ----------
    reg : float, optional
        The strength of the entropy, in the data's squared units. By default it is derived from the data.
    max_iter : int
        The most iterations for one solve.
    """

    def warm_start_at(self, potential: Array) -> Array:
        return potential

    def solve(self, clouds: ProjectedClouds, warm_start: Array | None = None, tol: float = 1e-6) -> _KernelCoupling:
        reg, tol = self._reg(clouds), max(tol, 20 * epsilon(clouds.x))
        solution = None if warm_start is None else _solve(clouds, reg, warm_start, tol, self.max_iter)
        if solution is None or (solution.scaling.error > max(_LOST, tol) and cooling_schedule(clouds, reg)):
            solution, g = None, clouds.xp.zeros_like(clouds.b)
            for larger in cooling_schedule(clouds, reg):
                g = _solve(clouds, larger, g, max(tol, _COOLING_TOL), _COOLING_ITERATIONS).g
            solution = _solve(clouds, reg, g, tol, self.max_iter)
        return _KernelCoupling(clouds, solution, self._shortfall(solution.scaling.error, tol))


class _KernelCoupling(DenseCoupling):
    def __init__(self, clouds: ProjectedClouds, solution: _Solution, warning: str | None) -> None:
        dual = dot(clouds.a, solution.f) + dot(clouds.b, solution.g)
        super().__init__(clouds, solution.kernel, dual, warm_start=solution.g, warning=warning)
        self.potentials = solution.f, solution.g
        self._u, self._v = solution.scaling.u[:, None], solution.scaling.v[:, None]

    def _unrounded(self, B: Array) -> Array:
        return self._u * super()._unrounded(self._v * B)

    def _unrounded_transpose(self, B: Array) -> Array:
        return self._v * super()._unrounded_transpose(self._u * B)

    def _unrounded_dense(self) -> Array:
        return self._u * self._matrix * self._v.T

    @cached_property
    def _rounding(self) -> tuple[Array, Array, Array, Array]:
        self._matrix = cast(self._matrix, self._u.dtype)  # exact marginals need products in full precision
        return super()._rounding

    def potential(self) -> Array:
        return self.potentials[1]


def _solve(clouds: ProjectedClouds, reg: float, g: Array, tol: float, max_iter: int) -> _Solution:
    """Scale the kernel, and absorb the scalings into it whenever they grow too large."""
    while True:
        solution = _absorb_and_scale(clouds, reg, g, tol, max_iter)
        g, scaling = solution.g, solution.scaling
        max_iter -= max(scaling.iterations, 20)  # a new kernel costs about 20 iterations
        if not scaling.overflowed or max_iter <= 0:
            return solution
        del solution


def _absorb_and_scale(clouds: ProjectedClouds, reg: float, g: Array, tol: float, max_iter: int) -> _Solution:
    xp, a, b = clouds.xp, clouds.a, clouds.b
    x, y = clouds.x / math.sqrt(reg), clouds.y / math.sqrt(reg)
    x_squared, y_squared, log_b = xp.sum(x * x, axis=1), xp.sum(y * y, axis=1), xp.log(b)
    column_term = (g - dot(b, g)) / reg + log_b - y_squared

    n, m = clouds.shape
    largest_exponent = largest(x_squared) + largest(y_squared)
    single = x.dtype == xp.float32 or (n * m >= _SINGLE_PRECISION_FROM and tol >= 1e-5 and largest_exponent < 1e5)
    dtype, floor, limit = (xp.float32, -60.0, 1e12) if single else (x.dtype, -300.0, 1e80)
    require_dense(n, m, 16 if single else 32, "Sinkhorn's kernel", DENSE_ALTERNATIVE)  # a run keeps up to four

    # One product gives every exponent up to a constant per row. Then each row and column is made to peak at 0.
    left = with_ones(2 * x)
    right = xp.concat([y, column_term[:, None]], axis=1)
    kernel = cast(left, dtype) @ cast(right, dtype).T
    row_peak = xp.max(kernel, axis=1)
    kernel -= row_peak[:, None]
    column_peak = xp.max(kernel, axis=0)
    kernel -= column_peak
    kernel = floored_exp_(kernel, floor)
    row_peak, column_peak = cast(row_peak, x.dtype), cast(column_peak, x.dtype)

    scaling = scale_kernel(
        (lambda v: cast(kernel @ cast(v, dtype), v.dtype)) if single else kernel.__matmul__,
        (lambda u: cast(cast(u, dtype) @ kernel, u.dtype)) if single else kernel.T.__matmul__,
        a,
        b,
        xp.exp(at_least(column_peak, -math.log(limit) / 2)),
        tol=tol,
        max_iter=max_iter,
        limit=limit,
    )
    log_u, log_v = (xp.log(at_least(factor, smallest(a))) for factor in (scaling.u, scaling.v))
    f = reg * (log_u - xp.log(a) - row_peak + x_squared)
    g = reg * (log_v - log_b - column_peak + column_term + y_squared)
    return _Solution(kernel, scaling, f, g)
