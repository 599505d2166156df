"""How a step becomes a move on the manifold."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from .._utils.backend import Array
from ..stiefel import projection
from ._part import Part


class Retraction(Part, ABC):
    """Turns a tangent vector into a move along the Stiefel manifold.

    Attributes
    ----------
    bounds : (float, float) or None
        Constants L₁ and L₂, if known, with |Retr(ξ) − U| ≤ L₁|ξ| and |Retr(ξ) − U − ξ| ≤ L₂|ξ|².

    Examples
    --------
    >>> import prwkit
    >>> class Qr(prwkit.Retraction):
    ...     def retract(self, U, xi):
    ...         return prwkit.stiefel.orthonormalize(U + xi)
    >>> prwkit.testing.check_retraction(Qr())
    """

    bounds: ClassVar[tuple[float, float] | None] = None

    @abstractmethod
    def retract(self, U: Array, xi: Array) -> Array:
        """Move from U along a tangent vector, and stay on the manifold.

        Parameters
        ----------
        U : array, d × k
            Orthonormal columns.
        xi : array, d × k
            A tangent vector at U, so Uᵀ xi is skew-symmetric. It may be long.

        Returns
        -------
        array, d × k
            Orthonormal columns that equal U + xi to first order, in the library, device and dtype of U.
        """

    def transport(self, U: Array, xi: Array, vector: Array) -> Array:
        """Carry a tangent `vector` at U to the tangent space at `retract(U, xi)`. By default it is projected there."""
        return projection(self.retract(U, xi), vector)
