"""The units of the columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._tools.readers import Sample
from .._utils.memory import blocks

_DOMINANT = 0.9  # of the variance


def standardized(samples: list[Sample], by: list[Sample], names: Sequence[str] = ()) -> list[Sample]:
    """Less the pooled mean of the samples `by`, over their deviation. A constant column becomes 0."""
    mean, deviation = _pooled(by)
    varies = deviation > 1e-14 * np.abs(mean)
    if by is not samples:
        for column in np.flatnonzero(~varies).tolist():
            if any((sample.points[:, column] != by[0].points[0, column]).any() for sample in samples):
                raise ValueError(
                    f"{names[column]!r} is constant in the references, so they give it no scale. "
                    "Leave it out with --exclude, or pass --standardize instead."
                )
    scale = np.where(varies, deviation, np.inf)
    return [sample._replace(points=(sample.points - mean) / scale) for sample in samples]


def dominance_notes(samples: list[Sample], names: Sequence[str]) -> list[str]:
    """One note, if a single column would decide the distance."""
    _, deviation = _pooled(samples)
    if len(deviation) < 2 or not 0 < deviation.max() < np.inf:
        return []
    share = 1 / np.sum((deviation / deviation.max()) ** 2)
    if share < _DOMINANT:
        return []
    name = names[int(deviation.argmax())]
    return [f"{name!r} holds {share:.1%} of the variance. If the columns differ in unit, pass --standardize"]


def _pooled(samples: list[Sample]) -> tuple[np.ndarray, np.ndarray]:
    """Weights count as numbers of rows, and gaps do not count."""
    parts = []
    for sample in samples:
        counts = np.ones(len(sample.points)) if sample.weights is None else sample.weights.astype(float)
        parts += [(sample.points[rows], counts[rows]) for rows in blocks(*sample.points.shape)]
    total = sum(weights @ ~np.isnan(points) for points, weights in parts)

    def average(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        terms = [weights @ np.where(np.isnan(points), 0, function(points) / total) for points, weights in parts]
        return np.sum(terms, axis=0)

    with np.errstate(all="ignore"):
        mean = average(lambda points: points)
        return mean, np.sqrt(average(lambda points: (points - mean) ** 2))
