"""Bures preconditioning: a change of coordinates that gives both clouds one covariance and keeps every optimal plan.

With P Qᵀ = I, the points x P and y Q have the same inner products as x and y, so the cost of every plan changes by
one constant. For covariances A and B, and the singular value decomposition A^½ B^½ = L Σ Rᵀ, take

    P = B^½ R Σ^(−½),    Q = A^½ L Σ^(−½).

Both covariances become Σ, and the constant is the Bures distance tr A + tr B − 2 tr Σ. The linear part of the transport
is then exact, and a grid or a set of cells only has to resolve the rest. This use of it is prwkit's own.
"""

from __future__ import annotations

from typing import NamedTuple

from .._utils.backend import Array, at_least, epsilon, eye, smallest, transpose
from .._utils.linalg import svd
from .._utils.spectral import matrix_root
from .clouds import ProjectedClouds


class BuresPreconditioner(NamedTuple):
    P: Array
    Q: Array

    @classmethod
    def fit(cls, clouds: ProjectedClouds, ridge: float) -> BuresPreconditioner:
        """`ridge` is added to each variance, so that a flat cloud is not stretched without limit. Stacks work too."""
        xp = clouds.xp
        identity = eye(clouds.k, clouds.x)
        sides = (clouds.x, clouds.a), (clouds.y, clouds.b)
        covariances = xp.stack([transpose(weights[..., None] * points) @ points for points, weights in sides])
        spread = xp.sum(covariances * identity, axis=(0, -2, -1))[..., None, None]
        unit = at_least(epsilon(clouds.x) ** 0.5 * spread, ridge or smallest(spread))
        roots = matrix_root(covariances / unit + identity)
        x_root, y_root = roots[0, ...], roots[1, ...]
        left, variances, right = svd(x_root @ y_root)
        deviations = variances[..., None, :] ** 0.5
        return cls(P=y_root @ transpose(right) / deviations, Q=x_root @ left / deviations)

    @classmethod
    def identity(cls, clouds: ProjectedClouds) -> BuresPreconditioner:
        return cls(eye(clouds.k, clouds.x), eye(clouds.k, clouds.x))

    def apply(self, clouds: ProjectedClouds) -> ProjectedClouds:
        return ProjectedClouds(clouds.x @ self.P, clouds.y @ self.Q, clouds.a, clouds.b)

    def displacements(self, clouds: ProjectedClouds, x_offsets: Array, y_offsets: Array) -> tuple[Array, Array]:
        """`Coupling.displacements` of the original clouds, from each preconditioned point's offset from its target."""
        P, Q = self
        identity = eye(clouds.k, clouds.x)
        x_displacements = clouds.x @ (identity - P @ P.T) + x_offsets @ P.T
        y_displacements = clouds.y @ (identity - Q @ Q.T) + y_offsets @ Q.T
        return clouds.a[:, None] * x_displacements, clouds.b[:, None] * y_displacements

    def potential(self, clouds: ProjectedClouds, preconditioned_potential: Array) -> Array:
        """The potential at the original points y."""
        mapped = clouds.y @ self.Q
        return preconditioned_potential + clouds.xp.sum(clouds.y * clouds.y - mapped * mapped, axis=-1)
