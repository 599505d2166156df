"""Plain gradient steps."""

from __future__ import annotations

from dataclasses import dataclass

from ..interfaces import Objective, Point
from ._sized import Sized


@dataclass(frozen=True, init=False)
class Fixed(Sized):
    """`fixed`: U ← Retr(γ · gradient), the step of RGAS, which is Algorithm 1 of Lin et al. (2020).

    Parameters
    ----------
    step : float, optional
        γ, in the inverse of the data's squared units. By default it is derived from the data, and halved should it
        prove unstable. A given γ is never changed.
    """

    relies_on_columns = False

    @property
    def accepts_stacks(self) -> bool:
        """With a given step. A derived one is read from the data."""
        return self.step_size is not None

    def step_size_at_start(self, objective: Objective, point: Point) -> float:
        return self.step_size or objective.default_step

    def init(self, objective: Objective, point: Point) -> float:
        return self.step_size_at_start(objective, point)

    def step(self, objective: Objective, point: Point, state: float) -> tuple[Point, float]:
        reached = objective.move(point, state * point.gradient)
        return reached, self._steadied(state, point, reached)


@dataclass(frozen=True, init=False)
class Diminishing(Sized):
    """`diminishing`: U ← Retr(γ₀ / √(t + 1) · supergradient) at step t, as in Algorithm 3 of Lin et al. (2020).

    Parameters
    ----------
    step : float, optional
        γ₀, in the inverse of the data's squared units. By default it is derived from the data.
    """

    relies_on_columns = False

    @property
    def accepts_stacks(self) -> bool:
        """With a given step. A derived one is read from the data."""
        return self.step_size is not None

    def step_size_at_start(self, objective: Objective, point: Point) -> float:
        return self.step_size or 4 * objective.default_step  # longer than that of Fixed, since it soon shrinks

    def init(self, objective: Objective, point: Point) -> int:
        return 0

    def step(self, objective: Objective, point: Point, state: int) -> tuple[Point, int]:
        size = self.step_size_at_start(objective, point) / (state + 1) ** 0.5
        return objective.move(point, size * point.gradient), state + 1
