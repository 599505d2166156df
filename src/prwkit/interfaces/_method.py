"""`Method`, the interface behind `method=`, and what passes between it and `prw`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._utils.backend import Array
from ._part import Part
from ._problem import Problem
from ._stop import Stop

if TYPE_CHECKING:
    from ..engine import Run


@dataclass(frozen=True, eq=False)
class Candidate:
    """A subspace that is worth an exact evaluation.

    Attributes
    ----------
    U : array, d × k
        Orthonormal columns.
    stop : Stop
        How the climb to it ended.
    potential : array of length m, optional
        The `Coupling.potential` at U. It speeds up the evaluation.
    """

    U: Array
    stop: Stop
    potential: Array | None = None


class Method(Part, ABC):
    """Searches for the subspace. `prw` evaluates the candidates by exact OT, and returns the best."""

    @abstractmethod
    def search(self, problem: Problem, k: int, run: Run) -> Iterable[Candidate]:
        """Find the subspaces that are worth an exact evaluation.

        Parameters
        ----------
        problem : Problem
            The two centred clouds.
        k : int
            The dimension of the subspace, from 1 to d.
        run : Run
            The caller's wishes. `run.starts` gives starts, and `Solver.climb` and `Multistart` record their steps in
            it.

        Returns
        -------
        iterable of Candidate
            At least one, the most promising first.
        """
