from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._transport.clouds import ProjectedClouds
from .._transport.simplex.solve import solve_exactly
from .._transport.sparse_plan import SparsePlan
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
        plan = _optimal_plan(on_host(sample.unprojected()))
        return Spectrum(plan_moment(sample, plan.like(sample.a)), summary.basis).starts(k, rng)


def _optimal_plan(clouds: ProjectedClouds) -> SparsePlan:
    """For a stack of one. A jittered copy is an assignment, which SciPy finds at once where cells help little."""
    from scipy.optimize import linear_sum_assignment

    (x,), (y,) = clouds.x, clouds.y
    if len(x) == len(y) and np.ptp(clouds.a) == np.ptp(clouds.b) == 0:
        rows, columns = linear_sum_assignment(ProjectedClouds(x, y, clouds.a, clouds.b).cost_matrix())
        return SparsePlan(rows, columns, clouds.a)
    return solve_exactly(clouds, [None])[0].plan
