"""What is measured about a pair of clouds before any climb."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from prwkit.engine import Run
from prwkit.inner import Sorted1D
from prwkit.interfaces import Problem

from ._tuning import Tuning


@dataclass(frozen=True)
class Pair:
    """
    Attributes
    ----------
    problem, sample : Problem
        The whole pair, and the part of it that all stages but the last climb on. They are one unless it is large.
    from_moments : array, d × k
        The subspace where their means and covariances differ most.
    variance : float
        That of both clouds together in it.
    is_close : bool
        Whether the cost along its k axes is so small beside that variance that entropic bias would hide it.
    """

    problem: Problem
    sample: Problem
    k: int
    from_moments: Any
    variance: float
    is_close: bool

    @classmethod
    def measure(cls, problem: Problem, U: Any, run: Run, tuning: Tuning) -> Pair:
        """U spans the directions in which the means and covariances differ most."""
        k = U.shape[1]
        sample = run.sample(problem, tuning.sample_size)
        cost = cost_along_axes(sample, U)
        variance = sample.project(U).spread
        return cls(problem, sample, k, U, variance, is_close=cost / (variance or 1.0) < tuning.debias_below)


def cost_along_axes(problem: Problem, U: Any) -> float:
    """The sum of the costs along the columns of U. The cost at U is at least this."""
    axes = (U[:, j : j + 1] for j in range(U.shape[1]))
    return sum(Sorted1D().solve(problem.project(axis)).objective for axis in axes) + problem.shift_cost(U)


def refines_init(run: Run) -> bool:
    """Whether the caller has a start, and asks for at most one more. The search must then stay in its basin."""
    return run.init is not None and run.n_starts in (1, 2)
