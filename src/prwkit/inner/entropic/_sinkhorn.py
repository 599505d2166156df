"""Entropic OT, the inner problem of equation (2.5) of Lin et al. (2020), by Sinkhorn's algorithm.

The optimal plan is πᵢⱼ = aᵢ bⱼ exp((fᵢ + gⱼ − Cᵢⱼ) / reg), and its objective is Σ aᵢ fᵢ + Σ bⱼ gⱼ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

from ..._transport.clouds import ProjectedClouds, reach
from ..._transport.scaling import Scaling, scale_kernel, scale_symmetric
from ..._utils.backend import Array, at_least, cast, dot, is_array, smallest, with_ones
from ...interfaces import DenseCoupling
from .._smoothed import SmoothedSolver, scaling_schedule
from ._kernels import build_kernel, kernel_around

_DEPTH = 14.0  # a column starts at most this far below its peak, in the exponent
_USELESS_START_ERROR = 0.1  # an error in the marginals that shows a warm start to be useless
_SCALING_TOL = 2e-3  # in ε-scaling: tight enough to converge at a few far points, which a small reg is slow to do
_SCALING_ITERATIONS = 100  # for each larger strength
_SCALING_FROM = 20  # iterations; fewer cannot be shared among several strengths
_ITERATIONS_PER_KERNEL = 20  # what building a kernel costs


class Solution(NamedTuple):
    kernel: Array
    scaling: Scaling
    f: Array
    g: Array

    def counting(self, iterations: int) -> Solution:
        return self._replace(scaling=self.scaling._replace(iterations=iterations))


@dataclass(frozen=True, kw_only=True)
class Sinkhorn(SmoothedSolver):
    """`sinkhorn`: entropic OT, the minimum of Σ πᵢⱼ Cᵢⱼ + reg · KL(π | a bᵀ), on an n × m kernel.

    Potentials are absorbed into the kernel, so no `reg` is too small to be stable. The warm start is the potential at
    the points y. A large kernel is held in float32, and sparse, while that is accurate enough for the tolerance.

    Parameters
    ----------
    reg : float, optional
        The strength of the entropy, in the data's squared units. By default it is derived from the data.
    max_iter : int
        The most iterations for one solve, all told. An iteration updates the columns, and then the rows.
    accelerate : bool
        Over-relax the iterations, and lead a cold start down from a larger `reg` with up to half of `max_iter`. Both
        reach the same plan sooner. False gives the plain algorithm of Sinkhorn.
    """

    accelerate: bool = True

    def warm_start_at(self, potential: Array) -> Array:
        return potential

    def solve(self, clouds: ProjectedClouds, warm_start: Array | None = None, tol: float = 1e-6) -> _KernelCoupling:
        reg = self._reg(clouds)
        tol = self._tol(clouds, tol)
        if clouds._symmetric and self.accelerate:
            solution = _solve_symmetric(clouds, reg, tol, self.max_iter)
        else:
            solution = self._solve_with_scaling(clouds, reg, warm_start, tol)
        return _KernelCoupling(clouds, solution, self._shortfall(solution.scaling.error, tol))

    def _solve_with_scaling(self, clouds: ProjectedClouds, reg: float, g: Array | None, tol: float) -> Solution:
        """Try the warm start g. If there is none, or it is of no use, come down from a larger reg by ε-scaling."""
        solve_at = partial(solve_from, clouds, relax=self.accelerate)
        may_scale = self.accelerate and self.max_iter >= _SCALING_FROM
        used = 0
        if g is not None:
            allowed = self.max_iter // 3 if may_scale else self.max_iter
            solution = solve_at(reg, g, tol, allowed, settled=True)
            used = solution.scaling.iterations
            if solution.scaling.error <= tol or used >= self.max_iter:
                return solution
            is_lost = not solution.scaling.error <= _USELESS_START_ERROR
            g = None if is_lost and scaling_schedule(clouds, reg) else solution.g
            del solution  # its kernel is large

        settled = g is not None
        if g is None:
            g = clouds.xp.zeros_like(clouds.b)
            schedule = scaling_schedule(clouds, reg) if may_scale else []
            allowed = min(_SCALING_ITERATIONS, (self.max_iter - used) // (2 * len(schedule) or 1))
            for larger in schedule:
                _, scaling, _, g = solve_at(larger, g, max(tol, _SCALING_TOL), allowed, settled=settled)
                used += scaling.iterations
                settled = True
        solution = solve_at(reg, g, tol, self.max_iter - used, settled=settled)
        return solution.counting(used + solution.scaling.iterations)


class ScaledCoupling(DenseCoupling):
    """The plan uᵢ Kᵢⱼ vⱼ, which is never multiplied out."""

    def __init__(
        self, clouds: ProjectedClouds, kernel: Any, u: Array, v: Array, objective: float, **options: Any
    ) -> None:
        super().__init__(clouds, kernel, objective, **options)
        self._u = u[:, None]
        self._v = v[:, None]

    def _unrounded(self, B: Array) -> Array:
        return self._u * super()._unrounded(self._v * B)

    def _unrounded_transpose(self, B: Array) -> Array:
        return self._v * super()._unrounded_transpose(self._u * B)

    def _unrounded_dense(self) -> Array:
        return self._u * (self._matrix if is_array(self._matrix) else self._matrix.toarray()) * self._v.T

    @cached_property
    def _rounding(self) -> tuple[Array, Array, Array, Array]:
        self._matrix = cast(self._matrix, self._u.dtype)  # exact marginals need products in full precision
        return super()._rounding


class _KernelCoupling(ScaledCoupling):
    def __init__(self, clouds: ProjectedClouds, solution: Solution, warning: str | None) -> None:
        kernel, scaling, f, g = solution
        dual = dot(clouds.xp.concat([clouds.a, clouds.b]), clouds.xp.concat([f, g]))
        super().__init__(clouds, kernel, scaling.u, scaling.v, dual, warm_start=g, warning=warning)
        self.potentials = f, g
        self.iterations = scaling.iterations
        self.marginal_error = scaling.error

    def potential(self) -> Array:
        return self.potentials[1]


def _solve_symmetric(clouds: ProjectedClouds, reg: float, tol: float, max_iter: int) -> Solution:
    """For a cloud with itself, where f = g."""
    xp = clouds.xp
    a = clouds.a
    x = clouds.x / math.sqrt(reg)

    # One product gives 2 ⟨xᵢ, xⱼ⟩ − |xᵢ|² − |xⱼ|².
    norms = xp.sum(x * x, axis=1, keepdims=True)
    left = with_ones(xp.concat([2 * x, -norms], axis=1))
    right = xp.concat([with_ones(x), -norms], axis=1)
    kernel = build_kernel(left, right, reach(clouds) / reg, tol, settled=True, symmetric=True)
    scaling = scale_symmetric(kernel.apply, a, tol=tol, max_iter=max_iter)

    # Neither marginal is exact, so the dual objective keeps its term for the total mass.
    excess_mass = xp.sum(scaling.u * kernel.apply(scaling.u)) - 1
    f = reg * (xp.log(at_least(scaling.u, smallest(a))) - xp.log(a) - excess_mass / 2)
    return Solution(kernel.matrix, scaling, f, f)


def solve_from(
    clouds: ProjectedClouds,
    reg: float,
    g: Array,
    tol: float,
    max_iter: int,
    *,
    relax: bool,
    settled: bool,
    log_reference: Array | None = None,
) -> Solution:
    """Scale the kernel around the potential g, and absorb the scalings into a new one whenever they grow too large.

    The potentials are relative to the plan a bᵀ. `log_reference` is added to the exponents.
    """
    xp = clouds.xp
    a, b = clouds.a, clouds.b
    used = 0
    kernels_left = max_iter // _ITERATIONS_PER_KERNEL
    while True:
        kernel = kernel_around(
            clouds, reg, g - xp.sum(b * g) + reg * xp.log(b), tol, settled=settled, log_reference=log_reference
        )
        v = xp.exp(at_least(kernel.column_peak, -max(_DEPTH, kernel.log_limit / 2)))
        scaling = scale_kernel(
            kernel.apply,
            kernel.apply_transpose,
            a,
            b,
            v,
            tol=tol,
            max_iter=max_iter - used,
            log_limit=kernel.log_limit,
            relax=relax,
        )
        f, g = kernel.potentials(scaling.u, scaling.v)
        f, g = f - reg * xp.log(a), g - reg * xp.log(b)
        used += scaling.iterations
        if not (scaling.overflowed and kernels_left and used < max_iter):
            return Solution(kernel.matrix, scaling, f, g).counting(used)
        kernels_left -= 1
        del kernel  # it is large
