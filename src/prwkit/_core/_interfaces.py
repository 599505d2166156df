"""The parts of a solver, and the values that pass between them.

Every method maximises f(U) = min over plans π of Σ πᵢⱼ |Uᵀxᵢ − Uᵀyⱼ|², which is equation (2.4) of Lin et al. (2020).
All run one loop::

    point = evaluate(U)                                  # InnerOTSolver, perhaps with a Regularizer
    while not stop.check(progress):                      # StoppingCriterion
        point, state = ascent.step(objective, point, state)    # AscentRule, moving by a Retraction

    RGAS    = Solver(inner="sinkhorn",        ascent="fixed")
    RAGAS   = Solver(inner="sinkhorn",        ascent="adaptive")
    RSGAN   = Solver(inner="network_simplex", ascent="diminishing")
    default = Search(), which runs that loop from several starts and in stages

A part is a frozen dataclass of settings. What changes during a run is a value that is passed in and returned, so one
part can serve many solves and threads, and can be pickled.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._base._backend import Array, dot, matrix_norms
from .._base._linalg import eigvalsh
from .._numerics._clouds import ProjectedClouds
from ..stiefel import projection
from ._coupling import Coupling
from ._part import Part
from ._problem import Problem
from ._stop import Stop as Stop


class Retraction(Part, ABC):
    """Turns a tangent vector into a move along the Stiefel manifold.

    Attributes
    ----------
    bounds : (float, float) or None
        Constants L₁ and L₂, if known, with |Retr(ξ) − U| ≤ L₁|ξ| and |Retr(ξ) − U − ξ| ≤ L₂|ξ|².

    Examples
    --------
    >>> import prwkit
    >>> class Qr(prwkit.Retraction):
    ...     def retract(self, U, xi):
    ...         return prwkit.stiefel.orthonormalize(U + xi)
    >>> prwkit.testing.check_retraction(Qr())
    """

    bounds: ClassVar[tuple[float, float] | None] = None

    @abstractmethod
    def retract(self, U: Array, xi: Array) -> Array:
        """Move from U along a tangent vector, and stay on the manifold.

        Parameters
        ----------
        U : array, d × k
            Orthonormal columns.
        xi : array, d × k
            A tangent vector at U, so Uᵀ xi is skew-symmetric. It may be long.

        Returns
        -------
        array, d × k
            Orthonormal columns that equal U + xi to first order, in the library, device and dtype of U.
        """

    def transport(self, U: Array, xi: Array, vector: Array) -> Array:
        """Carry a tangent `vector` at U to the tangent space at `retract(U, xi)`. By default it is projected there."""
        return projection(self.retract(U, xi), vector)


class InnerOTSolver(Part, ABC):
    """Solves optimal transport between the projected clouds, for the squared Euclidean cost, perhaps smoothed.

    `prw` centres the clouds and judges every subspace by that cost, so a solver of any other problem would give a wrong
    answer. For another power, or partial or unbalanced transport, write a `Cost` and use `prwkit.maximize`.

    Attributes
    ----------
    approximate : bool
        Set it if the plan is feasible but need not be optimal, as a low-rank one. `check_inner_solver` then asks only
        for what still must hold.
    """

    approximate: bool = False
    _starts_threads: ClassVar[bool] = False  # for the problems of a stack

    _can_see_columns = False

    def calibrate(self, clouds: ProjectedClouds) -> InnerOTSolver:
        """This solver, with its data-dependent defaults fixed from `clouds`.

        It is called once, at the start of a run, so that the run maximises one objective throughout.
        """
        return self

    def annealed(self, reg: float) -> InnerOTSolver | None:
        """This solver with its smoothing set to `reg`, in the data's squared units, or None if it has no smoothing."""
        return None

    def warm_start_at(self, potential: Array) -> Any:
        """A warm start from the `Coupling.potential` that another solver found, or None if it is of no use."""
        return None

    @abstractmethod
    def solve(self, clouds: ProjectedClouds, warm_start: Any = None, tol: float = 1e-6) -> Coupling:
        """Solve one transport problem.

        Parameters
        ----------
        clouds : ProjectedClouds
            The projected points and their weights.
        warm_start : object
            The `warm_start` of this run's previous coupling, or None. It must not be changed in place.
        tol : float
            The L¹ error that is allowed in the marginals before rounding. It shrinks with the gradient.

        Returns
        -------
        Coupling
            The optimal plan and its objective, as a `DenseCoupling`, a `SparseCoupling` or a class of your own.
        """


