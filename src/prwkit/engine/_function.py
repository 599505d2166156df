"""A function of U, and the transport cost as one.

One inner solve gives that cost and, by equation (3.1) of Lin et al. (2020), its gradient:

    f(U) = tr(Uᵀ V U) + any regularisation,    ∇f(U) = 2 V U,

where V = Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ at the optimal plan π.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import nullcontext
from numbers import Real
from typing import Any, NamedTuple

from .._transport.clouds import ProjectedClouds, reach
from .._utils.backend import Array, namespace
from .._utils.settings import check_number
from .._utils.threads import threads_taken_from_blas
from ..interfaces import Coupling, InnerOTSolver, Point, Problem, StopReason
from ..interfaces._registry import resolve
from ._stacks import each_start

LOOSEST_TOL = 1e-2  # the error in the marginals, far from a maximum
TOL_PER_GRADIENT = 0.05  # the share of the gradient that the inner solver's error may be
_TIGHTEST_FOR_OUTLIERS = 1e-5  # far points tighten the tolerance only down to here
_ORDINARY_REACH = 10.0  # times the spread: the squared norm beyond which a point is an outlier


class FunctionValue(NamedTuple):
    """What `Function.evaluate` returns. A plain tuple of the first two or three fields will do.

    Attributes
    ----------
    value : float
        For a stack, an array with one value for each matrix.
    gradient : array, like U
        The ordinary gradient in the entries of U. The engine projects it on the tangent space.
    warm_start : object
        It is handed back with the next, nearby, U.
    coupling : Coupling, optional
        The plan behind the value. Its own warm start is then used.
    scale : float, optional
        The size of the terms that make up the value. By default it is the coupling's spread, or the gradient's norm.
    """

    value: Any
    gradient: Array
    warm_start: Any = None
    coupling: Coupling | None = None
    scale: float | None = None


class Function(ABC):
    """A function of a d × k matrix U with orthonormal columns, for `Multistart` to maximise.

    Only `evaluate` is required.

    Attributes
    ----------
    accepts_stacks : bool
        Whether `evaluate` takes a U with leading axes.
    problem : Problem or None
        The two clouds behind the function, if there are two. Rules see it as `objective.problem`.
    reg : float or None
        The smoothing, for `Result.climbs`.
    max_cost : float or None
        A bound on the size of the gradient, which adaptive rules read. By default it follows from the first gradient.
    default_step : float or None
        A cautious step size, for rules that need one. By default it follows from the first gradient.

    Examples
    --------
    >>> import numpy as np, prwkit
    >>> class Variance(prwkit.Function):
    ...     def evaluate(self, U, warm_start=None, tol=None):
    ...         product = np.diag([3.0, 2.0, 1.0]) @ U
    ...         return np.sum(U * product), 2 * product
    >>> search = prwkit.Multistart()
    >>> search.climb(prwkit.Stage(Variance()), starts=[np.ones((3, 1)) / 3**0.5])
    >>> round(search.best.value, 3)
    3.0
    """

    accepts_stacks: Any = False
    problem: Any = None
    reg: Any = None
    max_cost: Any = None
    default_step: Any = None
    _unit: Any = 1.0  # of the values, in the data's units

    @abstractmethod
    def evaluate(self, U: Array, warm_start: Any = None, tol: float | None = None) -> FunctionValue | tuple[Any, ...]:
        """The value and the gradient at U.

        Parameters
        ----------
        U : array, d × k
            Orthonormal columns.
        warm_start : object
            None, or what an evaluation at a nearby U returned. It must not be changed in place.
        tol : float or None
            The relative error that an inner solve may leave. None at the start of a climb.

        Returns
        -------
        FunctionValue or tuple
            The value and its Euclidean gradient, and perhaps a warm start.
        """

    def tolerance(self, point: Point) -> float:
        """The `tol` for a move from a point. By default it shrinks with the gradient.

        Parameters
        ----------
        point : Point
            The iterate that the move starts from.

        Returns
        -------
        float
            The accuracy that `evaluate` is then asked for.
        """
        # An error of ε in the marginals moves the gradient by up to about ε times the spread.
        return min(TOL_PER_GRADIENT * point.gradient_norm / (point.scale or 1.0), LOOSEST_TOL) or 1e-15

    def _tolerance_of_stack(self, stack: Point) -> float:
        """The tightest that any start asks for. That needs a read from the device, so a batch gets the loosest."""
        return min(map(self.tolerance, each_start(stack))) if stack.U.ndim == 3 else LOOSEST_TOL

    def score(self, point: Point) -> float:
        """What ranks the maxima of several starts. By default it is the value.

        Parameters
        ----------
        point : Point
            The best iterate of one start.

        Returns
        -------
        float
            The higher, the better.
        """
        return point.value

    def warm_start_from(self, point: Point) -> Any:
        """A warm start from the point at which an earlier stage, with another function, ended. By default None.

        Parameters
        ----------
        point : Point
            That stage's best iterate, with its coupling if it has one.

        Returns
        -------
        object
            The `warm_start` of the first call of `evaluate`.
        """
        return None

    def advice(self, reason: StopReason) -> str | None:
        """What the caller should change after a climb that ended so. It is added to the message.

        Parameters
        ----------
        reason : StopReason
            Why the climb ended.

        Returns
        -------
        str or None
            A clause in lower case, or None for no advice.
        """
        return {
            StopReason.ITERATIONS: "raise the limit, or change the step",
            StopReason.NO_ASCENT: "loosen it, or use stop=Stagnation(1e-3, 1) if the function has kinks",
            StopReason.STUCK: "the function may be noisy, or have a wrong gradient",
        }.get(reason)


class TransportFunction(Function):
    """The cost of transport between the projected clouds, by an inner solver. It is what `prw` maximises.

    Parameters
    ----------
    problem : Problem
        The two centred clouds.
    inner : str or InnerOTSolver
        It is calibrated at the first U, so that all starts climb one function.
    inner_tol : float, optional
        A fixed tolerance for it. By default the tolerance follows the gradient.
    """

    def __init__(self, problem: Problem, inner: InnerOTSolver | str, inner_tol: float | None = None) -> None:
        check_number("inner_tol", inner_tol, optional=True)
        self.problem = problem
        self.inner: InnerOTSolver = resolve("inner_solvers", inner, "inner")
        self.inner_tol = inner_tol
        self._is_calibrated = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.inner!r})"

    def evaluate(self, U: Array, warm_start: Any = None, tol: float | None = None) -> FunctionValue:
        with threads_taken_from_blas() if self.inner.starts_threads and U.ndim > 2 else nullcontext():
            return self._evaluate(U, warm_start, tol)

    def _evaluate(self, U: Array, warm_start: Any, tol: float | None) -> FunctionValue:
        clouds = self.problem.project(U)
        if not self._is_calibrated:
            self.inner = self.inner.calibrate(clouds)
            self._is_calibrated = True
        tol = tol or self.inner_tol or _for_outliers(LOOSEST_TOL / 3, clouds)
        coupling = self.inner.solve(clouds, warm_start, tol)
        shift = self.problem.shift[..., None, :] @ U
        shift_cost = namespace(U).sum(shift * shift, axis=(-2, -1))
        objective = float(coupling.objective) if U.ndim == 2 else coupling.objective
        gradient = 2 * self.problem.pull_back(U, *coupling.displacements())
        return FunctionValue(shift_cost + objective, gradient, coupling=coupling)

    def tolerance(self, point: Point) -> float:
        return self.inner_tol or _for_outliers(super().tolerance(point), point.coupling.clouds)

    def _tolerance_of_stack(self, stack: Point) -> float:
        if self.inner_tol or self.inner.ignores_tol:
            return self.inner_tol or LOOSEST_TOL
        return super()._tolerance_of_stack(stack)

    def warm_start_from(self, point: Point) -> Any:
        potential = point.coupling.potential()
        is_at_these_points = potential is not None and point.coupling.clouds.b is self.problem.b
        return self.inner.warm_start_at(potential) if is_at_these_points else None

    def advice(self, reason: StopReason) -> str | None:
        return {
            StopReason.ITERATIONS: "raise the limit, change the step, or use method='auto'",
            StopReason.NO_ASCENT: "loosen it. Between points or cells the gradient does not vanish at a maximum, so "
            "there use stop=Stagnation(1e-3, 1), or method='auto'",
            StopReason.STUCK: "the inner solver's objective may be noisy or inexact, so try it with "
            "prwkit.testing.check_inner_solver, or lower inner_tol",
        }.get(reason)

    @property
    def accepts_stacks(self) -> bool:
        """Whether the inner solver does."""
        return bool(self.inner.accepts_stacks)

    @property
    def reg(self) -> float | None:
        """That of the inner solver."""
        reg = getattr(self.inner, "reg", None)
        return float(reg) if isinstance(reg, Real) else None

    @property
    def max_cost(self) -> float:
        """That of the problem."""
        return self.problem.max_cost

    @property
    def default_step(self) -> float:
        """1 / (2 λ), for the top eigenvalue λ of V at the plan a bᵀ."""
        return 0.5 / (self.problem.top_variance or 1.0)


def _for_outliers(tol: float, clouds: ProjectedClouds) -> float:
    """Tighter where points lie far out, since a little misplaced mass then carries much of the cost."""
    if clouds.x.ndim > 2 or not clouds.spread:
        return tol
    outlier_factor = min(1.0, _ORDINARY_REACH * clouds.spread / reach(clouds))
    return max(tol * outlier_factor, min(tol, _TIGHTEST_FOR_OUTLIERS))
