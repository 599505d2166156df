from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..._transport.clouds import ProjectedClouds
from ..._transport.line import monotone_plan, stacked_line_costs
from ...interfaces import InnerOTSolver, SparseCoupling
from ...interfaces._coupling import PlanlessCoupling


@dataclass(frozen=True)
class Sorted1D(InnerOTSolver):
    """`sorted_1d`: exact OT for k = 1, by sorting, at any size and on any device.

    Parameters
    ----------
    rough : bool
        Let the sort of a stack swap points that agree to three digits. In NumPy that is several times faster.
    """

    rough: bool = field(default=False, kw_only=True)

    accepts_stacks = True
    ignores_tol = True

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'rough=True' if self.rough else ''})"

    def solve(self, clouds: ProjectedClouds, warm_start: None = None, tol: float = 1e-6) -> Any:
        if clouds.k != 1:
            raise ValueError(f"The inner solver 'sorted_1d' needs k=1; got k={clouds.k}. Use 'network_simplex'.")
        x = clouds.x[..., 0]
        y = clouds.y[..., 0]
        if x.ndim == 1:
            return SparseCoupling(clouds, *monotone_plan(x, y, clouds.a, clouds.b))
        weights = (None, None) if clouds.equal_weights else (clouds.a, clouds.b)
        costs, x_pulls, y_pulls = stacked_line_costs(x, y, *weights, rough=self.rough)
        return PlanlessCoupling(clouds, costs, displacements=(x_pulls[..., None], y_pulls[..., None]))
