"""Directions ranked by the eigenvalues of a matrix, and the moments that the initializers share."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._utils.backend import Array, asarray_like, at_least, cast, epsilon, namespace, smallest
from .._utils.linalg import eigh
from .._utils.spectral import descending_eigh, matrix_root
from ..engine._moments import covariance
from ..engine._reductions import in_basis, principal_basis
from ..interfaces import Problem
from ..stiefel import orthonormalize

_NARROW = 384  # wider problems take their spectra in a principal subspace of this size
_BASIS_WORK = 2_000_000_000  # multiplications in one pass over the data, which can make that subspace smaller
_SKETCH_SEED = 2020  # all initializers and calls share a summary, so it cannot draw from the generator of one


class Summary:
    """A problem in at most a few hundred dimensions, and its covariances and spectra there. Each is computed once."""

    def __init__(self, problem: Problem, k: int) -> None:
        affordable = _BASIS_WORK // (sum(problem.shape) * problem.d)
        size = max(min(_NARROW, affordable), 48, 3 * k)
        self.basis = None
        if problem.d > 1.5 * max(size, _NARROW):
            self.basis = principal_basis(problem, size, np.random.default_rng(_SKETCH_SEED))
        # Never the problem itself, which holds this summary: a cycle would keep both alive.
        self.problem = replace(problem) if self.basis is None else in_basis(problem, self.basis)
        self.x_covariance = covariance(self.problem.X, problem.a)
        self.y_covariance = covariance(self.problem.Y, problem.b)
        self.shift_moment = self.problem.shift[:, None] * self.problem.shift

    @cached_property
    def gaussian(self) -> Spectrum:
        """Where the means and covariances A and B differ most: the spectrum of (A^½ − B^½)² + shift shiftᵀ.

        That is V for the optimal plan between two Gaussians whose covariances commute.
        """
        problem = self.problem
        difference = _root(self.x_covariance, problem.X, problem.a) - _root(self.y_covariance, problem.Y, problem.b)
        return Spectrum(difference @ difference + self.shift_moment, self.basis)

    @cached_property
    def principal(self) -> Spectrum:
        """Where the two clouds together are widest."""
        return Spectrum(self.x_covariance + self.y_covariance + self.shift_moment, self.basis)

    def lift(self, U: Array) -> Array:
        return U if self.basis is None else self.basis @ U


def _root(covariance: Array, points: Array, weights: Array) -> Array:
    """The root of the covariance Zᵀ Z. With fewer points than dimensions it is Zᵀ (Z Zᵀ)^(−½) Z, a smaller problem."""
    if points.shape[0] >= points.shape[1]:
        return matrix_root(covariance)
    rooted = weights[:, None] ** 0.5 * cast(points, weights.dtype)
    values, vectors = eigh(rooted @ rooted.T)
    floor = epsilon(values) * values[-1] + smallest(values)
    half = (vectors.T @ rooted) * (at_least(values, 0.0) + floor)[:, None] ** -0.25
    return half.T @ half


def summarise(problem: Problem, k: int) -> Summary:
    key = "summary", k
    if key not in problem._memo:
        problem._memo[key] = Summary(problem, k)
    return problem._memo[key]


class Spectrum:
    """Directions, best first, with the eigenvalue of each."""

    def __init__(self, matrix: Array, basis: Array | None) -> None:
        self.values, self.vectors = descending_eigh(matrix)
        self._basis = basis

    def _lift(self, U: Array) -> Array:
        return U if self._basis is None else self._basis @ U

    def leading(self, k: int, skip: int = 0) -> Array:
        """The first k − 1 directions, and the one that comes `skip` places after the k-th."""
        last = min(k - 1 + skip, self.vectors.shape[1] - 1)
        columns = [self.vectors[:, : k - 1], self.vectors[:, last : last + 1]]
        return self._lift(namespace(self.vectors).concat(columns, axis=1))

    def mix(self, k: int, rng: np.random.Generator, *, broad: bool = False) -> Array:
        """A random subspace that leans on the leading directions, or, if `broad`, on nearly all."""
        size = self.vectors.shape[1] if broad else min(max(10, 2 * k), self.vectors.shape[1])
        lean = (self.values[:size] / (float(self.values[0]) or 1.0) + 1e-12) ** (0.25 if broad else 0.5)
        draw = asarray_like(rng.standard_normal((size, k)), lean)
        return self._lift(orthonormalize((self.vectors[:, :size] * lean) @ draw))

    def starts(self, k: int, rng: np.random.Generator) -> Iterator[Array]:
        yield self.leading(k)
        for turn in itertools.count():
            yield self.mix(k, rng, broad=turn % 2 == 1)
