"""Two centred clouds in the full space, and the products with them that solvers need."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._transport.clouds import ProjectedClouds
from .._transport.columns import costliest_columns
from .._transport.copies import PROBES, evenly_spaced, nearest
from .._utils.backend import (
    Array,
    asarray_like,
    cast,
    dot,
    namespace,
    on_host,
    transpose,
)
from .._utils.centring import centred
from .._utils.limits import DENSE_PAIRS
from .._utils.linalg import eigvalsh, qr
from .._utils.memory import blocks
from .._utils.spectral import subspace_iteration
from .._utils.validation import Measures, check_measures

_COPY_COST = 0.1  # of the cost to the second nearest point; between independent samples, few points come so near
_COPY_WEIGHT = 0.01  # the share by which the weights of a point and its copy may differ, as when rows were dropped


@dataclass(frozen=True, eq=False)
class Problem:
    """Two weighted clouds, each centred, as an `Initializer` or a `Method` sees them. Do not change the arrays.

    Centring changes no plan, and the shift between the means adds |Uᵀ shift|² to every cost. Rows of zero weight are
    left out.

    Attributes
    ----------
    X : array, n × d
        The caller's first cloud, less its mean. A large one stays in float32 if it came in it.
    Y : array, m × d
        The second cloud, likewise.
    a : array of length n
        Positive weights that sum to 1. They, `shift` and every U are in the widest floating dtype.
    b : array of length m
        The weights of Y, likewise.
    shift : array of length d
        The mean of the caller's X less that of Y.
    """

    X: Array
    Y: Array
    a: Array
    b: Array
    shift: Array

    @classmethod
    def new(cls, X: Any, Y: Any, a: Any = None, b: Any = None) -> Problem:
        """The problem for the clouds and weights that `prw` takes, to call a part or a method with."""
        return cls.from_measures(check_measures(X, Y, a, b))

    @classmethod
    def from_measures(cls, measures: Measures) -> Problem:
        return cls(*centred(measures))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_memo"}

    @property
    def xp(self) -> Any:
        """The array API namespace of the arrays."""
        return namespace(self.X)

    @property
    def shape(self) -> tuple[int, int]:
        """(n, m)."""
        return self.X.shape[-2], self.Y.shape[-2]

    @property
    def d(self) -> int:
        """The number of columns."""
        return self.X.shape[-1]

    @property
    def fits_dense(self) -> bool:
        """Whether the pairs of points are few enough to visit them all, as a dense kernel does."""
        n, m = self.shape
        return n * m <= DENSE_PAIRS

    def project(self, U: Array) -> ProjectedClouds:
        """The centred clouds times U, which is a d × k matrix or a stack of them."""
        if U.ndim > 2:
            x, y = (_times_stack(columns, U, U.dtype) for columns in self._columns)
            return ProjectedClouds(x, y, self.a, self.b, equal_weights=self._has_equal_weights)
        narrow = cast(U, self.X.dtype)
        return ProjectedClouds(cast(self.X @ narrow, U.dtype), cast(self.Y @ narrow, U.dtype), self.a, self.b)

    def unprojected(self) -> ProjectedClouds:
        return ProjectedClouds(cast(self.X, self.a.dtype), cast(self.Y, self.a.dtype), self.a, self.b)

    def pull_back(self, U: Array, x_moves: Array, y_moves: Array) -> Array:
        """V U, from a coupling's displacements at U. It costs O((n + m) d k), since V is never formed."""
        centred = _times_stack(self.X, x_moves, U.dtype) + _times_stack(self.Y, y_moves, U.dtype)
        return centred + self.shift[..., None] * (self.shift[..., None, :] @ U)

    @property
    def _columns(self) -> tuple[Array, Array]:
        return transpose(self.X), transpose(self.Y)

    @cached_property
    def _has_equal_weights(self) -> bool:
        return all(bool(self.xp.all(weights == weights[0])) for weights in (self.a, self.b))

    def shift_cost(self, U: Array) -> float:
        """|Uᵀ shift|², which the cost between the centred clouds lacks."""
        along = self.shift @ U
        return dot(along, along)

    def independent_moment(self, U: Array) -> Array:
        """V U for the plan a bᵀ, whose V is the two covariances plus shift shiftᵀ."""
        clouds = self.project(U)
        return self.pull_back(U, self.a[..., None] * clouds.x, self.b[..., None] * clouds.y)

    @cached_property
    def _memo(self) -> dict[Any, Any]:
        """For what several parts derive from the problem. It must depend on the problem and its key alone."""
        return {}

    @cached_property
    def squared_norms(self) -> tuple[Array, Array]:
        """Of each point of X, and of each point of Y."""
        xp = self.xp

        def of(cloud: Array) -> Array:
            parts = [xp.sum(cloud[rows, :] * cloud[rows, :], axis=1) for rows in blocks(*cloud.shape)]
            return cast(xp.concat(parts), self.a.dtype)

        return of(self.X), of(self.Y)

    @cached_property
    def max_cost(self) -> float:
        """The largest squared distance between the clouds, or for very large ones a bound on it."""
        xp = self.xp
        n, m = self.shape
        x_norms, y_norms = self.squared_norms
        if not self.fits_dense:  # by the triangle inequality
            return sum(float(xp.max(norms)) ** 0.5 for norms in (x_norms, y_norms, xp.sum(self.shift**2))) ** 2
        clouds = self.unprojected()
        largest = 0.0
        for rows in blocks(n, m):
            x = clouds.x[rows, :] + self.shift
            costs = xp.sum(x * x, axis=1)[:, None] + y_norms - 2 * x @ clouds.y.T
            largest = max(largest, float(xp.max(costs)))
        return largest

    @cached_property
    def near_copy(self) -> bool:
        """Whether most points of X have a copy in Y: a point of the same weight that is far nearer than any other."""
        xp = self.xp
        probes = evenly_spaced(self.shape[0], PROBES)
        found = nearest(self.X[probes, :], self.Y)
        weighs_alike = xp.abs(xp.take(self.b, found.rows) / self.a[probes] - 1) < _COPY_WEIGHT
        stands_out = found.square < _COPY_COST * found.next_square
        return bool(2 * xp.count_nonzero(weighs_alike & stands_out) > found.rows.shape[0])

    def best_columns(self, k: int) -> Array:
        """The U of the k columns that cost most, each by itself and on all the rows."""
        key = "best columns", k
        if key not in self._memo:
            chosen = costliest_columns(self._as_stored, self.shift, k)
            self._memo[key] = asarray_like(1.0 * (np.arange(self.d)[:, None] == chosen), self.a)
        return self._memo[key]

    @property
    def _as_stored(self) -> ProjectedClouds:
        """`unprojected`, without a copy in a wider dtype."""
        return ProjectedClouds(self.X, self.Y, self.a, self.b, equal_weights=self._has_equal_weights)

    @cached_property
    def top_variance(self) -> float:
        """About the top eigenvalue of V for the plan a bᵀ."""
        return self.variance_beside(None)

    def variance_beside(self, U: Array | None) -> float:
        """About the most that a direction at right angles to U can cost: its cost under the plan a bᵀ.

        It comes from power iteration, which starts at the shift and at the farthest points.
        """
        xp = self.xp
        x_norms, y_norms = self.squared_norms
        far_x = cast(self.X[int(xp.argmax(self.a * x_norms)), :], self.a.dtype)
        far_y = cast(self.Y[int(xp.argmax(self.b * y_norms)), :], self.a.dtype)

        def basis_beside(block: Array) -> Array:
            if U is None:
                return qr(block)[0]
            return qr(xp.concat([U, block], axis=1))[0][:, U.shape[1] :]

        basis = basis_beside(xp.stack([self.shift, far_x, far_y], axis=1))
        basis = subspace_iteration(self.independent_moment, basis, steps=5, normalise=basis_beside)
        return float(eigvalsh(basis.T @ self.independent_moment(basis))[-1])


def _times_stack(matrix: Array, stack: Array, dtype: Any) -> Array:
    """matrixᵀ times each matrix of the stack, as one large product in the precision of `matrix`."""
    rows = cast(transpose(stack), matrix.dtype)
    if stack.ndim == 2:
        return cast((rows @ matrix).T, dtype)
    xp = namespace(stack)
    product = xp.reshape(rows, (*rows.shape[:-3], -1, rows.shape[-1])) @ matrix
    return transpose(xp.reshape(cast(product, dtype), (*rows.shape[:-1], -1)))


def precise_projection(problem: Problem, U: Array) -> ProjectedClouds:
    """`Problem.project`, for a value that is reported. A GPU may round a float32 product to three digits (TF32)."""
    if on_host(U) or problem.X.dtype == U.dtype:
        return problem.project(U)

    def project(cloud: Array) -> Array:
        return problem.xp.concat([cast(cloud[rows, :], U.dtype) @ U for rows in blocks(*cloud.shape)])

    return ProjectedClouds(project(problem.X), project(problem.Y), problem.a, problem.b)
