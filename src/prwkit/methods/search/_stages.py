"""The stages of one search, on smoothed and on exact transport."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from prwkit import (
    Ascent,
    InnerOTSolver,
    Multistart,
    Point,
    Problem,
    Run,
    Stage,
    StoppingCriterion,
    TransportFunction,
)
from prwkit.ascent import LBFGS, Normalized
from prwkit.inner import Debiased

from ._inner import adapted, exact_solver, smoothed_solvers
from ._parts import Parts
from ._regime import Regime
from ._tuning import Steps


class _Smoothed(TransportFunction):
    def score(self, point: Point) -> float:
        """A guess at the exact cost: the debiased objective, or else the cost of the smoothed plan."""
        if isinstance(self.inner, Debiased):
            return point.value
        return float(self.problem.xp.linalg.trace(point.moment))


class Stages:
    """Builds each stage from the last one's results, and has the driver climb it.

    Attributes
    ----------
    smoothing : float
        That of the last smoothed stage.
    """

    def __init__(self, regime: Regime, parts: Parts, run: Run) -> None:
        self.regime = regime
        self.parts = parts
        self.run = run
        self.tuning = regime.tuning
        self.search = Multistart(run)
        self.smoothing = regime.finest_smoothing
        self._exact = TransportFunction(regime.problem, exact_solver(regime.k))

    @property
    def best(self) -> Ascent:
        return self.search.best

    @property
    def variance(self) -> float:
        """Of the clouds in the best subspace so far. It is the unit of the smoothing."""
        return self.best.best.scale if self.search.maxima else self.regime.variance

    def is_hidden(self, smoothing: float) -> bool:
        """Whether the best cost is so small that this smoothing hides it."""
        cost = self.search.stage.function.score(self.best.best)
        return bool(cost < self.tuning.resolution * smoothing * self.variance)

    def is_settled(self, ascent: Ascent) -> bool:
        """Whether the climb converged, and gained little."""
        gain = ascent.best.value - ascent.first_value
        return ascent.stop.converged and gain < self.tuning.min_gain * ascent.best.value

    def smoothed(
        self,
        smoothing: float,
        steps: int,
        *,
        starts: Iterable[Any] = (),
        survivors: int | None = None,
        problem: Problem | None = None,
    ) -> None:
        """Climb at this smoothing, on the sample unless a problem is given."""
        problem = problem or self.regime.sample
        is_lone = survivors == 1
        reg = self._reg(smoothing)
        if self.parts.inner is None:
            U = self.best.best.U if self.search.maxima else self.regime.from_moments
            solvers = smoothed_solvers(problem, U, reg, self.regime, is_lone=is_lone)
        else:
            solvers = [adapted(self.parts.inner, reg, self.regime)]

        self.smoothing = smoothing
        for inner in solvers:
            function = self._function(problem, inner)
            self.search.climb(self._line_searches(function, self.tuning.smooth_convergence, steps, survivors), starts)
            if not any(ascent.best.coupling.warning for ascent in self.search.maxima):
                return
            starts = ()
            survivors = None

    def exactly(
        self,
        steps: int,
        *,
        starts: Iterable[Any] = (),
        survivors: int | None = None,
        converges: StoppingCriterion | None = None,
    ) -> None:
        """Climb exact transport by line searches."""
        converges = converges or self.tuning.exact_convergence
        self.search.climb(self._line_searches(self._exact, converges, steps, survivors), starts)

    def exactly_across_kinks(self, steps: Steps) -> None:
        """Climb it from the best start by steps of a set length. A line search would end at the first kink."""
        number, first_length, last_length = steps
        rule = Normalized.between(first_length, last_length, number)
        self.search.climb(self.parts.stage(self._exact, rule, steps=number, survivors=1))

    def _reg(self, smoothing: float) -> float:
        return smoothing * self.variance / self.regime.k or 1.0  # any reg suits clouds of no variance

    def _function(self, problem: Problem, inner: InnerOTSolver) -> TransportFunction:
        return _Smoothed(problem, inner, self.tuning.debiased_tol if self.regime.is_close else None)

    def _line_searches(
        self, function: TransportFunction, converges: StoppingCriterion, steps: int, survivors: int | None
    ) -> Stage:
        return self.parts.stage(
            function,
            LBFGS(),
            converges=converges,
            steps=steps,
            is_last=survivors == 1,
            survivors=survivors,
            merge_distance=self.tuning.merge_distance,
        )
