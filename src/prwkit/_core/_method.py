"""`Method`, the interface behind `method=`, and what passes between it and `prw`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from .._base._backend import Array, is_array, namespace
from ._interfaces import Stop
from ._part import Part
from ._part_errors import attributed_to, check_basis
from ._problem import Problem
from ._run import Run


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


def start_candidate(U: Array, stop: Stop) -> Candidate:
    """An inner objective can rise while the exact cost falls, so the start is a candidate too."""
    return Candidate(U, stop.with_note("no iterate beat the start by exact OT, so U is the start"))


def checked_candidates(method: Method, problem: Problem, k: int, run: Run) -> list[Candidate]:
    """What the method finds, and the caller's own start if it is not among that."""
    found = []
    with attributed_to(f"The method {method!r}", "check_method"):
        returned = list(method.search(problem, k, run))
        for number, candidate in enumerate(returned, 1):
            if not (isinstance(candidate, Candidate) and isinstance(candidate.stop, Stop)):
                raise TypeError(f"it must return prwkit.Candidate(U, prwkit.Stop(...)), not {type(candidate).__name__}")
            U = check_basis(candidate.U, problem, k, f"the U of candidate {number}")
            found.append(replace(candidate, U=U, potential=_usable(candidate.potential, problem)))
        if not found:
            raise ValueError("it yields no candidate, and must yield at least one")
    if run.init is not None and not any(candidate.U is run.init for candidate in returned):
        found.append(start_candidate(run.init, found[0].stop))
    return found


def _usable(potential: Any, problem: Problem) -> Array | None:
    """A potential is only a hint, so one of the wrong kind is dropped."""
    fits = is_array(potential) and tuple(potential.shape) == problem.shape[1:]
    return potential if fits and namespace(potential).all(namespace(potential).isfinite(potential)) else None
