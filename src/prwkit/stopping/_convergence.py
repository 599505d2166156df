"""Criteria for convergence. By default all are relative, so none depends on the data's units.

Where a value is far larger than its gradient can account for, it holds a constant. The gradient then sets the scale.
"""

from __future__ import annotations

from dataclasses import dataclass

from .._utils.backend import dot
from .._utils.settings import check_count, check_number
from ..interfaces import Progress, Stop, StoppingCriterion, StopReason


@dataclass(frozen=True)
class GradientNorm(StoppingCriterion):
    """`gradient_norm`: stop once the Riemannian gradient's norm is at most `tol` times the value.

    Parameters
    ----------
    tol : float
        The share of the value below which the gradient's norm must fall.
    """

    tol: float = 1e-3

    relies_on_columns = False

    def __post_init__(self) -> None:
        check_number("tol", self.tol, zero=True)

    def check(self, progress: Progress) -> Stop | None:
        point = progress.point
        rounding = 1e-14 * point.scale
        if point.gradient_norm > self.tol * point._size + rounding:
            return None
        return Stop(True, f"the gradient fell below {self.tol:.2g} of the value", reason=StopReason.GRADIENT)


@dataclass(frozen=True)
class RelativeChange(StoppingCriterion):
    """`relative_change`: stop once |Uₜ₊₁ − Uₜ| ≤ `tol` |Uₜ|, as in the paper's experiments.

    A step size that is too small also meets this test, far from any optimum. Such a run ends as unconverged.

    Parameters
    ----------
    tol : float
        The relative change of U below which the run ends.
    """

    tol: float = 1e-3

    relies_on_columns = False

    def __post_init__(self) -> None:
        check_number("tol", self.tol, zero=True)

    def check(self, progress: Progress) -> Stop | None:
        if progress.previous is None:
            return None
        change = progress.point.U - progress.previous.U
        if dot(change, change) > self.tol**2 * change.shape[1]:
            return None
        return Stop(
            True, f"U changed by less than {self.tol:g} in a step", tentative=True, reason=StopReason.SMALL_STEP
        )


@dataclass(frozen=True)
class Stagnation(StoppingCriterion):
    """`stagnation`: stop once `patience` steps have raised the best value by at most `tol` of it.

    It suits exact inner solvers, whose supergradient does not vanish at a maximum. A run that still swings by more than
    1% has not settled, and goes on.

    Parameters
    ----------
    tol : float
        The share of the best value that counts as no gain.
    patience : int
        The number of steps over which the gain is measured.
    """

    tol: float = 1e-4
    patience: int = 30

    relies_on_columns = False

    def __post_init__(self) -> None:
        check_number("tol", self.tol, zero=True)
        check_count("patience", self.patience)

    def check(self, progress: Progress) -> Stop | None:
        values = progress.values
        if len(values) <= self.patience:
            return None
        earlier = max(values[: -self.patience])
        recent = values[-self.patience :]
        size = min(abs(earlier), progress.point._variation)
        rising = max(recent) - earlier > self.tol * size
        overshooting = earlier - min(recent) > max(0.01, self.tol) * size
        if rising or overshooting:
            return None
        message = f"the value rose by less than {self.tol:g} of itself in {self.patience} steps"
        return Stop(True, message, tentative=True, reason=StopReason.STAGNATION)


@dataclass(frozen=True)
class Stationary(StoppingCriterion):
    """`stationary`: stop once both the gradient and the plan's marginal error are small. It suits rough inner solves.

    Parameters
    ----------
    gradient : float, optional
        The norm of the gradient to reach, in the data's squared units. By default it is 0.1% of the value.
    marginal_error : float
        The L¹ error to reach. It is not asked of an inner solver that does not tell its error.
    """

    gradient: float | None = None
    marginal_error: float = 1e-3

    relies_on_columns = False

    def __post_init__(self) -> None:
        check_number("gradient", self.gradient, zero=True, optional=True)
        check_number("marginal_error", self.marginal_error, zero=True)

    def check(self, progress: Progress) -> Stop | None:
        point = progress.point
        flat = GradientNorm().check(progress) if self.gradient is None else point.gradient_norm <= self.gradient
        if not flat or (point.coupling.marginal_error or 0.0) > self.marginal_error:
            return None
        message = "the gradient and the error in the marginals fell below their tolerances"
        return Stop(True, message, reason=StopReason.STATIONARY)
