"""Geometry of the Stiefel manifold St(d, k): the d × k matrices with orthonormal columns."""

from __future__ import annotations

from ._base._backend import Array, dot, eye, namespace
from ._base._linalg import qr

__all__ = ["orthonormalize", "projection", "subspace_distance"]


def projection(U: Array, G: Array) -> Array:
    """Project the d × k matrix G on the tangent space at U."""
    return G - U @ _symmetric(U.T @ G)


def orthonormalize(A: Array) -> Array:
    """The Q of A = QR, where R has no negative number on its diagonal."""
    xp = namespace(A)
    Q, R = qr(A)
    return xp.where(xp.linalg.diagonal(R) < 0, -Q, Q)


def subspace_distance(U: Array, V: Array) -> float:
    """The root of the summed squared sines of the angles between the spans of U and V."""
    outside = V - U @ (U.T @ V)
    return dot(outside, outside) ** 0.5


def _symmetric(A: Array) -> Array:
    return (A + A.T) / 2


def _remove_drift(U: Array) -> Array:
    """One Newton-Schulz step, so that rounding errors do not build up over many retractions."""
    return U @ (1.5 * eye(U.shape[1], U) - 0.5 * (U.T @ U))
