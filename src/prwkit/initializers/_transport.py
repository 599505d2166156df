from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base._backend import Array
from .._core._interfaces import Initializer
from .._core._moments import operator_moment
from .._core._problem import Problem
from .._core._reductions import importance_sample
from ..inner import Sinkhorn
from ._spectra import Spectrum, summarise

_PLAN_POINTS = 5000


@dataclass(frozen=True)
class Transport(Initializer):
    """`transport`: where a plan in the full space moves the most mass."""

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        summary = summarise(problem, k, rng)
        sample = importance_sample(summary.problem, _PLAN_POINTS, rng)
        clouds = sample.unprojected()
        coupling = Sinkhorn(reg=0.01 * clouds.spread or 1.0, max_iter=100).solve(clouds, tol=1e-2)
        return Spectrum(operator_moment(sample, coupling.apply), summary).starts(k, rng)
