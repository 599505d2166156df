"""Searches on some of the columns: those that vary, since a constant one can only distract a method."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._utils.backend import Array, cast, indices_like, to_host
from ..engine import Run
from ..engine._candidates import checked_candidates
from ..interfaces import Candidate, Method, Problem
from ..interfaces._part import relies_on_columns
from ..stiefel import orthonormalize
from .search import Search


class Columns:
    """A problem on some of its columns, and the maps of a U there and back."""

    def __init__(self, problem: Problem, chosen: np.ndarray) -> None:
        self._xp = problem.xp
        self._chosen = indices_like(chosen, problem.a)
        places = np.full(problem.d, -1)  # of each column among the chosen
        places[chosen] = np.arange(len(chosen))
        self._places = indices_like(places.clip(0), problem.a)
        self._is_chosen = indices_like((places >= 0).astype(int), problem.a)
        shift = self._xp.take(problem.shift, self._chosen)
        self.problem = Problem(self.take(problem.X), self.take(problem.Y), problem.a, problem.b, shift)

    def take(self, cloud: Array) -> Array:
        return self._xp.take(cloud, self._chosen, axis=1)

    def restrict(self, U: Array) -> Array:
        return orthonormalize(self._xp.take(U, self._chosen, axis=0))

    def lift(self, U: Array) -> Array:
        rows = self._xp.take(U, self._places, axis=0)
        return rows * cast(self._is_chosen, U.dtype)[:, None] + 0.0  # adding 0 turns −0 into 0


def varying_columns(problem: Problem, k: int) -> np.ndarray:
    """The columns that are not one constant in both clouds, and as many others as k needs."""
    xp = problem.xp
    varies = problem.shift != 0
    for cloud in (problem.X, problem.Y):
        varies = varies | (xp.max(cloud, axis=0) > xp.min(cloud, axis=0))
    varies = to_host(varies)
    varying_first = np.argsort(~varies, kind="stable")
    return np.sort(varying_first[: max(varies.sum(), k)])


def search_varying(method: Method, problem: Problem, k: int, run: Run) -> list[Candidate]:
    """What the method finds, with no weight on a constant column. Taking that weight off never lowers a cost.

    It would move a caller's own start, though, so only the default does it then.
    """
    chosen = varying_columns(problem, k)
    has_own_start = run.init is not None or relies_on_columns(run.initializer)
    if len(chosen) == problem.d or (has_own_start and not isinstance(method, Search)):
        return checked_candidates(method, problem, k, run)
    columns = Columns(problem, chosen)
    if relies_on_columns((method, run.initializer)):
        found = [replace(each, U=columns.restrict(each.U)) for each in checked_candidates(method, problem, k, run)]
    else:
        found = checked_candidates(method, columns.problem, k, run.within(columns.restrict, columns.lift))
    return [replace(each, U=columns.lift(each.U)) for each in found]
