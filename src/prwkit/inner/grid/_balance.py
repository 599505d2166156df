"""A change of coordinates that gives both clouds the same covariance and keeps every optimal plan.

With P Qᵀ = I, the points x P and y Q have the same inner products as x and y, so the cost of every plan changes by
one constant. The linear part of the transport is then exact, and a grid or a set of cells only has to resolve the rest.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._base._backend import Array, at_least, epsilon, eye
from ..._base._linalg import eigh, svd
from ..._core._clouds import ProjectedClouds


class Balance(NamedTuple):
    P: Array
    Q: Array

    @classmethod
    def fit(cls, clouds: ProjectedClouds, ridge: float) -> Balance:
        """`ridge` is added to each variance, so that a flat cloud is not stretched without limit."""
        ridge = max(ridge, epsilon(clouds.x) ** 0.5 * clouds.spread) or 1.0
        x_root, y_root = (
            matrix_root((weights[:, None] * points).T @ points / ridge + eye(clouds.k, points))
            for points, weights in ((clouds.x, clouds.a), (clouds.y, clouds.b))
        )
        left, variances, right = svd(x_root @ y_root)
        return cls(y_root @ right.T / variances**0.5, x_root @ left / variances**0.5)

    @classmethod
    def identity(cls, clouds: ProjectedClouds) -> Balance:
        return cls(eye(clouds.k, clouds.x), eye(clouds.k, clouds.x))

    def apply(self, clouds: ProjectedClouds) -> ProjectedClouds:
        return ProjectedClouds(clouds.x @ self.P, clouds.y @ self.Q, clouds.a, clouds.b)

    def displacements(self, clouds: ProjectedClouds, x_moves: Array, y_moves: Array) -> tuple[Array, Array]:
        """`Coupling.displacements` of the original clouds, from each balanced point's offset from its target."""
        P, Q, x, y = self.P, self.Q, clouds.x, clouds.y
        identity = eye(clouds.k, x)
        return (
            clouds.a[:, None] * (x @ (identity - P @ P.T) + x_moves @ P.T),
            clouds.b[:, None] * (y @ (identity - Q @ Q.T) + y_moves @ Q.T),
        )

    def potential(self, clouds: ProjectedClouds, balanced_potential: Array) -> Array:
        y, balanced = clouds.y, clouds.y @ self.Q
        return balanced_potential + clouds.xp.sum(y * y - balanced * balanced, axis=1)


def matrix_root(matrix: Array) -> Array:
    """The square root of a positive semi-definite matrix."""
    values, vectors = eigh(matrix)
    return (vectors * at_least(values, 0.0) ** 0.5) @ vectors.T
