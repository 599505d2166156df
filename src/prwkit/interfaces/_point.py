"""What an evaluation of the objective gives."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

from .._utils.backend import Array, dot, matrix_norms
from .._utils.linalg import eigvalsh
from ._coupling import Coupling


@dataclass(frozen=True, eq=False)
class Point:
    """The objective, evaluated at one U. For a stack of them, each array and each number gains the leading axes.

    Attributes
    ----------
    U : array, d × k
        The iterate.
    value : float
        The inner solver's objective, in the data's units.
    gradient : array, d × k
        The Riemannian gradient: 2 V U, projected on the tangent space, where V = Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ.
    moment : array, k × k
        Uᵀ V U.
    coupling : Coupling
        For a `Function` other than transport it holds the warm start but no plan, and 2 V U stands for that function's
        own gradient.
    """

    U: Array
    value: float
    gradient: Array
    moment: Array
    coupling: Coupling
    _scale: float | None = field(default=None, kw_only=True, repr=False)
    _variation: float = field(default=math.inf, kw_only=True, repr=False)  # about how much U can change the value
    _basis: Array | None = field(default=None, kw_only=True, repr=False)  # of the span of a U that is not orthonormal

    @cached_property
    def gradient_norm(self) -> float:
        """The Frobenius norm of `gradient`."""
        if self.gradient.ndim > 2:
            return matrix_norms(self.gradient)[..., 0, 0]
        return dot(self.gradient, self.gradient) ** 0.5

    @property
    def euclidean_gradient(self) -> Array:
        """The gradient in the entries of U, before its projection on the tangent space: 2 V U."""
        return self.gradient + 2 * self.U @ self.moment

    @property
    def scale(self) -> float:
        """The size of the terms that make up `value`, from which its rounding error follows."""
        return self.coupling.clouds.spread if self._scale is None else self._scale

    @property
    def _size(self) -> float:
        """What a rise or a gradient is measured by: the value, unless that is mostly a constant."""
        return min(abs(self.value), self._variation)

    @cached_property
    def least_cost(self) -> float:
        """The cost along the direction of U that carries the least: the lowest eigenvalue of `moment`."""
        return float(eigvalsh(self.moment)[0])
