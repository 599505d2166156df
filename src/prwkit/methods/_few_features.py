"""The search over subspaces that use only a few columns: max f(U), with at most `count` rows of U not zero.

It is a greedy pursuit of prwkit's own, in time linear in the number of columns:

    for each first ranking of the columns:
        until the value stops rising:
            solve on a shortlist of the 2 · count best columns
            keep the `count` on which that U is heaviest, and solve on those
            rank the others by the size of the gradient's rows
    search the best choice in full
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._transport.columns import costliest_columns, summed_variances
from .._utils.backend import Array, cast, indices_like, to_host
from .._utils.memory import blocks
from ..engine import Function, Run, TransportFunction
from ..engine._objective import FunctionObjective
from ..inner import Debiased, NetworkSimplex, Quantized, Sorted1D
from ..interfaces import Candidate, InnerOTSolver, Method, Problem
from ..retractions import Polar
from ._columns import Columns, search_varying
from .search._search import START_WON, Search

_SAMPLE = 20_000  # points of each cloud, on which the columns are chosen
_ROUNDS = 4  # of refilling a shortlist
_PAIRED = 4000  # the widest columns, among which changed correlations are sought; that takes time in their square
_EXACT_PAIRS = 1_000_000  # of points, up to which exact transport judges a choice of columns


class _Choice(NamedTuple):
    value: float
    columns: np.ndarray
    found: Candidate
    gains: np.ndarray  # how steeply each other column would raise the value


class ColumnChooser:
    """Chooses `count` columns. `solve_on` gives the best subspace on some columns, and `referee` judges it."""

    def __init__(self, referee: Function, solve_on: Callable[[np.ndarray], Candidate], count: int, run: Run) -> None:
        self._referee = FunctionObjective(referee, Polar())
        self._solve_on = solve_on
        self._count = count
        self._run = run
        self._choices: dict[bytes, _Choice] = {}

    @property
    def best(self) -> _Choice:
        return max(self._choices.values(), key=lambda choice: choice.value)

    def pursue(self, worth: np.ndarray) -> None:
        """Improve the choice that a first ranking of the columns gives."""
        self._judge(_top(worth, self._count))
        reached = -np.inf
        for _ in range(_ROUNDS):
            if self._run.interrupted:
                return
            shortlist = _top(worth, 2 * self._count)
            weights = row_sizes(self._solve_on(shortlist).U)[shortlist]
            choice = self._judge(shortlist[_top(weights, self._count)])
            if choice.value <= reached:
                return
            reached = choice.value
            worth = choice.gains.copy()
            worth[choice.columns] = np.inf

    def _judge(self, columns: np.ndarray) -> _Choice:
        key = columns.tobytes()
        if key not in self._choices:
            found = self._solve_on(columns)
            point = self._referee.evaluate(found.U)
            self._choices[key] = _Choice(point.value, columns, found, gains=row_sizes(point.gradient))
        return self._choices[key]


def search_few(method: Method, problem: Problem, k: int, count: int, run: Run) -> list[Candidate]:
    """Candidates that use at most `count` columns."""
    sample = run.sample(problem, _SAMPLE)
    quick_run = _without_init(run, n_starts=1)

    def solve_on(columns: np.ndarray) -> Candidate:
        return _search_on(columns, method, sample, k, quick_run)[0]

    chooser = ColumnChooser(TransportFunction(sample, _referee_solver(sample, k)), solve_on, count, run)
    if run.init is not None:
        chooser.pursue(row_sizes(run.init))
    chooser.pursue(_ranks_alone(sample, 2 * count))
    chooser.pursue(_costs_in_pairs(sample))

    candidates = []
    if not run.interrupted:
        only_init = run.init is not None and run.n_starts == 1  # then the method chooses its own number
        final_run = _without_init(run, n_starts=None if only_init else run.n_starts)
        candidates += _search_on(chooser.best.columns, method, problem, k, final_run)
    candidates.append(replace(chooser.best.found, potential=None))  # which was at the sample's points

    # The default is never worse than a start that keeps to the limit.
    if isinstance(method, Search) and run.init is not None and np.count_nonzero(row_sizes(run.init) > 1e-24) <= count:
        columns = Columns(problem, _top(row_sizes(run.init), count))
        candidates.append(Candidate(columns.lift(columns.restrict(run.init)), candidates[0].stop.with_note(START_WON)))
    return candidates


def _top(worth: np.ndarray, count: int) -> np.ndarray:
    return np.sort(np.argsort(-worth, kind="stable")[:count])


def _without_init(run: Run, n_starts: int | None) -> Run:
    other = copy.copy(run)
    other.init = None
    other.n_starts = n_starts
    return other


def _referee_solver(sample: Problem, k: int) -> InnerOTSolver:
    if k == 1:
        return Sorted1D()
    return NetworkSimplex() if math.prod(sample.shape) <= _EXACT_PAIRS else Debiased(Quantized())


def _search_on(chosen: np.ndarray, method: Method, problem: Problem, k: int, run: Run) -> list[Candidate]:
    columns = Columns(problem, chosen)
    found = search_varying(method, columns.problem, k, run.within(columns.restrict, columns.lift))
    return [replace(each, U=columns.lift(each.U)) for each in found]


def row_sizes(matrix: Array) -> np.ndarray:
    return np.sum(to_host(matrix).astype(float) ** 2, axis=1)


def _ranks_alone(problem: Problem, count: int) -> np.ndarray:
    """The worth of each column by itself: `count` for the costliest, down to 1, and 0 for the rest."""
    costliest = costliest_columns(problem._as_stored, problem.shift, min(count, problem.d))
    worth = np.zeros(problem.d)
    worth[costliest] = count - np.arange(len(costliest))
    return worth


def _costs_in_pairs(problem: Problem) -> np.ndarray:
    """About the most that each column i costs together with another, j, through a change in their covariance.

    To second order, the Bures distance gives that change the cost (Aᵢⱼ − Bᵢⱼ)² / (varianceᵢ + varianceⱼ).
    """
    variances = summed_variances(problem._as_stored)
    widest = _top(variances, _PAIRED)
    variances = variances[widest]

    def weighted(cloud: Array, weights: Array) -> Array:
        return cast(weights**0.5, cloud.dtype)[:, None] * problem.xp.take(cloud, indices_like(widest, cloud), axis=1)

    x = weighted(problem.X, problem.a)
    y = weighted(problem.Y, problem.b)
    costs = np.zeros(problem.d)
    for part in blocks(len(widest), len(widest) // 4):
        change = to_host(x[:, part].T @ x - y[:, part].T @ y).astype(float)
        np.fill_diagonal(change[:, part], 0)
        costs[widest[part]] = np.max(change**2 / (variances[part, None] + variances + 1e-300), axis=1)
    return costs
