from __future__ import annotations

from dataclasses import dataclass

from .._utils.backend import at_least, matrix_norms
from .._utils.settings import check_number
from ..engine._preconditioner import inverse_moment
from ..interfaces import AscentRule, Objective, Point
from ..stiefel import projection
from ._finite import finite_move

_FLOOR = 0.05  # of the size of UᵀVU. A direction that carries no cost would otherwise get an endless step
_NEGLIGIBLE_LOSS = 1e-3  # of the value


@dataclass(frozen=True)
class PowerMethod(AscentRule):
    """`power`: the generalised power method, which moves U to the span of its Euclidean gradient 2 V U.

    The step is gradient · (2 UᵀVU)⁻¹, of a length up to 1, so it needs no step size. It is an ascent on a convex
    function. A cost of transport is only a minimum of convex functions, so a step can lose.

    Parameters
    ----------
    fraction : float
        The share of that step to take. Less than 1 suits noisy gradients.
    retry : float or None
        After a step that loses, this share of it is taken instead. With None, the rule accepts stacks.
    """

    fraction: float = 1.0
    retry: float | None = 0.3

    relies_on_columns = False
    searches_line = True

    def __post_init__(self) -> None:
        check_number("fraction", self.fraction)
        check_number("retry", self.retry, optional=True)

    @property
    def accepts_stacks(self) -> bool:
        """Unless it compares values, to retry a step."""
        return self.retry is None

    def step(self, objective: Objective, point: Point, state: None) -> tuple[Point, None]:
        floor = _FLOOR * matrix_norms(point.moment) + 1e-6 * matrix_norms(point.gradient)
        xi = projection(point.U, point.gradient @ inverse_moment(point, floor))
        xi = self.fraction * xi / at_least(matrix_norms(xi), 1.0)
        trial, share = finite_move(objective, point, xi)
        if self.retry and trial.value < point.value - _NEGLIGIBLE_LOSS * min(abs(point.value), point.scale):
            trial, _ = finite_move(objective, point, self.retry * share * xi)
        return trial, None
