"""What the regularised solvers share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

from .._transport.clouds import ProjectedClouds, reach
from .._utils.backend import epsilon
from .._utils.settings import check_count, check_number
from ..interfaces import InnerOTSolver

LEAST_REG = 1000  # times the rounding error of the costs
_EASY_REG = 0.02  # as a share of the spread: a cold start converges quickly from here up
_EASY_REG_FOR_OUTLIERS = 1e-2  # likewise, as a share of the farthest points' squared norms
_SCALING_FACTOR = 4.0  # from one strength to the next


@dataclass(frozen=True, kw_only=True)
class SmoothedSolver(InnerOTSolver):
    """A base for inner solvers with a smoothing strength. It derives a missing `reg`, and lets `Search` anneal it.

    Parameters
    ----------
    reg : float, optional
        The strength, in the data's squared units. Annealing never goes below one that is given.
    max_iter : int
        The most iterations for one solve.
    """

    reg: float | None = None
    max_iter: int = 2000

    def __post_init__(self) -> None:
        check_number("reg", self.reg, optional=True)
        check_count("max_iter", self.max_iter)

    def calibrate(self, clouds: ProjectedClouds) -> Self:
        return self if self.reg else replace(self, reg=clouds.default_reg)

    def annealed(self, reg: float) -> Self:
        return replace(self, reg=max(reg, self.reg or 0.0))

    def _reg(self, clouds: ProjectedClouds) -> float:
        """The strength to use. Below the floor, rounding errors in the costs would swamp the exponents."""
        return max(float(self.reg or clouds.default_reg), LEAST_REG * epsilon(clouds.x) * clouds.spread)

    def _tol(self, clouds: ProjectedClouds, tol: float) -> float:
        """The tolerance to use. The clouds' precision allows none below the floor."""
        return max(tol, 20 * epsilon(clouds.x))

    def _shortfall(self, error: float, tol: float) -> str | None:
        """The warning for a solve that ran out of iterations well short of its tolerance."""
        if error <= max(10 * tol, 1e-3):
            return None
        return (
            f"the inner solver {type(self).__name__} left an error of {error:.1g} in the marginals; "
            "raise its reg or its max_iter"
        )


def scaling_schedule(clouds: ProjectedClouds, reg: float) -> list[float]:
    """ε-scaling: the larger strengths that lead a cold start down to `reg`, the largest first."""
    easy = max(_EASY_REG * clouds.spread / clouds.k / 2, _EASY_REG_FOR_OUTLIERS * reach(clouds))
    schedule = []
    while reg < easy:
        reg *= _SCALING_FACTOR
        schedule.append(reg)
    return schedule[::-1]
