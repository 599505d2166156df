"""A group lasso for prwkit, which keeps the classes of one cloud apart in the plan."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from prwkit import PlanRegularizer


@dataclass(frozen=True)
class GroupLasso(PlanRegularizer):
    """Ω(π) = strength · Σⱼ Σ_c ‖π[rows of class c, j]‖₂, as in Courty, Flamary, Tuia and Rakotomamonjy (2017).

    A point of Y then takes its mass from few classes of X.

    Parameters
    ----------
    labels : sequence, optional
        The class of each row of X, as numbers or text. Without them, all rows are one class.
    strength : float
        In the data's squared units. It is POT's `eta`.
    """

    labels: Any = field(default=None, repr=False)
    strength: float = 1.0

    def __post_init__(self) -> None:
        if not (isinstance(self.strength, Real) and 0 <= self.strength < math.inf):
            raise ValueError(f"strength must be a finite number of at least 0; got {self.strength!r}.")
        if self.labels is not None:
            object.__setattr__(self, "labels", _checked_labels(self.labels))

    def value(self, plan: Any) -> float:
        xp = array_namespace(plan)
        return self.strength * float(xp.sum(xp.sqrt(self._membership(plan) @ (plan * plan))))

    def gradient(self, plan: Any) -> Any:
        """Each entry over the norm of its group. A group that has underflowed to 0 gets 0, which is a subgradient."""
        xp = array_namespace(plan)
        membership = self._membership(plan)
        norms = xp.sqrt(membership @ (plan * plan))
        return self.strength * plan / (membership.T @ xp.where(norms > 0, norms, xp.ones_like(norms)))

    def _membership(self, plan: Any) -> Any:
        """Classes × rows, with 1 where the row is of the class."""
        n = plan.shape[0]
        labels = (0,) * n if self.labels is None else self.labels
        if len(labels) != n:
            raise ValueError(f"labels has {len(labels)} entries, but X has {n} rows. Give one label for each row of X.")
        numbers: dict[Any, int] = {}
        classes = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
        membership = (np.arange(len(numbers))[:, None] == classes).astype(float)
        return array_namespace(plan).asarray(membership, dtype=plan.dtype, device=device(plan))


def _checked_labels(labels: Any) -> tuple[Any, ...]:
    """As a tuple, so that the part can be compared and hashed."""
    listed = labels.tolist() if hasattr(labels, "tolist") else labels
    if isinstance(listed, str) or np.ndim(listed) != 1:
        raise ValueError("labels must be a flat sequence, with one label for each row of X.")
    if any(label is None or label != label for label in listed):
        raise ValueError("labels has a gap. Give the rows without a class a label of their own.")
    return tuple(listed)
