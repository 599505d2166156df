"""Transport plans as operators, so that dense, sparse and binned plans fit one ascent loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

from .._transport.clouds import ProjectedClouds
from .._transport.sparse_plan import SparsePlan
from .._utils.backend import (
    Array,
    asarray_like,
    at_least,
    at_most,
    cast,
    dot,
    eye,
    full,
    scatter_add,
    smallest,
    with_ones,
)
from .._utils.memory import require_dense


class Coupling(ABC):
    """A non-negative n × m plan π with marginals a and b, known through its products.

    Attributes
    ----------
    clouds : ProjectedClouds
        The problem that the plan solves.
    objective : float
        The minimum that the solver found: the transport cost, plus any regularisation.
    warm_start : object
        Handed back to the solver with the next, similar, problem.
    warning : str or None
        Why the plan falls short of the accuracy that was asked for, and what to change. A run that ends on such a plan
        has not converged.
    iterations : int or None
        The iterations that the solve took. A solver that counts them sets this.
    marginal_error : float or None
        Likewise, the L¹ error in the marginals before rounding.
    """

    iterations: int | None = None
    marginal_error: float | None = None
    _potential: Array | None = None

    def __init_subclass__(cls) -> None:
        # A parent's shortcut to the displacements would ignore a plan that a subclass redefines.
        if {"apply", "apply_transpose"} & vars(cls).keys() and "displacements" not in vars(cls):
            cls.displacements = Coupling.displacements  # type: ignore[method-assign]

    def __init__(
        self, clouds: ProjectedClouds, objective: float, *, warm_start: Any = None, warning: str | None = None
    ) -> None:
        self.clouds = clouds
        self.objective = objective
        self.warm_start = warm_start
        self.warning = warning

    @abstractmethod
    def apply(self, B: Array) -> Array:
        """Multiply by the plan.

        Parameters
        ----------
        B : array, m × p
            A row for each point of y.

        Returns
        -------
        array, n × p
            π B.
        """

    @abstractmethod
    def apply_transpose(self, B: Array) -> Array:
        """Multiply by the plan's transpose.

        Parameters
        ----------
        B : array, n × p
            A row for each point of x.

        Returns
        -------
        array, m × p
            πᵀ B.
        """

    def marginals(self) -> tuple[Array, Array]:
        """The row sums and the column sums."""
        n, m = self.clouds.shape
        row_sums = self.apply(full((m, 1), 1.0, self.clouds.x))
        column_sums = self.apply_transpose(full((n, 1), 1.0, self.clouds.x))
        return row_sums[:, 0], column_sums[:, 0]

    def displacements(self) -> tuple[Array, Array]:
        """Half the gradient of `objective` in x and in y: Σⱼ πᵢⱼ (xᵢ − yⱼ) and Σᵢ πᵢⱼ (yⱼ − xᵢ)."""
        return self._displacements_by(self.apply, self.apply_transpose)

    def _displacements_by(
        self, apply: Callable[[Array], Array], transpose: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """With the plan's own marginals, which an unfinished solve leaves different from a and b."""
        x, y = self.clouds.x, self.clouds.y
        # The column of ones gives the marginal in the same product.
        to_x = apply(with_ones(y))
        to_y = transpose(with_ones(x))
        return to_x[:, -1:] * x - to_x[:, :-1], to_y[:, -1:] * y - to_y[:, :-1]

    def potential(self) -> Array | None:
        """The dual potential at the points y, if the solver has one. It speeds up the final exact solve."""
        return self._potential

    def to_dense(self) -> Array:
        """The n × m matrix."""
        n, m = self.clouds.shape
        require_dense(n, m, 48, "A dense plan", "Use its apply method.", self.clouds.x)
        return self.apply(eye(m, self.clouds.x)) if m <= n else self.apply_transpose(eye(n, self.clouds.x)).T


class RoundedCoupling(Coupling):
    """An operator with approximate marginals, rounded to exact ones on first use.

    The rounding is Algorithm 2 of Altschuler, Weed and Rigollet (2017): scale down the rows and then the columns that
    carry too much, and spread what is missing as a rank-one term.
    """

    @abstractmethod
    def _unrounded(self, B: Array) -> Array: ...

    @abstractmethod
    def _unrounded_transpose(self, B: Array) -> Array: ...

    @cached_property
    def _rounding(self) -> tuple[Array, Array, Array, Array]:
        xp = self.clouds.xp
        a = self.clouds.a[:, None]
        b = self.clouds.b[:, None]
        tiny = smallest(a)
        row_scale = at_most(a / at_least(self._unrounded(xp.ones_like(b)), tiny), 1.0)
        column_sums = self._unrounded_transpose(row_scale)
        column_scale = at_most(b / at_least(column_sums, tiny), 1.0)
        row_gap = at_least(a - row_scale * self._unrounded(column_scale), 0.0)
        column_gap = at_least(b - column_scale * column_sums, 0.0)
        return row_scale, column_scale, row_gap / max(float(xp.sum(row_gap)), tiny), column_gap

    def apply(self, B: Array) -> Array:
        row_scale, column_scale, row_gap, column_gap = self._rounding
        return row_scale * self._unrounded(column_scale * B) + row_gap @ (column_gap.T @ B)

    def apply_transpose(self, B: Array) -> Array:
        row_scale, column_scale, row_gap, column_gap = self._rounding
        return column_scale * self._unrounded_transpose(row_scale * B) + column_gap @ (row_gap.T @ B)


