from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._transport.copies import plan_to_copies
from .._utils.backend import Array, full
from ..engine._moments import plan_moment
from ..engine._reductions import importance_sample
from ..inner.exact._dispatch import exact_coupling
from ..interfaces import Initializer, Problem
from ._spectra import Spectrum, summarise

_PLAN_POINTS = 5000  # of each cloud


@dataclass(frozen=True)
class Transport(Initializer):
    """`transport`: where the optimal plan in the full space moves the most mass.

    Large clouds are sampled. A sample would part a near copy's points from their partners, so there all are paired.
    """

    relies_on_columns = False

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        if problem.near_copy:
            return summarise(_moves_to_copies(problem), k).principal.starts(k, rng)
        summary = summarise(problem, k)
        sample = importance_sample(summary.problem, _PLAN_POINTS, rng)
        return Spectrum(plan_moment(sample, exact_coupling(sample.unprojected())), summary.basis).starts(k, rng)


def _moves_to_copies(problem: Problem) -> Problem:
    """The moves as a cloud, against a single point at 0. The second moment of that problem is the V of the pairing."""
    plan = plan_to_copies(problem.X, problem.Y, problem.a)
    moves = plan.displacements(problem.X, problem.Y)
    return Problem(moves, full((1, problem.d), 0.0, moves), plan.mass, full(1, 1.0, plan.mass), problem.shift)
