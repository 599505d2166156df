"""Projection pursuit: directions u along which whitened points z are far from Gaussian.

Many unit vectors at once climb or descend a contrast E g(uᵀz). They take a fixed number of steps with momentum, and
no values are computed, which is why they do not run in the loop of `ascend`.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._utils.backend import Array, asarray_like, at_least, cast, eye, namespace, smallest, transpose
from .._utils.linalg import eigh
from .._utils.noise import normal_noise
from .._utils.sorting import best_rows
from .._utils.spectral import fix_signs, subspace_iteration, unit_rows

_FIRST_STEP = 0.3  # a length on the unit sphere, which falls evenly to 0
_MOMENTUM = 0.7
_FIRST_FREQUENCY = 2.5  # of the cosine contrast: it has a wide basin
_LAST_FREQUENCY = 3.5  # it resolves three modes
_LAYER_LINES = 180  # times n / d². Only one line in 200 finds three modes among 30 directions, at n = 3,000
_LEANING_STEPS = 4  # with them, five to twenty times as many lines find two modes among 30 to 64 directions
_MOST_ENTRIES = 4_000_000  # lines times points
_RIDGE = 1e-4  # of the mean variance, so that flat directions are not blown up by whitening

Cloud = tuple[Array, Array]  # white points, and their weights


def _skewness_slope(t: Array) -> Array:
    return t * t


def _kurtosis_slope(t: Array) -> Array:
    return t * t * t


def _log_cosh_slope(t: Array) -> Array:
    return -namespace(t).tanh(1.5 * t)


# The slopes g′ of the contrasts, signed so that climbing finds heavy tails and descending finds modes or rings.
# Skewness is the easiest to find, so it gets a third of the lines that each of the others does.
_SLOPES = (_skewness_slope, *3 * (_kurtosis_slope, _log_cosh_slope))


def default_lines(n: int, d: int) -> int:
    """Wide data needs more lines, and many points can tell faint shapes that few lines would reach."""
    return 2 * min(max(d // 8, n // 250, 2), 8)


def inverse_root(covariance: Array) -> Array:
    """Up to rounding, (covariance + ridge)^(−½), by the Newton-Schulz iteration.

    A factorisation would check its input, and so read from the device.
    """
    xp = namespace(covariance)
    d = covariance.shape[-1]
    identity = eye(d, covariance)
    trace = xp.sum(covariance * identity, axis=(-2, -1), keepdims=True) + smallest(covariance) ** 0.5
    root = covariance / trace + _RIDGE / d * identity
    inverse = identity
    for _ in range(math.ceil(math.log(d / _RIDGE, 2.25)) + 3):  # a small eigenvalue grows by 2.25 in each step
        correction = 1.5 * identity - 0.5 * (inverse @ root)
        root = root @ correction
        inverse = correction @ inverse
    return inverse / xp.sqrt(trace)


def pursue(
    clouds: list[Cloud], count: int, steps: int, rng: np.random.Generator, beside: Array | None = None
) -> list[Array]:
    """Directions, as rows, for one cloud; or for the first of two, for their difference, and for the second.

    With the unit vector `beside`, they are sought at right angles to it, among those that depend on it.
    """
    xp = namespace(clouds[0][0])
    group_size = len(_SLOPES) * count
    signs = np.resize([1.0, -1.0], (group_size, 1))  # every other line descends

    moments = []
    searched = []
    for points, weights in clouds:
        if beside is None:
            radii = xp.sum(points * points, axis=1)
        else:
            radii = (points @ beside) ** 2
            points = _at_right_angles(points, beside)
        moments.append(((weights * (radii - weights @ radii))[:, None] * points).T @ points)
        searched.append((cast(points, xp.float32), cast(weights[:, None] * points, xp.float32)))
    if len(clouds) == 2:
        moments = [moments[0], moments[0] - moments[1], moments[1]]

    def slopes_at(lines: Array) -> Array:
        if len(clouds) == 1:
            return _contrast_slopes(lines, *searched[0], count)
        # The middle group climbs the difference of the two contrasts, so both clouds see it.
        first = _contrast_slopes(lines[: 2 * group_size, :], *searched[0], count)
        second = _contrast_slopes(lines[group_size:, :], *searched[1], count)
        difference = first[group_size:, :] - second[:group_size, :]
        return xp.concat([first[:group_size, :], difference, second[group_size:, :]])

    lines = cast(xp.concat([_first_lines(moment, signs, rng) for moment in moments]), xp.float32)
    uphill = asarray_like(np.tile(signs, (len(moments), 1)), lines)
    lines = cast(_climb(lines, lambda lines, _: uphill * slopes_at(lines), steps), moments[0].dtype)
    if beside is not None:
        lines = _at_right_angles(lines, beside)
    return [lines[group * group_size : (group + 1) * group_size, :] for group in range(len(moments))]


def _at_right_angles(rows: Array, unit: Array) -> Array:
    return rows - (rows @ unit)[:, None] * unit


def modes(cloud: Cloud, lines: Array, steps: int) -> Array:
    """The lines, after they have descended E log cosh(1.5 uᵀz). The cloud may be a batch.

    As in `_first_lines`, they first lean on the low end of the spectrum of E |z|² z zᵀ, here by products alone.
    """
    points, weights = cloud
    xp = namespace(points)
    columns, weighted = transpose(points), weights[..., None] * points
    moment = (xp.sum(points * points, axis=-1)[..., None, :] * columns) @ weighted
    identity = eye(moment.shape[-1], moment)
    excess = moment - xp.mean(moment * identity, axis=(-2, -1), keepdims=True) * moment.shape[-1] * identity
    spread = xp.sqrt(xp.mean(xp.sum(excess * excess, axis=-1, keepdims=True), axis=-2, keepdims=True))
    lean = identity - excess / at_least(2 * spread, smallest(spread) ** 0.5)
    lines = subspace_iteration(lambda each: each @ lean, lines, _LEANING_STEPS, unit_rows)
    return _climb(lines, lambda lines, _: -_log_cosh_slope(lines @ columns) @ weighted, steps)


def count_layer_lines(n: int, d: int) -> int:
    """A line's chance falls with the dimension. With few points for each dimension, no number of lines helps."""
    return min(_LAYER_LINES * n // d**2, 2 * d * min(d, 30) // 3, _MOST_ENTRIES // n)


def layers(cloud: Cloud, count: int, steps: int, seed: int) -> Array:
    """The best `count` of many random lines that climb E cos(ω uᵀz). They find modes that keep a Gaussian's moments.

    The cloud may be a batch, and nothing is read from the device.
    """
    xp = namespace(cloud[0])
    points, weights = (cast(each, xp.float32) for each in cloud)
    n, d = points.shape[-2:]
    columns, weighted = transpose(points), weights[..., None] * points

    lines = unit_rows(normal_noise(max(count_layer_lines(n, d), count), d, seed, points))
    frequencies = np.linspace(_FIRST_FREQUENCY, _LAST_FREQUENCY, steps).tolist()
    lines = _climb(lines, lambda lines, step: xp.sin(-frequencies[step] * lines @ columns) @ weighted, steps)
    heights = xp.sin(np.pi / 2 + _LAST_FREQUENCY * lines @ columns) @ weights[..., None]
    return cast(best_rows(lines, heights[..., 0], count), cloud[0].dtype)


def _climb(lines: Array, slopes_at: Callable[[Array, int], Array], steps: int) -> Array:
    """`slopes_at` takes the lines and the number of the step."""
    velocity = 0.0
    for step in range(steps):
        slopes = slopes_at(lines, step)
        along = namespace(lines).sum(slopes * lines, axis=-1, keepdims=True)
        velocity = _MOMENTUM * velocity + unit_rows(slopes - along * lines)
        lines = unit_rows(lines + _FIRST_STEP * (1 - step / steps) * velocity)
    return lines


def _first_lines(moment: Array, signs: np.ndarray, rng: np.random.Generator) -> Array:
    """Random lines that lean, by a random amount, on the eigenvectors of E |z|² z zᵀ at their own end of its spectrum.

    Each eigenvector is noisy, but leaning on them makes a line several times likelier to find its way.
    """
    values, vectors = eigh(moment)
    excess = asarray_like(signs, values) * (values - values[values.shape[0] // 2])
    powers = rng.uniform(0.5, 4, signs.shape)
    lean = (unit_rows(at_least(excess, 0.0)) + 0.01) ** asarray_like(powers, values)
    return unit_rows((lean * asarray_like(rng.standard_normal(lean.shape), values)) @ fix_signs(vectors).T)


def _contrast_slopes(lines: Array, points: Array, weighted: Array, count: int) -> Array:
    """E g′(uᵀz) z for each line. Runs of `count` lines take the slopes in turn."""
    t = lines @ points.T
    for run in range(lines.shape[0] // count):
        rows = slice(run * count, (run + 1) * count)
        t[rows, :] = _SLOPES[run % len(_SLOPES)](t[rows, :])
    return t @ weighted
