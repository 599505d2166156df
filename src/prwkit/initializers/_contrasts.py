"""Projection pursuit: directions u along which whitened points z are far from Gaussian.

Many unit vectors at once climb or descend a contrast E g(uᵀz). They take a fixed number of steps with momentum, and
no values are computed, which is why they do not run in the loop of `ascend`.
"""

from __future__ import annotations

import numpy as np

from .._utils.backend import Array, asarray_like, at_least, cast, largest, namespace
from .._utils.linalg import eigh
from .._utils.spectral import fix_signs, unit_rows

_FIRST_STEP = 0.3  # a length on the unit sphere, which falls evenly to 0
_MOMENTUM = 0.7
_FIRST_FREQUENCY = 2.0  # of the cosine contrast: it has a wide basin
_LAST_FREQUENCY = 3.7  # it resolves three modes
_LAYER_LINES = 180  # times n / d². Only one line in 200 finds three modes among 30 directions, at n = 3,000
_MOST_ENTRIES = 4_000_000  # lines times points
_FLAT = 1e-9  # of the largest variance: directions below it are not blown up by whitening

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


def unit_variance(values: Array, vectors: Array) -> Array:
    """Eigenvectors, each divided by its deviation."""
    return vectors / at_least(values, _FLAT * max(largest(values), 0.0) or 1.0) ** 0.5


def whitener(moment: Array, *, symmetric: bool) -> Array:
    values, vectors = eigh(moment)
    scaled = unit_variance(values, fix_signs(vectors))
    return scaled @ fix_signs(vectors).T if symmetric else scaled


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
    velocity = 0.0
    for step in range(steps):
        lines, velocity = _advance(lines, velocity, uphill * slopes_at(lines), done=step / steps)

    lines = cast(lines, moments[0].dtype)
    if beside is not None:
        lines = _at_right_angles(lines, beside)
    return [lines[group * group_size : (group + 1) * group_size, :] for group in range(len(moments))]


def _at_right_angles(rows: Array, unit: Array) -> Array:
    return rows - (rows @ unit)[:, None] * unit


def layers(cloud: Cloud, count: int, steps: int, rng: np.random.Generator) -> Array:
    """The best `count` of many random lines that climb E cos(ω uᵀz). They find modes that keep a Gaussian's moments."""
    points, weights = cloud
    xp = namespace(points)
    n, d = points.shape
    dtype = points.dtype
    points = cast(points, xp.float32)
    weights = cast(weights, xp.float32)
    weighted = weights[:, None] * points

    n_tried = max(min(_LAYER_LINES * n // d**2, 20 * d, _MOST_ENTRIES // n), count)
    lines = unit_rows(asarray_like(rng.standard_normal((n_tried, d)), points))
    velocity = 0.0
    for step, frequency in enumerate(np.linspace(_FIRST_FREQUENCY, _LAST_FREQUENCY, steps).tolist()):
        slopes = xp.sin(-frequency * lines @ points.T) @ weighted
        lines, velocity = _advance(lines, velocity, slopes, done=step / steps)
    heights = xp.sin(np.pi / 2 + _LAST_FREQUENCY * lines @ points.T) @ weights
    return cast(xp.take(lines, xp.argsort(-heights)[:count], axis=0), dtype)


def _advance(lines: Array, velocity: Array, slopes: Array, done: float) -> tuple[Array, Array]:
    along = namespace(lines).sum(slopes * lines, axis=1, keepdims=True)
    velocity = _MOMENTUM * velocity + unit_rows(slopes - along * lines)
    return unit_rows(lines + _FIRST_STEP * (1 - done) * velocity), velocity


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
