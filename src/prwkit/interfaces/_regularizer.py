"""What smooths the plan."""

from __future__ import annotations

from abc import ABC, abstractmethod

from .._utils.backend import Array
from ._part import Part


class Regularizer(Part, ABC):
    """A convex penalty φ on the plan's density t = πᵢⱼ / (aᵢ bⱼ), for the inner solver `regularized`.

    That solver minimises Σ πᵢⱼ Cᵢⱼ + reg · Σ aᵢ bⱼ φ(πᵢⱼ / (aᵢ bⱼ)). Choose φ strictly convex on t ≥ 0 with its minimum
    φ(1) = 0; adding a linear term to φ changes no plan. All methods act elementwise, on arrays of any library.
    """

    _can_see_columns = False

    @abstractmethod
    def value(self, t: Array) -> Array:
        """φ(t), for t ≥ 0.

        Parameters
        ----------
        t : array
            Densities, which are at least 0.

        Returns
        -------
        array
            φ at each entry.
        """

    @abstractmethod
    def conjugate(self, s: Array) -> Array:
        """φ*(s), the supremum of s t − φ(t) over t ≥ 0. It may be infinite for large s.

        Parameters
        ----------
        s : array
            Any real numbers.

        Returns
        -------
        array
            φ* at each entry.
        """

    @abstractmethod
    def conjugate_derivative(self, s: Array) -> Array:
        """The derivative of φ* at s, which is the t that attains the supremum.

        Parameters
        ----------
        s : array
            Any real numbers.

        Returns
        -------
        array
            The density that belongs to each entry.
        """


class PlanRegularizer(Part, ABC):
    """A penalty Ω on the whole plan, such as a group lasso or a Laplacian, for the cost `prwkit.costs.Regularized`.

    That cost minimises Σ πᵢⱼ Cᵢⱼ + reg · KL(π | a bᵀ) + Ω(π), so Ω is in the data's squared units and holds its own
    strength. If it is convex, the minimum is found; otherwise a stationary plan is. Raise ValueError for a plan of the
    wrong shape, and the caller sees that error as it is.

    Examples
    --------
    >>> import prwkit
    >>> class Squares(prwkit.PlanRegularizer):
    ...     def value(self, plan):
    ...         return (plan * plan).sum()
    ...     def gradient(self, plan):
    ...         return 2 * plan
    >>> prwkit.testing.check_plan_regularizer(Squares())
    """

    _can_see_columns = False

    @abstractmethod
    def value(self, plan: Array) -> float:
        """Ω(π).

        Parameters
        ----------
        plan : array, n × m
            It has all the caller's rows, in their order, and sums to 1. Points of no weight have zeros.

        Returns
        -------
        float
            The penalty. A 0-d array will do.
        """

    @abstractmethod
    def gradient(self, plan: Array) -> Array:
        """The gradient of Ω in the entries of π.

        Parameters
        ----------
        plan : array, n × m
            As for `value`. Entries can be tiny, or 0.

        Returns
        -------
        array, n × m
            In the library, device and dtype of the plan. Its entries at points of no weight are not used.
        """