class Initializer(Part, ABC):
    """Proposes subspaces to start from."""

    @abstractmethod
    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        """Propose starts, the most promising first.

        The sequence may be endless, and only as much of it is drawn as is needed.

        Parameters
        ----------
        problem : Problem
            The two centred clouds.
        k : int
            The dimension of the subspace, from 1 to d.
        rng : numpy.random.Generator
            The source of all random numbers.

        Returns
        -------
        iterator of arrays, d × k
            At least one matrix of full rank. Only its span counts.
        """


class Regularizer(Part, ABC):
    """A convex penalty φ on the plan's density t = πᵢⱼ / (aᵢ bⱼ), for the inner solver `regularized`.

    That solver minimises Σ πᵢⱼ Cᵢⱼ + reg · Σ aᵢ bⱼ φ(πᵢⱼ / (aᵢ bⱼ)). Choose φ strictly convex on t ≥ 0 with its minimum
    φ(1) = 0; adding a linear term to φ changes no plan. All methods act elementwise, on arrays of any library.
    """

    _can_see_columns = False

    @abstractmethod
    def value(self, t: Array) -> Array:
        """φ(t), for t ≥ 0.

        Parameters
        ----------
        t : array
            Densities, which are at least 0.

        Returns
        -------
        array
            φ at each entry.
        """

    @abstractmethod
    def conjugate(self, s: Array) -> Array:
        """φ*(s), the supremum of s t − φ(t) over t ≥ 0. It may be infinite for large s.

        Parameters
        ----------
        s : array
            Any real numbers.

        Returns
        -------
        array
            φ* at each entry.
        """

    @abstractmethod
    def conjugate_derivative(self, s: Array) -> Array:
        """The derivative of φ* at s, which is the t that attains the supremum.

        Parameters
        ----------
        s : array
            Any real numbers.

        Returns
        -------
        array
            The density that belongs to each entry.
        """


class Cost(Part, ABC):
    """What `maximize` makes as large as it can: a function of the two projected clouds.

    Only `evaluate` is required. A subclass that redefines it inherits none of the other three members, since they
    describe the parent's cost.
    """

    relies_on_rows: ClassVar[bool] = True
    """Whether the cost depends on the order of the rows. If not, `maximize` may give it a weighted sample of them."""

    @abstractmethod
    def evaluate(self, x: Array, y: Array, a: Array, b: Array) -> tuple[float, Array, Array]:
        """The value, and its gradients in x and in y. At a kink, the gradient of either side will do.

        Parameters
        ----------
        x : array, n × k
            X @ U, with all the caller's rows, in their order and not centred.
        y : array, m × k
            Y @ U, likewise.
        a : array of length n
            The weights of x. They sum to 1, and may hold zeros.
        b : array of length m
            The weights of y.

        Returns
        -------
        value : float
            The cost.
        x_gradient : array, n × k
            Its gradient in x.
        y_gradient : array, m × k
            Its gradient in y.
        """

    def evaluate_warm(self, x: Array, y: Array, a: Array, b: Array, warm_start: Any) -> tuple[float, Array, Array, Any]:
        """What `evaluate` returns, and then a warm start, such as a dual potential.

        `warm_start` is None, or comes from an evaluation of the same rows at another U. It may change the time but not
        the value, and it must not be changed in place.
        """
        return *self.evaluate(x, y, a, b), None

    def plan_from(self, x: Array, y: Array, a: Array, b: Array, warm_start: Any) -> Any:
        """The n × m plan behind the value, as an array or a SciPy sparse array. None if the cost has none.

        `warm_start` is what `evaluate_warm` returned for these very clouds, or None.
        """
        return None


class Penalty(Part, ABC):
    """What `maximize` subtracts from the cost: a function of the d × k matrix U."""

    @abstractmethod
    def evaluate(self, U: Array) -> tuple[float, Array]:
        """The value, and its ordinary gradient in the entries of U.

        Parameters
        ----------
        U : array, d × k
            Orthonormal columns.

        Returns
        -------
        value : float
            The penalty.
        gradient : array, d × k
            Its Euclidean gradient.
        """


