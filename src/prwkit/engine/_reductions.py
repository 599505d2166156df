"""Smaller problems that stand in for a large one: fewer dimensions, or fewer points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._utils.backend import Array, asarray_like, at_most, cast, dot, epsilon, full, namespace
from .._utils.linalg import eigh
from .._utils.memory import blocks
from .._utils.spectral import subspace_iteration
from ..interfaces import Problem
from ..stiefel import orthonormalize


@dataclass(frozen=True)
class Span:
    """A problem in the coordinates of its data's span, which loses nothing, and the maps to and from them."""

    problem: Problem
    restrict: Callable[[Array], Array]
    lift: Callable[[Array], Array]


def data_span(problem: Problem) -> Span:
    """The basis stays implicit, so the cost is one Gram matrix. Unless d > n + m, the problem stays as it is."""
    xp = problem.xp
    n, m = problem.shape
    whole_space = Span(problem, lambda U: U, lambda U: U)
    if problem.d <= n + m:
        return whole_space
    clouds = problem.unprojected()
    # The shift is scaled to the size of the points, so that neither hides the other in the Gram matrix.
    stretch = 1.0
    if clouds.spread:
        radius = max(float(xp.max(norms)) for norms in problem.squared_norms) ** 0.5
        stretch = dot(problem.shift, problem.shift) ** 0.5 / radius or 1.0
    points = xp.concat([clouds.x, clouds.y, problem.shift[None, :] / stretch])
    values, vectors = eigh(points @ points.T)
    rank = int(xp.count_nonzero(values > 10 * epsilon(values) * values[-1]))
    if rank == 0:
        return whole_space

    # With points = L Σ Rᵀ, the basis is R = pointsᵀ L Σ⁻¹, and the coordinates in it are L Σ.
    singular_values = values[-rank:] ** 0.5
    coordinates = vectors[:, -rank:] * singular_values
    to_basis = vectors[:, -rank:] / singular_values
    shift = stretch * coordinates[-1, :]
    return Span(
        Problem(coordinates[:n, :], coordinates[n : n + m, :], problem.a, problem.b, shift),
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
    sketch = asarray_like(rng.standard_normal((problem.d, size)), problem.shift)
    signs = asarray_like(np.where(np.arange(size) < size - size // 3, 1.0, -1.0), sketch)

    def covariances_times(basis: Array) -> Array:
        clouds = problem.project(basis)
        return problem.pull_back(basis, problem.a[:, None] * clouds.x, problem.b[:, None] * clouds.y * signs)

    return subspace_iteration(covariances_times, sketch, steps=2, normalise=orthonormalize)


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
    a = _without_farthest(problem.X, problem.a, share)
    b = _without_farthest(problem.Y, problem.b, share)
    near = Problem.new(problem.X, problem.Y, a, b)
    return Problem(near.X, near.Y, near.a, near.b, near.shift + problem.shift)


def _without_farthest(cloud: Array, weights: Array, share: float) -> Array:
    """The weights, with 0 for the points beyond that share."""
    xp = namespace(cloud)
    mean = full(cloud.shape[1], 0.0, weights)
    for _ in range(3):  # the first mean is itself pulled toward the outliers
        offsets = (cast(cloud[rows, :], mean.dtype) - mean for rows in blocks(*cloud.shape))
        distances = xp.concat([xp.sum(each * each, axis=1) for each in offsets])
        radius = xp.sort(distances)[int(share * cloud.shape[0])]
        kept = weights * cast(distances <= radius, weights.dtype)
        mean = cast(cast(kept / xp.sum(kept), cloud.dtype) @ cloud, mean.dtype)
    return kept


def _sample(cloud: Array, weights: Array, norms: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The sample is centred anew."""
    if cloud.shape[0] <= size:
        return cloud, weights
    rows, weights = sampled_rows(weights, norms, size, rng)
    sample = namespace(cloud).take(cloud, rows, axis=0)
    sample -= cast(weights, sample.dtype) @ sample
    return sample, weights


def sampled_rows(weights: Array, norms: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Poisson sampling that favours large squared `norms`: the rows, and each weight over its chance of being drawn."""
    xp = namespace(weights)
    importance = weights * (1 + norms / (dot(weights, norms) or 1.0))
    chance = at_most(size * importance / xp.sum(importance), 1.0)
    rows = xp.nonzero(asarray_like(rng.random(weights.shape[0]), chance) < chance)[0]
    weights = xp.take(weights, rows) / xp.take(chance, rows)
    return rows, weights / xp.sum(weights)
