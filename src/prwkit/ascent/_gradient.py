"""Plain gradient steps."""

from __future__ import annotations

from dataclasses import dataclass

from .._base._backend import dot
from .._base._settings import check_number
from .._core._interfaces import AscentRule, Objective, Point


@dataclass(frozen=True)
class Fixed(AscentRule):
    """`fixed`: U ← Retr(γ · gradient), the step of RGAS.

    Parameters
    ----------
    step_size : float, optional
        γ, in the inverse of the data's squared units. By default it is derived from the data, and halved should it
        prove unstable. A given γ is never changed.
    """

    step_size: float | None = None

    def __post_init__(self) -> None:
        check_number("step_size", self.step_size, optional=True)

    def init(self, objective: Objective, point: Point) -> float:
        return self.step_size or objective.default_step

    def step(self, objective: Objective, point: Point, state: float) -> tuple[Point, float]:
        reached = objective.move(point, state * point.gradient)
        bounced = dot(reached.gradient, point.gradient) < -0.7 * point.gradient_norm**2
        return reached, state / 2 if bounced and self.step_size is None else state


@dataclass(frozen=True)
class Diminishing(AscentRule):
    """`diminishing`: U ← Retr(γ₀ / √(t + 1) · supergradient) at step t, the step of RSGAN.

    Parameters
    ----------
    step_size : float, optional
        γ₀, in the inverse of the data's squared units. By default it is derived from the data.
    """

    step_size: float | None = None

    def __post_init__(self) -> None:
        check_number("step_size", self.step_size, optional=True)

    def init(self, objective: Objective, point: Point) -> int:
        return 0

    def step(self, objective: Objective, point: Point, state: int) -> tuple[Point, int]:
        first = self.step_size or 4 * objective.default_step  # bolder than Fixed, since it soon shrinks
        return objective.move(point, first / (state + 1) ** 0.5 * point.gradient), state + 1