class DenseCoupling(RoundedCoupling):
    """A plan held as an n × m matrix. Small errors in its marginals are rounded away.

    Parameters
    ----------
    clouds : ProjectedClouds
        The projected points and their weights.
    plan : array, n × m
        The mass from each point of x to each point of y.
    objective : float
        The minimum that the solver found, with any regularisation.
    warm_start : object, optional
        It is passed back to the solver with the next, similar, problem.
    warning : str, optional
        Why the plan is less accurate than was asked, and what to change.
    """

    def __init__(
        self,
        clouds: ProjectedClouds,
        plan: Array,
        objective: float,
        *,
        warm_start: Any = None,
        warning: str | None = None,
    ) -> None:
        super().__init__(clouds, objective, warm_start=warm_start, warning=warning)
        self._matrix = plan

    def _unrounded(self, B: Array) -> Array:
        return cast(self._matrix @ cast(B, self._matrix.dtype), B.dtype)

    def _unrounded_transpose(self, B: Array) -> Array:
        return cast((cast(B, self._matrix.dtype).T @ self._matrix).T, B.dtype)

    def _unrounded_dense(self) -> Array:
        return self._matrix

    def _unrounded_error(self) -> float:
        """In the marginals, for a solver that does not tell it."""
        xp, a, b = self.clouds.xp, self.clouds.a[:, None], self.clouds.b[:, None]
        rows, columns = self._unrounded(xp.ones_like(b)), self._unrounded_transpose(xp.ones_like(a))
        return float(xp.sum(xp.abs(rows - a)) + xp.sum(xp.abs(columns - b)))

    def to_dense(self) -> Array:
        row_scale, column_scale, row_gap, column_gap = self._rounding
        return row_scale * self._unrounded_dense() * column_scale.T + row_gap @ column_gap.T

    def displacements(self) -> tuple[Array, Array]:
        # Before rounding, the plan gives the exact gradient of the dual objective, and a more accurate one.
        return self._displacements_by(self._unrounded, self._unrounded_transpose)


class SparseCoupling(Coupling):
    """An exact plan as a list of entries: mass[i] goes from x[rows[i]] to y[columns[i]].

    Parameters
    ----------
    clouds : ProjectedClouds
        The projected points and their weights.
    rows : array of int
        The point of x that each entry leaves.
    columns : array of int
        The point of y that it reaches.
    mass : array of float
        What it moves. The marginals must be exact.
    potential : array of length m, optional
        The dual potential at the points y. It is also the `warm_start`.
    """

    def __init__(
        self, clouds: ProjectedClouds, rows: Array, columns: Array, mass: Array, potential: Array | None = None
    ) -> None:
        self.rows = rows
        self.columns = columns
        self.mass = mass
        self._potential = potential
        self.moves = SparsePlan(rows, columns, mass).displacements(clouds.x, clouds.y)
        super().__init__(clouds, dot(mass[:, None] * self.moves, self.moves), warm_start=potential)

    def apply(self, B: Array) -> Array:
        picked = self.clouds.xp.take(B, self.columns, axis=0)
        return scatter_add(self.rows, self.mass[:, None] * picked, self.clouds.shape[0])

    def apply_transpose(self, B: Array) -> Array:
        picked = self.clouds.xp.take(B, self.rows, axis=0)
        return scatter_add(self.columns, self.mass[:, None] * picked, self.clouds.shape[1])

    def to_dense(self) -> Array:
        n, m = self.clouds.shape
        require_dense(n, m, 16, "A dense plan", "Use its apply method.", self.clouds.x)
        return self.clouds.xp.reshape(scatter_add(self.rows * m + self.columns, self.mass, n * m), (n, m))

    def displacements(self) -> tuple[Array, Array]:
        n, m = self.clouds.shape
        weighted = self.mass[:, None] * self.moves
        return scatter_add(self.rows, weighted, n), -scatter_add(self.columns, weighted, m)


class PlanlessCoupling(Coupling):
    """What an ascent needs of a solve, without the plan: for a stack of solves, or a function that has no plan."""

    def __init__(
        self,
        clouds: Any,
        objective: Any,
        *,
        displacements: tuple[Array, Array] | None = None,
        potential: Array | None = None,
        warm_start: Any = None,
        warning: str | None = None,
    ) -> None:
        super().__init__(clouds, objective, warm_start=warm_start, warning=warning)
        self._displacements = displacements
        self._potential = potential

    def apply(self, B: Array) -> Array:
        raise TypeError("This objective gives no transport plan, as under prwkit.maximize, so this part cannot run.")

    apply_transpose = apply

    def displacements(self) -> tuple[Array, Array]:
        return self._displacements or super().displacements()


class StackedCoupling(PlanlessCoupling):
    """The solves of a stack, which were made one by one. Each start keeps its plan and its warm start."""

    def __init__(self, clouds: ProjectedClouds, members: list[Coupling]) -> None:
        objectives = [asarray_like(each.objective, clouds.x) for each in members]
        super().__init__(clouds, clouds.xp.stack(objectives), warm_start=[each.warm_start for each in members])
        self.members = members

    def displacements(self) -> tuple[Array, Array]:
        x_moves, y_moves = zip(*(each.displacements() for each in self.members), strict=True)
        return self.clouds.xp.stack(x_moves), self.clouds.xp.stack(y_moves)
