"""`Solver`: one choice of parts, run as given."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Final, Literal
from typing import cast as assume

import numpy as np

from .._stored.states import restore_solver
from .._transport.clouds import ProjectedClouds
from .._utils.backend import Array, cast, epsilon, ignore_overflow, smallest
from .._utils.settings import check_number
from ..ascent import LBFGS
from ..engine import Ascent, Multistart, Run, Stage, TransportFunction
from ..engine._loop import ascend
from ..engine._objective import FunctionObjective
from ..engine._part_errors import not_the_methods_fault
from ..engine._recorder import Recorder
from ..initializers import Gaussian, Principal
from ..inner import Sinkhorn, SmoothedSolver
from ..inner._smoothed import LEAST_REG
from ..interfaces import AscentRule, Candidate, InnerOTSolver, Method, Objective, Problem, Retraction, StoppingCriterion
from ..interfaces._registry import resolve, resolve_fields
from ..retractions import QR
from ..stopping import GradientNorm

PUBLISHED: Final = "published"
_PUBLISHED_SMOOTHING = 0.08  # with half of it, one random start in 20 ends at a maximum of noise on the hypercube
DEFAULT_STOP = GradientNorm()  # one object, by which `compare` tells it from a caller's own
_REG_PER_VARIANCE = 0.008  # of the top eigenvalue of V at a bᵀ. With less, a sweep of RBCD cannot keep up with a step
_ACCURATE_TOL = 1e-9  # for a caller who may take finite differences


@dataclass(frozen=True, kw_only=True)
class Solver(Method):
    """A method composed of parts, for `prw(..., method=solver)`. It runs as given.

    A climb gives the iterate that met its stopping test or, if a budget ended it, its best by the inner objective.
    That can cost less than the start. Between several starts, exact OT decides.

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
    smoothing : float or "published", optional
        For an inner solver without a `reg`: its `reg` as a share of the variance along one direction, where the clouds'
        moments differ most. "published" is the default of the published methods: 0.08 of that variance, or 0.008 of
        the largest variance in any direction if that is more. By default the inner solver derives its own.
    dtype : {"float32", "float64"}, optional
        That of the arrays that the parts see. By default it is the widest that the device has, whatever the input's.
        The reported value is computed in the widest in any case.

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
    smoothing: float | Literal["published"] | None = None
    dtype: str | None = None

    relies_on_columns = False

    def __post_init__(self) -> None:
        resolve_fields(self, "inner", "ascent", "retraction", "stop")
        check_number("inner_tol", self.inner_tol, optional=True)
        if self.smoothing not in (None, PUBLISHED):
            check_number("smoothing", self.smoothing)
            if not lacks_reg(self.inner):
                raise ValueError(
                    f"smoothing would set the reg of {self.inner!r}, which has one or takes none. Drop it."
                )
        if self.dtype is not None:
            object.__setattr__(self, "dtype", _dtype_name(self.dtype))

    __setstate__ = restore_solver

    def climb(
        self, problem: Problem, U: Array, run: Run, *, warm_start: Any = None, start: int = 0, stage: int = 0
    ) -> Ascent:
        """One ascent from the orthonormal U, for use in a `Method`. `start` and `stage` label its steps."""
        with not_the_methods_fault():
            parts = self._stage(problem, self._inner_for_one_climb(problem, U))
            objective = FunctionObjective(parts.function, parts.retraction, run._monitor)
            point = objective.evaluate(cast(U, parts.function.problem.a.dtype), warm_start)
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
        inner = assume(InnerOTSolver, self.inner) if k is None else self._inner_for_all_starts(problem, k)
        function = TransportFunction(self._in_dtype(problem), inner, self.inner_tol or _ACCURATE_TOL)
        return FunctionObjective(function, assume(Retraction, self.retraction))

    def search(self, problem: Problem, k: int, run: Run) -> Iterator[Candidate]:
        with not_the_methods_fault():
            stage = self._stage(problem, self._inner_for_all_starts(problem, k))
        starts = run.numbered(run.starts(problem, k, Gaussian(), Principal()))
        search = Multistart(run)
        search.climb(stage, (cast(U, stage.function.problem.a.dtype) for _, U in starts))
        for ascent in search.maxima:
            yield Candidate(ascent.U, ascent.stop, ascent._outcome.coupling.potential())

    def _stage(self, problem: Problem, inner: InnerOTSolver) -> Stage:
        problem = self._in_dtype(problem)
        if isinstance(inner, SmoothedSolver) and inner.reg:
            least = LEAST_REG * epsilon(problem.a) * problem.top_variance
            if inner.reg < least:
                raise ValueError(
                    f"reg={inner.reg:.3g} is lost in the rounding of the costs, which in this dtype needs {least:.1g}. "
                    "Raise it, or use inner='network_simplex' for exact transport."
                )
        return Stage(TransportFunction(problem, inner, self.inner_tol), self.ascent, self.retraction, self.stop)

    def _in_dtype(self, problem: Problem) -> Problem:
        if self.dtype is None:
            return problem
        arrays = problem.X, problem.Y, problem.a, problem.b, problem.shift
        with ignore_overflow():
            narrow = Problem(*(cast(each, getattr(problem.xp, self.dtype)) for each in arrays))
        limit = smallest(narrow.a) ** 0.4  # the gradient's squared norm is a fourth power of the data's scale
        if problem.top_variance and not limit < problem.top_variance < 1 / limit:
            raise ValueError(
                f"The data's scale is too extreme for dtype={self.dtype!r}. Rescale it, or leave dtype out."
            )
        return narrow

    def _inner_for_one_climb(self, problem: Problem, U: Array) -> InnerOTSolver:
        inner = assume(InnerOTSolver, self.inner)
        return inner if self.smoothing is None else self._inner_for_all_starts(problem, U.shape[1])

    def _inner_for_all_starts(self, problem: Problem, k: int) -> InnerOTSolver:
        """The inner solver with a missing `reg` filled in from the data, so that all starts climb one objective."""
        inner = assume(InnerOTSolver, self.inner)
        if not lacks_reg(inner):
            return inner
        if self.smoothing is None:
            return inner.calibrate(_typical(self._in_dtype(problem), k))
        if isinstance(self.smoothing, str):
            return at_reg(inner, published_reg(problem, k))
        return at_reg(inner, self.smoothing * _typical(problem, k).spread / k or 1.0)


