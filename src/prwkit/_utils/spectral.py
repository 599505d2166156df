"""Eigenvalues and leading directions of symmetric matrices."""

from __future__ import annotations

from collections.abc import Callable

from .backend import Array, at_least, namespace, smallest, transpose
from .linalg import eigh, eigvalsh


def descending_eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of a positive semi-definite matrix, largest first, and its eigenvectors as columns."""
    xp = namespace(matrix)
    values, vectors = eigh(matrix)
    return at_least(xp.flip(values), 0.0), fix_signs(xp.flip(vectors, axis=1))


def fix_signs(U: Array) -> Array:
    """Make the largest entry of each column positive, so that libraries agree."""
    xp = namespace(U)
    leans_positive = xp.max(U, axis=0) >= -(1 - 1e-9) * xp.min(U, axis=0)
    return xp.where(leans_positive, U, -U)


def top_sum(matrix: Array, k: int) -> float:
    """The sum of the k largest eigenvalues. By Ky Fan's theorem it is the maximum of tr(Uᵀ matrix U) over St(d, k)."""
    largest = eigvalsh(matrix)[-min(k, matrix.shape[0]) :]
    return float(namespace(matrix).sum(at_least(largest, 0.0)))


def matrix_root(matrix: Array) -> Array:
    """The square root of a positive semi-definite matrix."""
    values, vectors = eigh(matrix)
    return (vectors * at_least(values, 0.0)[..., None, :] ** 0.5) @ transpose(vectors)


def subspace_iteration(
    apply: Callable[[Array], Array], block: Array, steps: int, normalise: Callable[[Array], Array]
) -> Array:
    """Turn `block` toward the leading eigenvectors of the matrix that `apply` multiplies by.

    With one vector, this is power iteration.
    """
    for _ in range(steps):
        block = normalise(apply(block))
    return block


def unit_rows(rows: Array) -> Array:
    """Each vector along the last axis, at length 1. One of zeros stays as it is."""
    lengths = namespace(rows).sum(rows * rows, axis=-1, keepdims=True) ** 0.5
    return rows / at_least(lengths, smallest(rows) ** 0.5)
