"""How the next iterate is chosen."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from .._utils.backend import Array
from ._part import Part
from ._point import Point
from ._problem import Problem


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
            Where the move ends, with its value and gradient. Where the objective is not finite, the value is −∞ and
            the rest means nothing. Try a shorter step then, since the run raises an error if that point is returned.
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

    Attributes
    ----------
    searches_line : bool
        Set it if the rule chooses the length of each step by trials. A lack of progress is then not due to short steps,
        so a tentative `Stop` is believed without further steps.

    Examples
    --------
    >>> import prwkit
    >>> class Plain(prwkit.AscentRule):
    ...     def step(self, objective, point, state):
    ...         return objective.move(point, objective.default_step * point.gradient), state
    >>> prwkit.testing.check_ascent_rule(Plain())
    """

    searches_line: ClassVar[bool] = False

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
        step improves on `point`, return it with the same state. The run then ends, without having met its
        stopping test. It also ends if the rule stays at `point` and tries nothing new.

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
