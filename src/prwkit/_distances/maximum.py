"""What `maximize` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from .._utils.backend import Array, asarray_like, cast, is_array, library_name
from .._utils.memory import TAKE_A_SAMPLE, require_dense
from ..engine import Step
from ..engine._monitor import Effort
from ..interfaces import (
    StopReason,
)


@dataclass(frozen=True, eq=False)
class Maximum:
    """What `maximize` returns.

    Attributes
    ----------
    value : float
        The objective at U, which is `cost` less `penalty`.
    cost : float
        The cost at U.
    penalty : float
        The penalty at U, or 0 if there is none.
    U : array, d × k
        Orthonormal columns, as the ascent left them: they are not rotated, ordered or signed.
    converged : bool
        Whether the run met its test of convergence.
    message : str
        Why the climb to U ended.
    history : tuple of Step
        The early stages may be on samples of the rows, so their values can exceed `value`.
    exact : bool
        False if the value is an estimate from a sample, for lack of time or memory. `message` then gives its size.
    reason : StopReason
        The kind of ending that `message` describes.
    """

    value: float
    cost: float
    penalty: float
    U: Array = field(repr=False)
    converged: bool
    message: str
    history: tuple[Step, ...] = field(repr=False)

    exact: bool = True
    _plan: Any = field(default=None, repr=False)  # as the cost gave it
    reason: StopReason = field(default=StopReason.OTHER, repr=False)
    _effort: Effort = field(default=Effort(), repr=False)

    _array_fields: ClassVar = ("U",)

    @cached_property
    def plan(self) -> Array | None:
        """The dense n × m plan at U, or None for a cost that has no plan. Raises MemoryError if it cannot fit."""
        if self._plan is None:
            return None
        if not self.exact:
            raise ValueError("The value comes from a sample, so there is no plan for all rows. Pass exact=True.")
        if is_array(self._plan) and library_name(self._plan) == library_name(self.U):
            return cast(self._plan, self.U.dtype)
        n, m = self._plan.shape
        require_dense(n, m, 16, "A dense plan", TAKE_A_SAMPLE)
        return asarray_like(self._plan if is_array(self._plan) else self._plan.toarray(), self.U)