@dataclass(frozen=True, eq=False)
class Point:
    """The objective, evaluated at one U. For a stack of them, each array and each number gains the leading axes.

    Attributes
    ----------
    U : array, d × k
        The iterate.
    value : float
        The inner solver's objective, in the data's units.
    gradient : array, d × k
        The Riemannian gradient: 2 V U, projected on the tangent space, where V = Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ.
    moment : array, k × k
        Uᵀ V U.
    coupling : Coupling
        For a `Function` other than transport it holds the warm start but no plan, and 2 V U stands for that function's
        own gradient.
    """

    U: Array
    value: float
    gradient: Array
    moment: Array
    coupling: Coupling
    _scale: float | None = field(default=None, kw_only=True, repr=False)
    _basis: Array | None = field(default=None, kw_only=True, repr=False)  # of the span of a U that is not orthonormal

    @cached_property
    def gradient_norm(self) -> float:
        """The Frobenius norm of `gradient`."""
        if self.gradient.ndim > 2:
            return matrix_norms(self.gradient)[..., 0, 0]
        return dot(self.gradient, self.gradient) ** 0.5

    @property
    def euclidean_gradient(self) -> Array:
        """The gradient in the entries of U, before its projection on the tangent space: 2 V U."""
        return self.gradient + 2 * self.U @ self.moment

    @property
    def scale(self) -> float:
        """The size of the terms that make up `value`, from which its rounding error follows."""
        return self.coupling.clouds.spread if self._scale is None else self._scale

    @cached_property
    def least_cost(self) -> float:
        """The cost along the direction of U that carries the least: the lowest eigenvalue of `moment`."""
        return float(eigvalsh(self.moment)[0])


class Objective(ABC):
    """The function that an `AscentRule` climbs. The loop provides it."""

    @abstractmethod
    def move(self, point: Point, xi: Array, *, tol: float | None = None, warm_start: Any = ...) -> Point:
        """Retract from `point` along the tangent vector xi and evaluate there. Trial moves are welcome.

        Parameters
        ----------
        point : Point
            Where the move begins.
        xi : array, d × k
            A tangent vector at `point.U`.
        tol : float, optional
            The inner solver's tolerance for this move. By default it is `Solver.inner_tol`, or follows the gradient.
        warm_start : object, optional
            That of another coupling, such as a rejected trial's, or None for a cold start. By default it is `point`'s.

        Returns
        -------
        Point
            Where the move ends, with its value and gradient.
        """

    def evaluate(self, U: Array, warm_start: Any = None, tol: float | None = None) -> Point:
        """The objective at any U of full rank. `warm_start` and `tol` are for the inner solver.

        A U that is not orthonormal is judged by its span: the point keeps that U, and has the value and the gradient
        of the nearest orthonormal matrix.
        """
        raise NotImplementedError(f"{type(self).__name__} cannot evaluate a given U. Use move.")

    def transport(self, point: Point, xi: Array, vector: Array) -> Array:
        """A tangent `vector` at `point`, carried by the retraction to where `move(point, xi)` lands."""
        raise NotImplementedError(f"{type(self).__name__} has no retraction. Use prwkit.stiefel.projection.")

    @property
    def problem(self) -> Problem | None:
        """The two clouds, for a rule that needs the data, as Newton's method does. None if there are no two."""
        return None

    @property
    def reg(self) -> float | None:
        """The inner solver's smoothing, if it has an attribute `reg`."""
        return None

    @property
    @abstractmethod
    def max_cost(self) -> float:
        """‖C‖∞, the largest squared distance between the clouds; for very large clouds, a bound on it."""

    @property
    @abstractmethod
    def default_step(self) -> float:
        """A cautious step size in the data's units: 1 / (2 λ), with λ the top eigenvalue of V at the plan a bᵀ."""


