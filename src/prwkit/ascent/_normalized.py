from __future__ import annotations

from dataclasses import dataclass, field

from .._utils.backend import Array, matrix_norms
from .._utils.settings import check_number
from ..interfaces import AscentRule, Objective, Point
from ..stiefel import projection


@dataclass(frozen=True)
class Normalized(AscentRule):
    """`normalized`: steps of a shrinking length along the gradient, with momentum. Kinks and units do not disturb it.

    Parameters
    ----------
    length : float
        That of the first step. A length of 1 turns a direction by 45°.
    decay : float
        The factor from one length to the next, below 1.
    momentum : float
        The share of the last direction in the next, from 0 to below 1.
    """

    length: float = 0.7
    decay: float = 0.92
    momentum: float = field(default=0.5, kw_only=True)

    relies_on_columns = False
    accepts_stacks = True

    def __post_init__(self) -> None:
        check_number("length", self.length)
        check_number("decay", self.decay)
        check_number("momentum", self.momentum, zero=True)
        for name in ("decay", "momentum"):
            if getattr(self, name) >= 1:
                raise ValueError(f"{name} must be below 1; got {getattr(self, name)!r}.")

    @classmethod
    def between(cls, first: float, last: float, steps: int, *, momentum: float = 0.5) -> Normalized:
        """The rule whose length falls from `first` to `last` in so many steps.

        Parameters
        ----------
        first : float
            The length of the first step.
        last : float
            The length after `steps` steps. It must be smaller.
        steps : int
            The number of steps over which the length falls, geometrically.
        momentum : float
            The share of the last direction in the next.

        Returns
        -------
        Normalized
            With the `decay` that does so.

        Raises
        ------
        ValueError
            If the length does not fall.
        """
        check_number("first", first)
        check_number("last", last)
        if last >= first:
            raise ValueError(f"last must be below first, or the steps never settle; got {last!r} and {first!r}.")
        return cls(first, (last / first) ** (1 / max(steps, 1)), momentum=momentum)

    def init(self, objective: Objective, point: Point) -> tuple[float, Array]:
        return self.length, 0 * point.U

    def step(self, objective: Objective, point: Point, state: tuple[float, Array]) -> tuple[Point, tuple[float, Array]]:
        if point.U.ndim == 2 and point.gradient_norm == 0:
            return point, state
        length, direction = state
        # The mean of the gradients on the two sides of a ridge points along it.
        uphill = point.gradient / matrix_norms(point.gradient)
        direction = self.momentum * projection(point.U, direction) + (1 - self.momentum) * uphill
        return objective.move(point, length * direction), (length * self.decay, direction)
