from __future__ import annotations

from dataclasses import dataclass

from .._utils.backend import Array, at_least, eye, matrix_norms, namespace, transpose
from .._utils.linalg import polar_factor, solve
from ..interfaces import Retraction


@dataclass(frozen=True)
class Cayley(Retraction):
    """`cayley`: (I − W/2)⁻¹ (I + W/2) U, where W = P ξ Uᵀ − U ξᵀ P and P = I − U Uᵀ/2.

    W has rank 2k, so the Woodbury identity leaves a 2k × 2k system.
    """

    bounds = (1.0, 0.5)
    relies_on_columns = False
    accepts_stacks = True

    def retract(self, U: Array, xi: Array) -> Array:
        xp = namespace(U)
        p_xi = xi - U @ (transpose(U) @ xi) / 2
        length = at_least(matrix_norms(p_xi), 1.0)  # balances the factors, for long steps
        left = xp.concat([p_xi, length * U], axis=-1)
        right = transpose(xp.concat([U, -p_xi / length], axis=-1))  # W = left right
        core = eye(left.shape[-1], U) - right @ left / 2
        return polar_factor(U + left @ solve(core, right @ U))  # rounding grows with the step's length
