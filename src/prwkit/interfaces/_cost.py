"""What `maximize` climbs: a cost less a penalty."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from .._utils.backend import Array
from ._part import Part


class Cost(Part, ABC):
    """What `maximize` makes as large as it can: a function of the two projected clouds.

    Only `evaluate` is required. A subclass that redefines it inherits none of the other three members, since they
    describe the parent's cost.
    """

    relies_on_rows: ClassVar[bool] = True
    """Whether the cost depends on the order of the rows. If not, `maximize` may give it a weighted sample of them."""

    @abstractmethod
    def evaluate(self, x: Array, y: Array, a: Array, b: Array) -> tuple[float, Array, Array]:
        """The value, and its gradients in x and in y. At a kink, the gradient of either side will do.

        Parameters
        ----------
        x : array, n × k
            X @ U, with all the caller's rows, in their order and not centred.
        y : array, m × k
            Y @ U, likewise.
        a : array of length n
            The weights of x. They sum to 1, and may hold zeros.
        b : array of length m
            The weights of y.

        Returns
        -------
        value : float
            The cost.
        x_gradient : array, n × k
            Its gradient in x.
        y_gradient : array, m × k
            Its gradient in y.
        """

    def evaluate_warm(self, x: Array, y: Array, a: Array, b: Array, warm_start: Any) -> tuple[float, Array, Array, Any]:
        """What `evaluate` returns, and then a warm start, such as a dual potential.

        `warm_start` is None, or comes from an evaluation of the same rows at another U. It may change the time but not
        the value, and it must not be changed in place.
        """
        return *self.evaluate(x, y, a, b), None

    def plan_from(self, x: Array, y: Array, a: Array, b: Array, warm_start: Any) -> Any:
        """The n × m plan behind the value, as an array or a SciPy sparse array. None if the cost has none.

        `warm_start` is what `evaluate_warm` returned for these very clouds, or None.
        """
        return None


class Penalty(Part, ABC):
    """What `maximize` subtracts from the cost: a function of the d × k matrix U."""

    @abstractmethod
    def evaluate(self, U: Array) -> tuple[float, Array]:
        """The value, and its ordinary gradient in the entries of U.

        Parameters
        ----------
        U : array, d × k
            Orthonormal columns.

        Returns
        -------
        value : float
            The penalty.
        gradient : array, d × k
            Its Euclidean gradient.
        """
