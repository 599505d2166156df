from __future__ import annotations

from dataclasses import dataclass

from .._utils.backend import Array
from ..interfaces import Retraction
from ..stiefel import orthonormalize


@dataclass(frozen=True)
class QR(Retraction):
    """`qr`: the Q factor of U + ξ."""

    bounds = (1 + 2**0.5 / 2, 10**0.5 / 2)
    relies_on_columns = False
    accepts_stacks = True

    def retract(self, U: Array, xi: Array) -> Array:
        return orthonormalize(U + xi)
