from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import cast

import numpy as np

from ..._base._backend import Array, epsilon, ignore_overflow
from ..._base._memory import require_dense
from ..._core._clouds import DENSE_ALTERNATIVE, ProjectedClouds
from ..._core._coupling import DenseCoupling
from ..._core._interfaces import Regularizer
from ..._core._registry import resolve
from .._smoothed import SmoothedSolver, cooling_schedule
from ..entropic._sinkhorn import Sinkhorn
from ._damped_newton import Dual, DualPoint
from ._limited_newton import limited_newton

_LIMITED_FROM = 5000  # entries
_COOLING_TOL = 0.02
_COOLING_ITERATIONS = 30


@dataclass(frozen=True)
class Regularized(SmoothedSolver):
    """`regularized`: the minimum of Σ πᵢⱼ Cᵢⱼ + reg · Σ aᵢ bⱼ φ(πᵢⱼ / (aᵢ bⱼ)), for any `Regularizer` φ.

    It maximises the dual by Newton steps with conjugate gradients, on a dense n × m matrix. On NumPy it first tries
    full steps, with a sparse preconditioner. Damped steps take over if those do not settle.

    Parameters
    ----------
    regularizer : str or Regularizer
    reg : float, optional
        The strength, in the data's squared units. By default it is derived from the data.
    max_iter : int
        The most Newton steps for one solve.
    """

    regularizer: Regularizer | str = "entropy"
    _: KW_ONLY
    max_iter: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "regularizer", resolve("regularizers", self.regularizer, "regularizer"))

    def solve(self, clouds: ProjectedClouds, warm_start: Array | None = None, tol: float = 1e-6) -> DenseCoupling:
        require_dense(*clouds.shape, 96, "The inner solver 'regularized'", DENSE_ALTERNATIVE, clouds.x)
        reg, tol = self._reg(clouds), max(tol, 20 * epsilon(clouds.x))
        cost = clouds.cost_matrix()
        with ignore_overflow():
            fast = isinstance(cost, np.ndarray) and cost.dtype == np.float64 and cost.size >= _LIMITED_FROM
            best = self._by_limited_steps(clouds, cost / reg, reg, warm_start, tol) if fast else None
            best = best or self._by_damped_steps(clouds, cost, reg, warm_start, tol)
        plan = clouds.a[:, None] * best.density * clouds.b
        warning = self._shortfall(best.error, tol)
        coupling = _DualCoupling(clouds, plan, reg * best.value, warm_start=reg * best.h, warning=warning)
        coupling.column_potential = reg * best.h[clouds.shape[0] :]
        coupling.iterations, coupling.marginal_error = best.steps, best.error
        return coupling

    def _by_limited_steps(
        self, clouds: ProjectedClouds, cost: Array, reg: float, h: Array | None, tol: float
    ) -> DualPoint | None:
        if h is None:
            h = np.concatenate(Sinkhorn(reg=reg, max_iter=200).solve(clouds, tol=_COOLING_TOL).potentials)
        phi = cast(Regularizer, self.regularizer)
        attempts = (
            limited_newton(phi, cost, clouds.a, clouds.b, h / reg, tol, self.max_iter, caution) for caution in (1, 8)
        )
        return next(filter(None, attempts), None)

    def _by_damped_steps(
        self, clouds: ProjectedClouds, cost: Array, reg: float, h: Array | None, tol: float
    ) -> DualPoint:
        phi = cast(Regularizer, self.regularizer)
        if h is None:
            h = clouds.xp.zeros_like(clouds.xp.concat([clouds.a, clouds.b]))
            for larger in cooling_schedule(clouds, reg):
                h = (
                    larger
                    * Dual(phi, cost / larger, clouds.a, clouds.b)
                    .maximise(h / larger, _COOLING_TOL, _COOLING_ITERATIONS)
                    .h
                )
        return Dual(phi, cost / reg, clouds.a, clouds.b).maximise(h / reg, tol, self.max_iter)


class _DualCoupling(DenseCoupling):
    column_potential: Array | None = None

    def potential(self) -> Array | None:
        return self.column_potential
