"""Many cheap starts of several kinds. They need only matrix products, so a batch of pairs gets them without a read.

So it seeks shapes by two of the contrasts of `Pursuit` alone. That finds fainter ones, but it factorises matrices and
takes one pair at a time.

Lines are the rows of an S × d array, or of a B × S × d array for a batch.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._utils.backend import Array, cast, namespace, transpose
from .._utils.noise import normal_noise
from .._utils.settings import check_count
from .._utils.sorting import best_rows
from .._utils.spectral import subspace_iteration, unit_rows
from ..interfaces import Initializer, Problem
from ..stiefel import orthonormalize
from ._contrasts import Cloud, inverse_root, layers, modes

_POWER_ITERATIONS = 6  # few, so that the lines stay different from each other
_PURSUIT_LINES = 2  # for each dimension: a line's chance of finding a shape falls as the dimension grows
_MOST_PURSUIT_LINES = 32
_PURSUIT_ITERATIONS = 15
_POINTS_PER_DIMENSION = 16  # with fewer, sampling noise looks less Gaussian than any true shape
_POINTS_FOR_LAYERS = 32  # likewise for three modes, which differ less from a Gaussian
_FEW_DIMENSIONS = 3  # in so few, some random start is always near the modes
_LAYER_STEPS = 40
_SKETCH_SIZES = 4, 32  # between these, an eighth of the dimensions
_SKETCH_ITERATIONS = 2  # with more, the sketch's lines all turn to the same few directions
_RELATIVE_ITERATIONS = 16  # they are cheap, since the matrix is as small as the sketch
_POINTS_FOR_MOMENTS = 8  # of both clouds, for each dimension. From here, plain differences are not mostly noise


@dataclass(frozen=True)
class Varied(Initializer):
    """`varied`: cheap starts from the moments, toward far points, across shapes, and at random.

    Parameters
    ----------
    count : int
        The starts in each round. They are all of the kinds together, so draw whole rounds.
    """

    count: int = 16

    relies_on_columns = False

    def __post_init__(self) -> None:
        check_count("count", self.count, least=8)

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        while True:
            lines = varied_lines(problem, self.count, int(rng.integers(2**31)), k=k)
            stack = transpose(problem.xp.reshape(cast(lines, problem.a.dtype), (self.count, k, problem.d)))
            stack = orthonormalize(stack)
            yield from (stack[place, ...] for place in range(self.count))


class Clouds(NamedTuple):
    """One side of each pair, centred."""

    points: Array  # n × d
    columns: Array  # d × n: the same, laid out for projecting
    weights: Array  # they broadcast against S × n

    @property
    def as_cloud(self) -> Cloud:
        return self.points, self.weights if self.weights.ndim == 1 else self.weights[..., 0, :]

    def covariance_times(self, lines: Array) -> Array:
        return (self.weights * (lines @ self.columns)) @ self.points


def _sides(problem: Problem) -> list[Clouds]:
    weights = (cast(each, problem.X.dtype) for each in (problem.a, problem.b))
    return [Clouds(*side) for side in zip((problem.X, problem.Y), problem._columns, weights, strict=True)]


def _noise(problem: Problem, count: int, seed: int) -> Array:
    """Random lines. All pairs get the same, so that no result depends on the rest of the batch."""
    lines = unit_rows(normal_noise(count, problem.d, seed, problem.X))
    return problem.xp.broadcast_to(lines, (*problem.X.shape[:-2], count, problem.d))


def varied_lines(problem: Problem, count: int, seed: int, *, k: int = 1) -> Array:
    """k lines for each of `count` starts.

    A third come from the moments, a sixteenth from each cloud's far points, an eighth from its shape, and the rest are
    random. A batch has no `Pursuit` beside these, so it looks for three modes here.
    """
    xp = problem.xp
    d = problem.d
    seeds = iter(np.random.default_rng(seed).integers(2**31, size=8).tolist())
    found = [_moment_lines(problem, k * max(count // 3, 2), next(seeds), _POWER_ITERATIONS)]
    for clouds in _sides(problem):
        n = clouds.points.shape[-2]
        found.append(_far_point_lines(clouds, _noise(problem, k * max(count // 16, 1), next(seeds))))
        if n < _POINTS_PER_DIMENSION * d:
            continue
        whitener = inverse_root((clouds.weights * clouds.columns) @ clouds.points)
        white = Clouds(clouds.points @ whitener, whitener @ clouds.columns, clouds.weights)
        n_kept = k * (count // 8)
        noise = _noise(problem, max(min(_PURSUIT_LINES * d, _MOST_PURSUIT_LINES), n_kept, 2), next(seeds))
        found.append(_unit_or(_shape_lines(white, noise, n_kept) @ whitener, noise[..., :n_kept, :]))
        if problem.X.ndim > 2 and seeks_layers(n, d):
            layered = layers(white.as_cloud, k * max(count // 16, 1), _LAYER_STEPS, next(seeds))
            found.append(unit_rows(layered @ whitener))

    # One product with the covariances takes a random line out of the directions in which nothing varies.
    random = _noise(problem, k * count - sum(each.shape[-2] for each in found), next(seeds))
    widened = _unit_or(sum(clouds.covariance_times(random) for clouds in _sides(problem)), random)
    return xp.concat([*found, widened], axis=-2)


def seeks_layers(n: int, d: int) -> bool:
    return d > _FEW_DIMENSIONS and n >= _POINTS_FOR_LAYERS * d


def _moment_lines(problem: Problem, count: int, seed: int, iterations: int) -> Array:
    """The difference of the means, and lines near those along which the variances differ most."""
    xp = problem.xp
    x, y = _sides(problem)
    noise = _noise(problem, count, seed)

    def difference_times(lines: Array) -> Array:
        return x.covariance_times(lines) - y.covariance_times(lines)

    axes = subspace_iteration(difference_times, noise[..., 1:, :], iterations, normalise=unit_rows)
    shift = xp.reshape(cast(problem.shift, noise.dtype), noise[..., :1, :].shape)
    return _unit_or(xp.concat([shift, axes], axis=-2), noise)


def relative_lines(problem: Problem, count: int, seed: int) -> Array:
    """Lines along which the means or the variances differ most, relative to the pooled variance.

    They are Fisher's discriminant and the generalised eigenvectors of the two covariances, within a sketch: a few
    lines along which the moments differ much. With many points for each dimension, the best of those are added.
    """
    xp = problem.xp
    least, most = _SKETCH_SIZES
    size = max(min(problem.d // 8, most), least, count)
    sketch = _moment_lines(problem, size, seed, _SKETCH_ITERATIONS)

    def covariance(clouds: Clouds) -> Array:
        columns = sketch @ clouds.columns
        return (clouds.weights * columns) @ transpose(columns)

    x_covariance, y_covariance = map(covariance, _sides(problem))
    shift = xp.reshape(cast(problem.shift, sketch.dtype), sketch[..., :1, :].shape) @ transpose(sketch)
    whitener = inverse_root(x_covariance + y_covariance + transpose(shift) @ shift)
    difference = whitener @ (x_covariance - y_covariance) @ whitener
    noise = normal_noise(count - 1, size, seed + 1, sketch)
    axes = subspace_iteration(lambda lines: lines @ difference, noise, _RELATIVE_ITERATIONS, normalise=unit_rows)
    white_lines = xp.concat([shift @ whitener, axes], axis=-2)
    relative = _unit_or(white_lines @ whitener @ sketch, sketch[..., :count, :])
    if sum(problem.shape) < _POINTS_FOR_MOMENTS * problem.d:
        return relative
    return xp.concat([relative, sketch[..., :count, :]], axis=-2)


def _far_point_lines(clouds: Clouds, noise: Array) -> Array:
    """Toward the points of largest weight times squared norm, which finds outliers and rare classes."""
    xp = namespace(noise)
    importance = clouds.weights * xp.sum(clouds.columns * clouds.columns, axis=-2, keepdims=True)
    count = min(noise.shape[-2], importance.shape[-1])
    return _unit_or(best_rows(clouds.points, importance[..., 0, :], count), noise[..., :count, :])


def _unit_or(lines: Array, fallback: Array) -> Array:
    """The lines at length 1. One that is all zeros gives way to its fallback."""
    xp = namespace(lines)
    lines = unit_rows(lines)
    return xp.where(xp.sum(lines * lines, axis=-1, keepdims=True) > 0.99, lines, fallback)


def _shape_lines(white: Clouds, noise: Array, count: int) -> Array:
    """The `count` least Gaussian lines that are found from `noise`.

    Most of them seek modes. An eighth seek skewness, by the fixed-point iteration of FastICA (Hyvärinen 1999),
    u ← E[z (uᵀz)²], for the whitened points z.
    """
    xp = namespace(noise)

    def mean(values: Array) -> Array:
        return xp.sum(white.weights * values, axis=-1, keepdims=True)

    def toward_skew(lines: Array) -> Array:
        return (white.weights * (lines @ white.columns) ** 2) @ white.points

    n_skewed = max(noise.shape[-2] // 8, 1)
    modal = modes(white.as_cloud, noise[..., n_skewed:, :], _PURSUIT_ITERATIONS)
    skewed = subspace_iteration(toward_skew, noise[..., :n_skewed, :], _PURSUIT_ITERATIONS, unit_rows)
    lines = xp.concat([modal, skewed], axis=-2)

    # Hyvärinen's approximation of negentropy, from an odd and an even function. A Gaussian's mean bump is √½.
    t = lines @ white.columns
    bumps = xp.exp(-t * t / 2)
    negentropy = 7.4 * mean(t * bumps) ** 2 + 33.7 * (mean(bumps) - 0.5**0.5) ** 2
    return best_rows(lines, negentropy[..., 0], count)
