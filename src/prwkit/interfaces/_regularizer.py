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