def _dtype_name(dtype: Any) -> str:
    """The dtype of any library will do."""
    name = getattr(dtype, "__name__", str(dtype)).rpartition(".")[2]
    if name not in ("float32", "float64"):
        raise ValueError(f"dtype must be 'float32', 'float64' or None; got {dtype!r}.")
    return name


def lacks_reg(part: object) -> bool:
    """Whether the part has a smoothing, and leaves its strength to the data."""
    return hasattr(part, "reg") and part.reg is None


def at_reg(inner: InnerOTSolver, reg: float) -> InnerOTSolver:
    """For a solver that `lacks_reg`, whether or not it can be annealed."""
    annealed = inner.annealed(reg)
    if annealed is None:
        annealed = copy.copy(inner)
        vars(annealed)["reg"] = reg
    return annealed


def entropic_solver(inner: InnerOTSolver | str | None, reg: float | None) -> InnerOTSolver:
    """For the arguments `inner` and `reg` of a method."""
    check_number("reg", reg, optional=True)
    if inner is None:
        return Sinkhorn(reg=reg, accelerate=False)
    solver: InnerOTSolver = resolve("inner_solvers", inner, "inner")
    if not hasattr(solver, "reg"):
        raise ValueError(f"inner must smooth the plan, but {solver!r} has no reg. For exact transport, use RSGAN.")
    if reg is not None and solver.reg not in (None, reg):
        raise ValueError(f"reg={reg!r} differs from that of inner={solver!r}. Give it in one place.")
    return at_reg(solver, reg) if reg and lacks_reg(solver) else solver


def _typical(problem: Problem, k: int) -> ProjectedClouds:
    return problem.project(next(Gaussian().starts(problem, k, np.random.default_rng(0))))


def published_reg(problem: Problem, k: int) -> float:
    """It follows the data, and not the start."""
    return max(_PUBLISHED_SMOOTHING * _typical(problem, k).spread / k, _REG_PER_VARIANCE * problem.top_variance) or 1.0
