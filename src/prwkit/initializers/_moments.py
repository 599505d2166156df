"""Starts from the moments of the two clouds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.backend import Array, cast, dot
from .._utils.memory import blocks
from ..interfaces import Initializer, Problem
from ._spectra import Spectrum, summarise


@dataclass(frozen=True)
class Gaussian(Initializer):
    """`gaussian`: where the means and covariances differ most, then the next best directions, then mixtures."""

    relies_on_columns = False

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        spectrum = summarise(problem, k).gaussian
        for skip in range(3):
            yield spectrum.leading(k, skip)
        while True:
            yield spectrum.mix(k, rng)


@dataclass(frozen=True)
class Principal(Initializer):
    """`principal`: where the clouds are widest, and so have the most room to differ."""

    relies_on_columns = False

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        return summarise(problem, k).principal.starts(k, rng)


@dataclass(frozen=True)
class HigherMoments(Initializer):
    """`higher_moments`: where the third and fourth moments differ."""

    relies_on_columns = False

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        summary = summarise(problem, k)
        narrow = summary.problem
        x_norms, y_norms = narrow.squared_norms
        x_third, x_fourth = _higher_moments(narrow.X, narrow.a, x_norms)
        y_third, y_fourth = _higher_moments(narrow.Y, narrow.b, y_norms)
        third = x_third - y_third
        fourth = x_fourth - y_fourth
        # Dividing by the mean variance gives both terms the units of a cost.
        total_variance = float(narrow.xp.linalg.trace(summary.x_covariance + summary.y_covariance))
        variance = total_variance / (2 * narrow.d) or 1.0
        return Spectrum(fourth @ fourth / variance + 4 * third[:, None] * third, summary.basis).starts(k, rng)


def _higher_moments(cloud: Array, weights: Array, norms: Array) -> tuple[Array, Array]:
    """E[r x] and E[r x xᵀ], where r is |x|² relative to its mean, less 1."""
    excess = weights * (norms / (dot(weights, norms) or 1.0) - 1)
    third = fourth = 0.0
    for rows in blocks(cloud.shape[0], min(cloud.shape[1], 512)):
        block = cast(cloud[rows, :], weights.dtype)
        third = third + excess[rows] @ block
        fourth = fourth + (excess[rows][:, None] * block).T @ block
    return third, fourth
