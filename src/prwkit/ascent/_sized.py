from __future__ import annotations

from dataclasses import dataclass

from .._base._settings import one_step
from .._core._interfaces import AscentRule


@dataclass(frozen=True, init=False)
class Sized(AscentRule):
    """A rule that takes `step=`. The attribute is `step_size`, because `step` is the rule's method."""

    step_size: float | None = None

    def __init__(self, step_size: float | None = None, *, step: float | None = None) -> None:
        object.__setattr__(self, "step_size", one_step(step_size, step))
        self.__post_init__()

    def __post_init__(self) -> None:
        one_step(self.step_size, None)
