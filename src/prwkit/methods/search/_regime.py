"""What is measured about a pair of clouds, once, and what follows from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from prwkit import Problem, Run
from prwkit.inner import Sorted1D

from ._tuning import Tuning

_ROUNDING = 1e-12  # of two points' squared norms: a smaller squared distance is 0


@dataclass(frozen=True)
class Regime:
    """
    Attributes
    ----------
    problem, sample : Problem
        The whole pair, and the part of it that all stages but the last climb on. They are one unless it is large.
    from_moments : array, d × k
        The subspace where their means and covariances differ most.
    variance : float
        That of both clouds together in it.
    separation : float
        The cost along the k axes of that subspace, each by itself, as a share of `variance`.
    """

    problem: Problem
    sample: Problem
    k: int
    from_moments: Any
    variance: float
    separation: float
    tuning: Tuning

    @classmethod
    def measure(cls, problem: Problem, U: Any, run: Run, tuning: Tuning) -> Regime:
        """U spans the directions in which the means and covariances differ most."""
        k = U.shape[1]
        sample = run.sample(problem, tuning.sample_size)
        axes = (U[:, j : j + 1] for j in range(k))
        cost = sum(Sorted1D().solve(sample.project(axis)).objective for axis in axes) + problem.shift_cost(U)
        variance = sample.project(U).spread
        return cls(problem, sample, k, U, variance, cost / (variance or 1.0), tuning)

    @property
    def n_pairs(self) -> int:
        n, m = self.problem.shape
        return n * m

    @property
    def is_close(self) -> bool:
        """Whether the entropic bias would hide the difference, so that it must be cancelled."""
        return self.separation < self.tuning.debias_below

    @property
    def is_small_and_close(self) -> bool:
        """Such a pair has many maxima of nearly one height, and exact transport is cheap enough to tell them apart."""
        return self.is_close and self.n_pairs <= self.tuning.max_exact_pairs

    @property
    def has_far_points(self) -> bool:
        """Whether some points lie so far out that a few Sinkhorn sweeps cannot move mass to them."""
        problem = self.problem
        sides = zip(problem.squared_norms, (problem.a, problem.b), strict=True)
        return any(problem.xp.max(norms) > self.tuning.far_point * (weights @ norms) for norms, weights in sides)

    @property
    def shares_points(self) -> bool:
        """Whether most of the mass lies on points that both clouds hold, as with counts or categories."""
        problem = self.problem
        xp = problem.xp
        x = xp.astype(problem.X, problem.a.dtype) + problem.shift
        y = xp.astype(problem.Y, problem.a.dtype)
        sizes = xp.sum(x * x, axis=1, keepdims=True) + xp.sum(y * y, axis=1)
        is_shared = xp.any(sizes - 2 * x @ y.T <= _ROUNDING * sizes, axis=1)
        return bool(xp.sum(xp.where(is_shared, problem.a, 0 * problem.a)) > 0.5)

    @property
    def is_large(self) -> bool:
        """Whether dense Sinkhorn is too slow to run from every start."""
        return self.n_pairs > self.tuning.max_halving_pairs

    @property
    def fits_dense(self) -> bool:
        return self.problem.fits_dense

    @property
    def is_near_copy(self) -> bool:
        """Whether most points nearly coincide with one of the other cloud. Any smoothing blurs the two into one."""
        return self.is_close and self.fits_dense and self.problem.near_copy

    @property
    def needs_exact_steps(self) -> bool:
        """Whether a smoothing fine enough to show the maximum would cost as much as exact transport does."""
        return self.k > 2 and self.is_close and self.is_large and self.fits_dense

    @property
    def first_smoothing(self) -> float:
        tuning = self.tuning
        wanted = tuning.smoothing_per_separation * self.k * self.separation
        # Entropic bias hides a small difference, so only a debiased objective can start very smooth.
        ceiling = tuning.max_debiased_smoothing if self.is_close else tuning.max_smoothing
        return min(max(wanted, tuning.min_first_smoothing), ceiling)

    @property
    def finest_smoothing(self) -> float:
        return self.tuning.finest_smoothing if self.fits_dense else self.tuning.finest_smoothing_of_cells

    @property
    def max_starts(self) -> int:
        if self.k > 2 and self.is_large:
            return self.tuning.max_starts // 2
        return self.tuning.max_starts

    @property
    def n_finalists(self) -> int:
        """The starts that go through every stage."""
        return 2 if self.is_small_and_close else 1

    @property
    def exact_is_cheap(self) -> bool:
        return self.is_small_and_close or self.k == 1
