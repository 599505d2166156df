"""The built-in penalties, for `prwkit.maximize`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ._utils.backend import Array, at_least, namespace, smallest
from ._utils.gradients import value_and_gradients
from ._utils.settings import check_number
from .interfaces import Penalty

__all__ = ["Autograd", "RowNorms"]


@dataclass(frozen=True)
class RowNorms(Penalty):
    """`row_norms`: `weight`, in the cost's units, times the sum of the norms of U's rows. It favours few features.

    The other rows become small, but not exactly zero. For that, use `prw(..., max_features=...)`.

    Parameters
    ----------
    weight : float
        The strength of the penalty, in the cost's units.
    """

    weight: float = 0.1

    def __post_init__(self) -> None:
        check_number("weight", self.weight, zero=True)

    def evaluate(self, U: Array) -> tuple[float, Array]:
        xp = namespace(U)
        norms = xp.sqrt(xp.sum(U * U, axis=1, keepdims=True))
        return self.weight * float(xp.sum(norms)), self.weight * (U / at_least(norms, smallest(U) ** 0.5))


@dataclass(frozen=True)
class Autograd(Penalty):
    """A penalty from a PyTorch function of U. Autograd gives the gradient, whatever library holds the data.

    Parameters
    ----------
    function : callable
        It takes the tensor U, and returns a scalar tensor.
    """

    function: Callable[[Array], Array]

    def evaluate(self, U: Array) -> tuple[float, Array]:
        value, gradient = value_and_gradients(self.function, (U,), 1)
        return value, gradient
