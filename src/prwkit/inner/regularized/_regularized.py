from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from ..._transport.clouds import DENSE_ALTERNATIVE, ProjectedClouds
from ..._utils.backend import Array, ignore_overflow
from ..._utils.memory import require_dense
from ...interfaces import DenseCoupling, Regularizer
from ...interfaces._registry import resolve_fields
from .._smoothed import SmoothedSolver, scaling_schedule
from ..entropic._sinkhorn import Sinkhorn
from ._damped_newton import Dual, DualPoint
from ._limited_newton import Peaks, limited_newton, peaks_of

_LIMITED_FROM = 5000  # entries, from which limited steps are faster than damped ones
_CAUTIONS = (1, 8)  # factors on the damping of limited steps, for the first attempt and the second
_SCALING_TOL = 0.02  # for each larger strength of ε-scaling, which only has to come near
_SCALING_ITERATIONS = 30
_GUIDE_REG = 0.25  # times reg: most regularizers give a sharper plan than the entropy does
_GUIDE_TOL = 1e-3  # the error of the guiding Sinkhorn solve must be small beside the potentials' change
_GUIDE_SWEEPS = 300  # and its cost small beside Newton's steps
_LONG_MOVE = 1.0  # times reg: a change in the potentials that reshuffles the plan's largest entries


@dataclass(frozen=True)
class Regularized(SmoothedSolver):
    """`regularized`: the minimum of Σ πᵢⱼ Cᵢⱼ + reg · Σ aᵢ bⱼ φ(πᵢⱼ / (aᵢ bⱼ)), for any `Regularizer` φ.

    It maximises the dual by Newton steps with conjugate gradients, on a dense n × m matrix. On NumPy it first tries
    full steps, with a sparse preconditioner, from a start that a quick Sinkhorn solve guides. Damped steps take over
    if those do not converge.

    Parameters
    ----------
    regularizer : str or Regularizer
        The penalty φ.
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
        resolve_fields(self, "regularizer")

    def solve(self, clouds: ProjectedClouds, warm_start: Any = None, tol: float = 1e-6) -> DenseCoupling:
        require_dense(*clouds.shape, 96, "The inner solver 'regularized'", DENSE_ALTERNATIVE, clouds.x)
        reg = self._reg(clouds)
        tol = self._tol(clouds, tol)
        cost = clouds.cost_matrix()
        last = warm_start if isinstance(warm_start, _Start) else _Start(warm_start)
        tries_limited = isinstance(cost, np.ndarray) and cost.dtype == np.float64 and cost.size >= _LIMITED_FROM

        best = guide = None
        with ignore_overflow():
            if tries_limited:
                h, guide, peaks = _guided(clouds, reg, last)
                best = self._by_limited_steps(clouds, cost / reg, h / reg, peaks, tol)
            if best is None:
                best = self._by_damped_steps(clouds, cost, reg, last.h, tol)

        plan = clouds.a[:, None] * best.density * clouds.b
        start = _Start(reg * best.h, guide, peaks_of(best.density) if tries_limited else None)
        coupling = _DualCoupling(
            clouds, plan, reg * best.value, warm_start=start, warning=self._shortfall(best.error, tol)
        )
        coupling.column_potential = reg * best.h[clouds.shape[0] :]
        coupling.iterations = best.steps
        coupling.marginal_error = best.error
        return coupling

    def _by_limited_steps(
        self, clouds: ProjectedClouds, cost: Array, h: Array, peaks: Peaks | None, tol: float
    ) -> DualPoint | None:
        phi = cast(Regularizer, self.regularizer)
        for caution in _CAUTIONS:
            found = limited_newton(
                phi, cost, clouds.a, clouds.b, h, tol=tol, max_iter=self.max_iter, caution=caution, peaks=peaks
            )
            if found is not None:
                return found
        return None

    def _by_damped_steps(
        self, clouds: ProjectedClouds, cost: Array, reg: float, h: Array | None, tol: float
    ) -> DualPoint:
        def dual_at(strength: float) -> Dual:
            return Dual(cast(Regularizer, self.regularizer), cost / strength, clouds.a, clouds.b)

        if h is None:
            h = clouds.xp.zeros_like(clouds.xp.concat([clouds.a, clouds.b]))
            for larger in scaling_schedule(clouds, reg):
                h = larger * dual_at(larger).maximise(h / larger, _SCALING_TOL, _SCALING_ITERATIONS).h
        return dual_at(reg).maximise(h / reg, tol, self.max_iter)


class _Start(NamedTuple):
    h: Array  # the potentials f and g, end to end, or None for a cold start
    guide: Array | None = None  # Sinkhorn's for the same clouds, if it converged
    peaks: Peaks | None = None


def _guided(clouds: ProjectedClouds, reg: float, last: _Start) -> _Start:
    """The last potentials, moved as Sinkhorn's have moved since. After a long move, Sinkhorn's own are nearer."""
    if last.h is not None and last.guide is None:
        return last
    n = clouds.shape[0]
    sinkhorn = Sinkhorn(reg=_GUIDE_REG * reg, max_iter=_GUIDE_SWEEPS)
    coupling = sinkhorn.solve(clouds, None if last.guide is None else last.guide[n:], _GUIDE_TOL)
    guide = np.concatenate(coupling.potentials)
    kept = None if coupling.warning else guide
    if last.guide is None or np.std((guide - last.guide)[:n]) > _LONG_MOVE * reg:
        return _Start(guide, kept)
    return _Start(last.h + guide - last.guide, kept, last.peaks)


class _DualCoupling(DenseCoupling):
    column_potential: Array | None = None

    def potential(self) -> Array | None:
        return self.column_potential
