from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

from ..._stored.states import restore_fields
from ..._transport.clouds import ProjectedClouds
from ..._utils.backend import Array
from ...interfaces import Coupling, InnerOTSolver
from ...interfaces._registry import resolve_fields
from ._sinkhorn import Sinkhorn


@dataclass(frozen=True)
class Debiased(InnerOTSolver):
    """`debiased`: OT(x, y) − ½ OT(x, x) − ½ OT(y, y), for any smoothed solver.

    Smoothing adds a cost that depends on U, and that can hide a small distance. The two further terms cancel it. With
    entropy this is the Sinkhorn divergence of Feydy et al. (2019). The plan is that between x and y.

    Parameters
    ----------
    inner : str or InnerOTSolver
        The smoothed solver for all three terms.
    """

    inner: InnerOTSolver | str = Sinkhorn()

    __setstate__ = restore_fields

    def __post_init__(self) -> None:
        resolve_fields(self, "inner")

    @property
    def _solver(self) -> InnerOTSolver:
        return cast(InnerOTSolver, self.inner)

    @property
    def reg(self) -> float | None:
        """That of `inner`."""
        return getattr(self.inner, "reg", None)

    def calibrate(self, clouds: ProjectedClouds) -> Debiased:
        return replace(self, inner=self._solver.calibrate(clouds))

    def annealed(self, reg: float) -> Debiased | None:
        inner = self._solver.annealed(reg)
        return None if inner is None else replace(self, inner=inner)

    def warm_start_at(self, potential: Array) -> tuple[Any, Any, Any]:
        if isinstance(self.inner, Debiased):
            return self.inner.warm_start_at(potential)
        return self._solver.warm_start_at(potential), None, None

    def solve(self, clouds: ProjectedClouds, warm_start: Any = None, tol: float = 1e-6) -> Coupling:
        if isinstance(self.inner, Debiased):  # its terms OT(x, x) and OT(y, y) are 0 already
            return self.inner.solve(clouds, warm_start, tol)
        solver = self._solver.calibrate(clouds)  # so that all three terms share one reg
        cross_start, x_start, y_start = warm_start or (None, None, None)
        cross = solver.solve(clouds, cross_start, tol)
        x_displacements, y_displacements = cross.displacements()
        x_bias = _self_transport(solver, clouds.x, clouds.a, x_start, tol)
        y_bias = _self_transport(solver, clouds.y, clouds.b, y_start, tol)
        return _DebiasedCoupling(
            cross,
            objective=cross.objective - x_bias.objective - y_bias.objective,
            displacements=(x_displacements - x_bias.displacements, y_displacements - y_bias.displacements),
            warm_start=(cross.warm_start, x_bias.warm_start, y_bias.warm_start),
        )


class _Bias(NamedTuple):
    objective: float
    displacements: Array
    warm_start: Any


def _self_transport(solver: InnerOTSolver, points: Array, weights: Array, warm_start: Any, tol: float) -> _Bias:
    """½ OT(x, x) and half its gradient. The coupling itself is let go, since it can be large."""
    coupling = solver.solve(ProjectedClouds(points, points, weights, weights), warm_start, tol)
    return _Bias(coupling.objective / 2, sum(coupling.displacements()) / 2, coupling.warm_start)


class _DebiasedCoupling(Coupling):
    def __init__(self, cross: Coupling, objective: float, displacements: tuple[Array, Array], warm_start: Any) -> None:
        super().__init__(cross.clouds, objective, warm_start=warm_start, warning=cross.warning)
        self.iterations = cross.iterations
        self.marginal_error = cross.marginal_error
        self._cross = cross
        self._displacements = displacements

    def apply(self, B: Array) -> Array:
        return self._cross.apply(B)

    def apply_transpose(self, B: Array) -> Array:
        return self._cross.apply_transpose(B)

    def displacements(self) -> tuple[Array, Array]:
        return self._displacements

    def potential(self) -> Array | None:
        return self._cross.potential()
