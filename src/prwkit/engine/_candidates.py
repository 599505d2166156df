"""What a method finds, checked."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._utils.backend import Array, is_array, namespace
from ..interfaces import Candidate, Method, Problem, Stop
from ._part_errors import attributed_to, check_basis
from ._run import Run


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
