from __future__ import annotations

import math
from dataclasses import dataclass

from .._utils.backend import Array, dot, eye, namespace
from .._utils.linalg import polar_factor, qr
from ..interfaces import Retraction


@dataclass(frozen=True)
class Exponential(Retraction):
    """`exp`: [U Q] exp([[Uᵀξ, −Rᵀ], [R, 0]]) [I; 0], where QR = (I − U Uᵀ) ξ.

    Lin et al. (2020) print −Uᵀξ and −QR, which moves along −ξ.
    """

    bounds = (1.0, 0.5)
    relies_on_columns = False

    def retract(self, U: Array, xi: Array) -> Array:
        xp = namespace(U)
        k = U.shape[1]
        along = U.T @ xi
        Q, R = qr(xi - U @ along)
        top = xp.concat([(along - along.T) / 2, -R.T], axis=1)
        bottom = xp.concat([R, xp.zeros_like(R)], axis=1)
        rotation = _skew_expm(xp.concat([top, bottom]))
        return polar_factor(U @ rotation[:k, :k] + Q @ rotation[k:, :k])  # rounding grows with the step's length


def _skew_expm(skew: Array) -> Array:
    """The exponential of a skew-symmetric matrix, by scaling and squaring. The array API has no expm."""
    squarings = max(0, math.frexp(4 * dot(skew, skew) ** 0.5)[1])
    scaled = skew / 2.0**squarings
    identity = result = eye(skew.shape[0], skew)
    for order in range(12, 0, -1):  # at a norm of 1/4, the Taylor remainder is below 1e-17
        result = identity + scaled @ result / order
    for _ in range(squarings):
        result = result @ result
        result = result @ (1.5 * identity - 0.5 * (result.T @ result))  # a Newton-Schulz step keeps it orthogonal
    return result
