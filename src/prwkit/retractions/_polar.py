from __future__ import annotations

from dataclasses import dataclass

from .._utils.backend import Array
from .._utils.linalg import polar_factor
from ..interfaces import Retraction


@dataclass(frozen=True)
class Polar(Retraction):
    """`polar`: the orthonormal matrix nearest to U + ξ, which is (U + ξ)(I + ξᵀξ)^(−1/2)."""

    bounds = (1.0, 0.5)
    relies_on_columns = False
    accepts_stacks = True

    def retract(self, U: Array, xi: Array) -> Array:
        return polar_factor(U + xi)