class AscentRule(Part, ABC):
    """Chooses the next iterate.

    Examples
    --------
    >>> import prwkit
    >>> class Plain(prwkit.AscentRule):
    ...     def step(self, objective, point, state):
    ...         return objective.move(point, objective.default_step * point.gradient), state
    >>> prwkit.testing.check_ascent_rule(Plain())
    """

    _searches_line: ClassVar[bool] = False  # if so, a lack of progress is not due to short steps

    def init(self, objective: Objective, point: Point) -> Any:
        """The state for a run that starts at `point`."""
        return None

    def step_size_at_start(self, objective: Objective, point: Point) -> float | None:
        """The step size that a run begins with, for `Result.climbs`. None if the rule has none."""
        return None

    @abstractmethod
    def step(self, objective: Objective, point: Point, state: Any) -> tuple[Point, Any]:
        """Take one step uphill.

        To reject a trial and go on, as a trust region does, return `point` itself with a new state. To say that no
        step improves on `point`, return it with the same state. The run then ends, as converged unless the gradient
        shows that the value can still rise. It also ends if the rule stays at `point` and tries nothing new.

        Parameters
        ----------
        objective : Objective
            The function to climb. `objective.move` retracts and evaluates, and may be called for several trials.
        point : Point
            The current iterate, with its value and its Riemannian gradient.
        state : object
            What `init` or the last step returned. It must not be changed in place.

        Returns
        -------
        point : Point
            The next iterate, from `objective.move` or `objective.evaluate`.
        state : object
            It is passed to the next step.
        """


@dataclass(frozen=True, eq=False)
class Progress:
    """A run so far, as a `StoppingCriterion` sees it.

    Attributes
    ----------
    iteration : int
        The number of steps taken, from 0.
    point : Point
        The current iterate.
    previous : Point or None
        None before the first step.
    values : sequence of float
        The value at the start and after each step.
    seconds : float
        Time since the run began.
    """

    iteration: int
    point: Point
    previous: Point | None
    values: Sequence[float]
    seconds: float


class StoppingCriterion(Part, ABC):
    """Ends a run. `first | second` ends it when either does, and `first & second` when both do."""

    @abstractmethod
    def check(self, progress: Progress) -> Stop | None:
        """Decide whether the run ends now.

        Parameters
        ----------
        progress : Progress
            The run so far. It is checked before the first step, and after each.

        Returns
        -------
        Stop or None
            The reason to stop, or None to go on.
        """

    @property
    def is_budget(self) -> bool:
        """Whether this is sure to end any run. If not, the solver adds a limit of 2,000 iterations."""
        return False

    def __or__(self, other: StoppingCriterion) -> StoppingCriterion:
        return _Either(self, other) if isinstance(other, StoppingCriterion) else NotImplemented

    def __and__(self, other: StoppingCriterion) -> StoppingCriterion:
        return _Both(self, other) if isinstance(other, StoppingCriterion) else NotImplemented


@dataclass(frozen=True, repr=False)
class _Either(StoppingCriterion):
    first: StoppingCriterion
    second: StoppingCriterion

    relies_on_columns = False

    @property
    def accepts_stacks(self) -> bool:
        return bool(self.first.accepts_stacks and self.second.accepts_stacks)

    def check(self, progress: Progress) -> Stop | None:
        stops = [stop for stop in (self.first.check(progress), self.second.check(progress)) if stop]
        return max(stops, key=lambda stop: (stop.converged, not stop.tentative), default=None)

    @property
    def is_budget(self) -> bool:
        return self.first.is_budget or self.second.is_budget

    def __repr__(self) -> str:
        return f"({self.first!r} | {self.second!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.or_, (self.first, self.second)


@dataclass(frozen=True, repr=False)
class _Both(StoppingCriterion):
    first: StoppingCriterion
    second: StoppingCriterion

    relies_on_columns = False

    @property
    def accepts_stacks(self) -> bool:
        return bool(self.first.accepts_stacks and self.second.accepts_stacks)

    def check(self, progress: Progress) -> Stop | None:
        first = self.first.check(progress)
        second = self.second.check(progress)
        if not (first and second):
            return None
        # A budget joined by & is a minimum effort, so it does not cancel the other's convergence.
        claims = [stop for stop in (first, second) if stop.converged]
        reasons = claims or [first, second]
        message = ", and ".join(stop.message for stop in reasons)
        is_tentative = all(stop.tentative for stop in reasons)
        firmest = min(reasons, key=lambda stop: stop.tentative)
        return Stop(bool(claims), message, tentative=is_tentative, reason=firmest.reason)

    @property
    def is_budget(self) -> bool:
        return self.first.is_budget and self.second.is_budget

    def __repr__(self) -> str:
        return f"({self.first!r} & {self.second!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.and_, (self.first, self.second)
