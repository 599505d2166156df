from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._transport.simplex.solve import solve_exactly
from .._utils.backend import Array
from ..engine._moments import plan_moment
from ..engine._reductions import importance_sample
from ..inner.exact._network_simplex import on_host
from ..interfaces import Initializer, Problem
from ._spectra import Spectrum, summarise

_PLAN_POINTS = 5000  # of each cloud


@dataclass(frozen=True)
class Transport(Initializer):
    """`transport`: where the optimal plan in the full space moves the most mass."""

    relies_on_columns = False

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        summary = summarise(problem, k)
        sample = importance_sample(summary.problem, _PLAN_POINTS, rng)
        # The compiled simplex is slower than POT's in many dimensions, but not on the near copies that need this start.
        (solved,) = solve_exactly(on_host(sample.unprojected()), [None])
        return Spectrum(plan_moment(sample, solved.plan.like(sample.a)), summary.basis).starts(k, rng)
