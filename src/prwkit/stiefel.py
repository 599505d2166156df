"""Geometry of the Stiefel manifold St(d, k): the d × k matrices with orthonormal columns."""

from __future__ import annotations

from ._utils.backend import Array, dot, transpose
from ._utils.linalg import q_factor

__all__ = ["orthonormalize", "projection", "subspace_distance"]


def projection(U: Array, G: Array) -> Array:
    """Project the d × k matrix G on the tangent space at U. Both may be stacks.

    Parameters
    ----------
    U : array, d × k
        Orthonormal columns.
    G : array, d × k
        Any matrix, such as a Euclidean gradient.

    Returns
    -------
    array, d × k
        G − U (UᵀG + GᵀU) / 2.
    """
    return G - U @ _symmetric(transpose(U) @ G)


def orthonormalize(A: Array) -> Array:
    """The Q of A = QR, where R has no negative number on its diagonal. A may be a stack.

    Parameters
    ----------
    A : array, d × k
        A matrix of full rank, or a stack of them.

    Returns
    -------
    array, d × k
        Orthonormal columns with the span of A.

    Examples
    --------
    >>> import numpy as np, prwkit
    >>> prwkit.stiefel.orthonormalize(np.array([[3.0], [4.0]])).ravel().round(6)
    array([0.6, 0.8])
    """
    return q_factor(A)


def subspace_distance(U: Array, V: Array) -> float:
    """The root of the summed squared sines of the angles between the spans of U and V.

    Parameters
    ----------
    U : array, d × k
        Orthonormal columns.
    V : array, d × k
        Other orthonormal columns.

    Returns
    -------
    float
        From 0, for equal spans, to √k.
    """
    outside = V - U @ (U.T @ V)
    return dot(outside, outside) ** 0.5


def _symmetric(A: Array) -> Array:
    return (A + transpose(A)) / 2
