"""`Solver`: one choice of parts, run as given."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .._transport.clouds import ProjectedClouds
from .._utils.backend import Array
from .._utils.settings import check_number
from ..ascent import LBFGS
from ..engine import Ascent, Multistart, Run, Stage, TransportFunction
from ..engine._candidates import start_candidate
from ..engine._loop import ascend
from ..engine._objective import FunctionObjective
from ..engine._part_errors import not_the_methods_fault
from ..engine._recorder import Recorder
from ..initializers import Gaussian, Principal
from ..inner import Sinkhorn
from ..interfaces import AscentRule, Candidate, InnerOTSolver, Method, Objective, Problem, Retraction, StoppingCriterion
from ..interfaces._registry import resolve_fields
from ..retractions import QR
from ..stopping import GradientNorm

PUBLISHED_SMOOTHING = 0.08  # with half of it, one random start in 20 ends at a maximum of noise on the hypercube
DEFAULT_STOP = GradientNorm()  # one object, by which `compare` tells it from a caller's own
_REG_PER_VARIANCE = 0.008  # of the top eigenvalue of V at a bᵀ. With less, a sweep of RBCD cannot keep up with a step
_ACCURATE_TOL = 1e-9  # for a caller who may take finite differences


@dataclass(frozen=True, kw_only=True)
class Solver(Method):
    """A method composed of parts, for `prw(..., method=solver)`. It runs as given.

    Each climb offers its best iterate by the inner objective, and its start. Exact OT decides between them.

    Each part is an instance or a name from `available`. Names are looked up at once, so the solver can be sent to
    another process.

    Parameters
    ----------
    inner : str or InnerOTSolver
        Solves transport between the projected clouds at each iterate.
    ascent : str or AscentRule
        Chooses each step.
    retraction : str or Retraction
        Turns each step into a move on the manifold.
    stop : str or StoppingCriterion
        If it holds no budget of iterations or time, a run ends after 2,000 iterations at most.
    inner_tol : float, optional
        A fixed tolerance for the inner solver. By default the tolerance follows the gradient.
    smoothing : float, optional
        For an inner solver without a `reg`: its `reg` as a share of the projected variance. The published methods use
        0.08. By default the inner solver derives its own.

    Examples
    --------
    >>> import prwkit
    >>> from prwkit.stopping import GradientNorm, TimeLimit
    >>> solver = prwkit.Solver(ascent="adaptive", retraction="cayley", stop=GradientNorm(1e-2) | TimeLimit(60))
    >>> X, Y = prwkit.datasets.fragmented_hypercube(100, 10)
    >>> prwkit.prw(X, Y, k=2, method=solver).converged
    True
    """

    inner: InnerOTSolver | str = Sinkhorn()
    ascent: AscentRule | str = LBFGS()
    retraction: Retraction | str = QR()
    stop: StoppingCriterion | str = DEFAULT_STOP
    inner_tol: float | None = None
    smoothing: float | None = None

    relies_on_columns = False

    def __post_init__(self) -> None:
        resolve_fields(self, "inner", "ascent", "retraction", "stop")
        check_number("inner_tol", self.inner_tol, optional=True)
        check_number("smoothing", self.smoothing, optional=True)

    def climb(
        self, problem: Problem, U: Array, run: Run, *, warm_start: Any = None, start: int = 0, stage: int = 0
    ) -> Ascent:
        """One ascent from the orthonormal U, for use in a `Method`. `start` and `stage` label its steps."""
        parts = self._stage(problem, cast(InnerOTSolver, self.inner))
        with not_the_methods_fault():
            objective = FunctionObjective(parts.function, parts.retraction, run._monitor)
            point = objective.evaluate(U, warm_start)
            return ascend(objective, parts.ascent, parts.stop, point, Recorder(run, [start], stage))

    def objective(self, problem: Problem, k: int | None = None) -> Objective:
        """The function that this solver climbs, to evaluate at any U.

        Parameters
        ----------
        problem : Problem
            The two clouds, from `Problem.new`.
        k : int, optional
            With it, a missing `reg` is derived as `prw` derives it. Without it, from the first U that is evaluated.

        Returns
        -------
        Objective
            Without `inner_tol`, an evaluation that names no `tol` is solved to 10⁻⁹.

        Examples
        --------
        >>> import numpy as np, prwkit
        >>> problem = prwkit.Problem.new([[0, 0]], [[3, 4]])
        >>> point = prwkit.Solver(inner="network_simplex").objective(problem).evaluate(np.eye(2, 1))
        >>> point.value, point.gradient.ravel()
        (9.0, array([ 0., 24.]))
        """
        inner = cast(InnerOTSolver, self.inner) if k is None else self._inner_for_all_starts(problem, k)
        function = TransportFunction(problem, inner, self.inner_tol or _ACCURATE_TOL)
        return FunctionObjective(function, cast(Retraction, self.retraction))

    def search(self, problem: Problem, k: int, run: Run) -> Iterator[Candidate]:
        with not_the_methods_fault():
            stage = self._stage(problem, self._inner_for_all_starts(problem, k))
        starts: list[Array] = []

        def drawn() -> Iterator[Array]:
            for _, U in run.numbered(run.starts(problem, k, Gaussian(), Principal())):
                starts.append(U)
                yield U

        search = Multistart(run)
        search.climb(stage, drawn())
        for ascent in search.maxima:
            yield Candidate(ascent.U, ascent.stop, ascent.best.coupling.potential())
            if ascent.U is not starts[ascent.start]:
                yield start_candidate(starts[ascent.start], ascent.stop)

    def _stage(self, problem: Problem, inner: InnerOTSolver) -> Stage:
        return Stage(TransportFunction(problem, inner, self.inner_tol), self.ascent, self.retraction, self.stop)

    def _inner_for_all_starts(self, problem: Problem, k: int) -> InnerOTSolver:
        """The inner solver with a missing `reg` filled in from the data, so that all starts climb one objective."""
        inner = cast(InnerOTSolver, self.inner)
        if not lacks_reg(inner):
            return inner
        annealed = None if self.smoothing is None else inner.annealed(derived_reg(problem, k, self.smoothing))
        return annealed or inner.calibrate(_typical(problem, k))


def lacks_reg(part: object) -> bool:
    """Whether the part has a smoothing, and leaves its strength to the data."""
    return hasattr(part, "reg") and part.reg is None


def _typical(problem: Problem, k: int) -> ProjectedClouds:
    return problem.project(next(Gaussian().starts(problem, k, np.random.default_rng(0))))


def derived_reg(problem: Problem, k: int, smoothing: float) -> float:
    """That share of the variance where the clouds' moments differ most. It follows the data, and not the start."""
    return max(smoothing * _typical(problem, k).spread / k, _REG_PER_VARIANCE * problem.top_variance) or 1.0
