"""Strategies for Hypothesis. They draw the entries of arrays, so a failure shrinks to few points and round numbers.

Examples
--------
>>> import numpy as np
>>> from hypothesis import given
>>> from prwkit.testing import strategies
>>> @given(strategies.subspaces(5, 2))
... def test_columns_are_orthonormal(U):
...     assert np.allclose(U.T @ U, np.eye(2))
>>> test_columns_are_orthonormal()
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from .._utils.backend import Array, to_host
from .._utils.settings import check_count
from ..stiefel import projection

__all__ = ["problems", "subspaces", "tangents"]

_MOST_POINTS = 12
_MOST_COLUMNS = 6


class DrawnProblem(NamedTuple):
    X: np.ndarray
    Y: np.ndarray
    a: np.ndarray
    b: np.ndarray
    k: int


def problems(*, shape: tuple[int, int] | None = None) -> st.SearchStrategy[DrawnProblem]:
    """Two weighted clouds in 1 to 6 dimensions, in a unit between 0.001 and 1,000, and a k between 1 and d.

    They reach single points, repeated rows, tied distances, zero weights and flat clouds.

    Parameters
    ----------
    shape : (n, m), optional
        The numbers of points. By default each is between 1 and 12.

    Returns
    -------
    SearchStrategy
        Of named tuples (X, Y, a, b, k), which `prwkit.prw` takes in that order. The weights sum to 1.
    """
    return _problems(shape)


def subspaces(d: int, k: int, *, stacks: bool = False) -> st.SearchStrategy[np.ndarray]:
    """Matrices with orthonormal columns. They shrink to the first k axes.

    Parameters
    ----------
    d : int
        The number of rows.
    k : int
        The number of columns.
    stacks : bool
        Also draw stacks, with one or two leading axes.

    Returns
    -------
    SearchStrategy
        Of NumPy arrays.

    Raises
    ------
    ValueError
        Unless 1 ≤ k ≤ d.
    """
    check_count("d", d)
    check_count("k", k)
    if k > d:
        raise ValueError(f"k must be at most d = {d}; got {k}.")
    leading_axes = array_shapes(min_dims=0, max_dims=2 if stacks else 0, max_side=3)
    # Householder's Q is orthonormal even if the matrix lacks rank.
    return leading_axes.flatmap(lambda axes: _entries((*axes, d, k))).map(lambda matrix: np.linalg.qr(matrix)[0])


def tangents(U: Array) -> st.SearchStrategy[np.ndarray]:
    """Tangent vectors at U, from zero up to a length of 30.

    Parameters
    ----------
    U : array, d × k
        Orthonormal columns, or a stack of them.

    Returns
    -------
    SearchStrategy
        Of NumPy arrays with the shape of U.
    """
    U = to_host(U).astype(float)

    def of_length(matrix: np.ndarray, length: float) -> np.ndarray:
        xi = projection(U, matrix)
        norm = np.linalg.norm(xi, axis=(-2, -1), keepdims=True)
        return length * xi / np.where(norm > 1e-4, norm, np.inf)  # anything less is rounding, and not tangent

    return st.builds(of_length, _entries(U.shape), st.sampled_from([1.0, 0.1, 1e-3, 30.0]))


@st.composite
def _problems(draw: st.DrawFn, shape: tuple[int, int] | None) -> DrawnProblem:
    d = draw(st.integers(1, _MOST_COLUMNS))
    n, m = shape or (draw(st.integers(1, _MOST_POINTS)) for _ in range(2))
    unit = 10.0 ** draw(st.integers(-3, 3))
    X, Y = (unit * draw(_cloud(size, d)) for size in (n, m))
    return DrawnProblem(X, Y, draw(_weights(n)), draw(_weights(m)), draw(st.integers(1, d)))


@st.composite
def _cloud(draw: st.DrawFn, n: int, d: int) -> np.ndarray:
    points = draw(_entries((n, d)))
    if draw(_sometimes()):
        points[-1] = points[0]
    if d > 1 and draw(_sometimes()):
        span = draw(subspaces(d, draw(st.integers(1, d - 1))))
        points = points @ span @ span.T
    return points


@st.composite
def _weights(draw: st.DrawFn, n: int) -> np.ndarray:
    weights = draw(arrays(float, n, elements=st.sampled_from([1.0, 2.0, 0.0, 3.0, 7.0, 0.1])))
    if not weights.any():
        weights[0] = 1.0
    return weights / weights.sum()


def _entries(shape: tuple[int, ...]) -> st.SearchStrategy[np.ndarray]:
    """Whole numbers, whose distances tie, or numbers with three decimals."""
    whole = arrays(float, shape, elements=st.integers(-2, 2), fill=st.nothing())
    fine = arrays(float, shape, elements=st.integers(-4000, 4000), fill=st.nothing()).map(lambda each: each / 1000)
    return whole | fine


def _sometimes() -> st.SearchStrategy[bool]:
    return st.sampled_from([False, False, False, True])
