"""How transport between the projected clouds is solved."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from .._transport.clouds import ProjectedClouds
from .._utils.backend import Array
from ._coupling import Coupling
from ._part import Part


class InnerOTSolver(Part, ABC):
    """Solves optimal transport between the projected clouds, for the squared Euclidean cost, perhaps smoothed.

    `prw` centres the clouds and judges every subspace by that cost, so a solver of any other problem would give a wrong
    answer. For another power, or partial or unbalanced transport, write a `Cost` and use `prwkit.maximize`.

    Attributes
    ----------
    approximate : bool
        Set it if the plan is feasible but need not be optimal, as a low-rank one. `check_inner_solver` then asks only
        for what still must hold.
    relies_on_rows : bool
        Set it if the solver holds something for each row, such as a label. `prw` then raises where it would pass other
        rows than the caller's. A `Cost` in `prwkit.maximize` always gets them.
    ignores_tol : bool
        Set it if `solve` does not look at `tol`, as an exact solver does not. A stack of starts is then not read from
        the device to find their tolerances. A subclass that redefines `solve` does not inherit it.
    starts_threads : bool
        Set it if the solver shares the problems of a stack among threads. BLAS is then held to one thread meanwhile.
    """

    approximate: bool = False
    relies_on_rows: bool = False
    starts_threads: ClassVar[bool] = False
    ignores_tol: ClassVar[bool] = False

    _can_see_columns = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "solve" in vars(cls) and "ignores_tol" not in vars(cls):
            cls.ignores_tol = False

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
