"""Smaller problems that stand in for a large one: fewer dimensions, or fewer points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base._backend import Array, asarray_like, at_most, cast, dot, epsilon, namespace
from .._base._linalg import eigh
from .._base._memory import blocks
from ..stiefel import orthonormalize
from ._problem import Problem


@dataclass(frozen=True)
class Span:
    """A problem in the coordinates of its data's span, which loses nothing, and the maps to and from them."""

    problem: Problem
    restrict: Callable[[Array], Array]
    lift: Callable[[Array], Array]


def whole_space(problem: Problem) -> Span:
    return Span(problem, lambda U: U, lambda U: U)


def data_span(problem: Problem) -> Span:
    """For d > n + m. The basis stays implicit, so the cost is one Gram matrix."""
    xp, (n, m) = problem.xp, problem.shape
    clouds = problem.unprojected()
    length = dot(problem.shift, problem.shift) ** 0.5
    # The shift is scaled to the size of the points, so that neither hides the other in the Gram matrix.
    stretch = length / max(float(xp.max(norms)) for norms in problem.squared_norms) ** 0.5 if clouds.spread else 1.0
    stretch = stretch or 1.0
    points = xp.concat([clouds.x, clouds.y, problem.shift[None, :] / stretch])
    values, vectors = eigh(points @ points.T)
    rank = int(xp.count_nonzero(values > 10 * epsilon(values) * values[-1]))
    if rank == 0:
        return whole_space(problem)
    lengths, vectors = values[-rank:] ** 0.5, vectors[:, -rank:]
    inside, to_basis = vectors * lengths, vectors / lengths
    reduced = Problem(inside[:n, :], inside[n : n + m, :], problem.a, problem.b, stretch * inside[-1, :])
    return Span(
        reduced,
        restrict=lambda U: orthonormalize(to_basis.T @ (points @ U)),
        lift=lambda U: orthonormalize(((to_basis @ U).T @ points).T),
    )


def in_basis(problem: Problem, basis: Array) -> Problem:
    clouds = problem.project(basis)
    return Problem(clouds.x, clouds.y, problem.a, problem.b, problem.shift @ basis)


def principal_basis(problem: Problem, size: int, rng: np.random.Generator) -> Array:
    """An orthonormal basis for the shift, most of the variance, and the largest differences of variance.

    It comes from randomised subspace iteration on the sum of the covariances, and for a third on their difference.
    """
    basis = asarray_like(rng.standard_normal((problem.d, size)), problem.shift)
    signs = asarray_like(np.where(np.arange(size) < size - size // 3, 1.0, -1.0), basis)
    for _ in range(2):
        clouds = problem.project(basis)
        basis = problem.pull_back(basis, problem.a[:, None] * clouds.x, problem.b[:, None] * clouds.y * signs)
        basis = orthonormalize(basis)
    return basis


def importance_sample(problem: Problem, size: int, rng: np.random.Generator) -> Problem:
    """About `size` points from each cloud, reweighted. Far points are favoured, so no outlier is missed."""
    if max(problem.shape) <= size:
        return problem
    x_norms, y_norms = problem.squared_norms
    X, a = _sample(problem.X, problem.a, x_norms, size, rng)
    Y, b = _sample(problem.Y, problem.b, y_norms, size, rng)
    return Problem(X, Y, a, b, problem.shift)


def trimmed(problem: Problem, share: float) -> Problem:
    """That share of each cloud, without the points that lie farthest from the middle of the rest."""
    xp, sides = problem.xp, []
    for cloud, weights in ((problem.X, problem.a), (problem.Y, problem.b)):
        kept, mean = weights, 0 * problem.shift
        for _ in range(3):  # the first mean is itself pulled toward the outliers
            offsets = (cast(cloud[rows, :], mean.dtype) - mean for rows in blocks(*cloud.shape))
            distances = xp.concat([xp.sum(each * each, axis=1) for each in offsets])
            kept = weights * cast(distances <= xp.sort(distances)[int(share * cloud.shape[0])], weights.dtype)
            mean = cast(cast(kept / xp.sum(kept), cloud.dtype) @ cloud, mean.dtype)
        sides.append((cloud, kept))
    near = Problem.new(sides[0][0], sides[1][0], sides[0][1], sides[1][1])
    return Problem(near.X, near.Y, near.a, near.b, near.shift + problem.shift)


def _sample(cloud: Array, weights: Array, norms: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    xp, n = namespace(cloud), cloud.shape[0]
    if n <= size:
        return cloud, weights
    importance = weights * (1 + norms / (dot(weights, norms) or 1.0))
    chance = at_most(size * importance / xp.sum(importance), 1.0)
    rows = xp.nonzero(asarray_like(rng.random(n), chance) < chance)[0]
    sample, weights = xp.take(cloud, rows, axis=0), xp.take(weights / chance, rows)
    weights = weights / xp.sum(weights)
    sample -= cast(weights, sample.dtype) @ sample
    return sample, weights
