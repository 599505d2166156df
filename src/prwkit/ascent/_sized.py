from __future__ import annotations

from dataclasses import dataclass

from .._utils.backend import dot
from .._utils.settings import one_step
from ..interfaces import AscentRule, Point


@dataclass(frozen=True, init=False)
class Sized(AscentRule):
    """A rule that takes `step=`. The attribute is `step_size`, because `step` is the rule's method."""

    step_size: float | None = None

    def __init__(self, step_size: float | None = None, *, step: float | None = None) -> None:
        object.__setattr__(self, "step_size", one_step(step_size, step))
        self.__post_init__()

    def __post_init__(self) -> None:
        one_step(self.step_size, None)

    def _steadied(self, size: float, before: Point, after: Point) -> float:
        """A derived step size is halved once a step bounces back."""
        bounced = self.step_size is None and dot(after.gradient, before.gradient) < -0.7 * before.gradient_norm**2
        return size / 2 if bounced else size
