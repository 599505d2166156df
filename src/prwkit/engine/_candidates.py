"""What a method finds, checked."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._utils.backend import Array, is_array, namespace
from ..interfaces import Candidate, Method, Problem, Stop
from ._part_errors import attributed_to, check_basis
from ._run import Run


def checked_candidates(method: Method, problem: Problem, k: int, run: Run) -> list[Candidate]:
    """What the method finds."""
    found = []
    with attributed_to(f"The method {method!r}", "check_method"):
        for number, candidate in enumerate(method.search(problem, k, run), 1):
            if not (isinstance(candidate, Candidate) and isinstance(candidate.stop, Stop)):
                raise TypeError(f"it must return prwkit.Candidate(U, prwkit.Stop(...)), not {type(candidate).__name__}")
            U = check_basis(candidate.U, problem, k, f"the U of candidate {number}")
            found.append(replace(candidate, U=U, potential=_usable(candidate.potential, problem)))
        if not found:
            raise ValueError("it yields no candidate, and must yield at least one")
    return found


def _usable(potential: Any, problem: Problem) -> Array | None:
    """A potential is only a hint, so one of the wrong kind is dropped."""
    fits = is_array(potential) and tuple(potential.shape) == problem.shape[1:]
    return potential if fits and namespace(potential).all(namespace(potential).isfinite(potential)) else None
