"""Cross-fitting: learn a subspace without some rows, and measure the cost along it on those rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from ..._distances.batch.chunks import solve_in_chunks
from ..._distances.batch.lines import Schedule
from ..._distances.many_pairs import MOST_POINTS, is_default_line_search
from ..._distances.prw import prw
from ..._transport.clouds import ProjectedClouds
from ..._transport.line import stacked_line_costs
from ..._utils.backend import full
from ..._utils.memory import blocks
from ..._utils.threads import single_threaded
from ..._utils.warnings import mute_unconverged
from ...inner.exact._dispatch import exact_coupling
from ...methods import Search, Tuning
from .other_lines import relative_subspaces
from .relabel import Design

_RELABELLINGS = 12  # of each fold. They add a twelfth to the variance within one law
_EXACT_ROWS = 1000  # of each sample, in one exact solve for k > 1
_MOST_STACKED = 2**24  # entries of all the training sets, which a batch holds at once
_INNER_FOLDS = 4  # of the training rows. One of them chooses among the kinds of subspace
_FEWEST_TO_CHOOSE = 24  # training rows of each sample
_CLEAR = 4.0  # deviations of the relabellings' costs, by which another subspace must show a difference
_SAME = 0.5  # the mean squared cosine from which the search has found that subspace itself
_BETTER = 1.5  # times the search's excess, which it must pass. A close choice would cost more in noise than it gains
# More starts and finer steps mostly fit the noise of the training rows.
_SHORT_SEARCH = Tuning(stacked_starts=8, few_points=0, rounds=(2, 2, 3, 5), final_steps=5)


class Fold(NamedTuple):
    points: np.ndarray  # the held-out rows, projected
    design: Design
    cost: float
    null: np.ndarray  # the same cost for each relabelling

    @property
    def excess(self) -> float:
        """Its expectation is exactly 0 within one law, since the subspace has not seen these rows."""
        return self.cost - float(self.null.mean())


def cross_fit(
    pooled: np.ndarray,
    design: Design,
    held_out: Sequence[np.ndarray],
    rng: np.random.Generator,
    n_jobs: int | None,
    options: dict[str, Any],
    offers_others: bool = False,
) -> list[Fold]:
    """One fold for each mask of `held_out`. `options` are for `prw`.

    With `offers_others`, a subspace that is relative to the variance may take the place of the search's.
    """
    from joblib import Parallel, delayed

    training = [[np.flatnonzero(side & ~held) for side in (design.first, ~design.first)] for held in held_out]
    is_small = len(pooled) <= MOST_POINTS and len(training) * pooled.size <= _MOST_STACKED
    is_default = is_default_line_search(options)
    lines = _lines(pooled, training, rng) if is_default and is_small else [None] * len(training)
    if is_default:
        options = options | {"method": Search(tuning=_SHORT_SEARCH)}

    def search(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        with mute_unconverged():  # any subspace gives a valid estimate from below
            return prw(x, y, seed=rng, **options).U

    def fit(place: int, rng: np.random.Generator) -> Fold:
        U = lines[place]
        if U is None:
            U = search(pooled[training[place][0]], pooled[training[place][1]], rng)
        held = held_out[place]
        if offers_others:
            U = _best_of_several(U, pooled[~held], design.take(~held), search, rng.spawn(1)[0])
        return _measure_on(held, pooled, design, U, rng)

    tasks = (delayed(fit)(*each) for each in enumerate(rng.spawn(len(training))))
    with single_threaded() if n_jobs else nullcontext():  # or each job's solver would start threads of its own
        return Parallel(n_jobs or 1, backend="threading")(tasks)


def _best_of_several(
    U: np.ndarray, pooled: np.ndarray, design: Design, search: Callable[..., np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """The search's U, unless another kind of subspace does clearly better on rows held out of these training rows."""
    if min(design.counts) < _FEWEST_TO_CHOOSE:
        return U
    k = U.shape[1]
    held = design.folds(_INNER_FOLDS, rng) == 0
    x, y = (pooled[side & ~held] for side in (design.first, ~design.first))
    subspaces = relative_subspaces(x, y, k, rng)
    others = [_measure_on(held, pooled, design, each, rng) for each in subspaces]
    kind = max(range(len(others)), key=lambda kind: others[kind].excess, default=None)
    if kind is None or others[kind].excess <= _CLEAR * others[kind].null.std():
        return U
    if np.sum((U.T @ subspaces[kind]) ** 2) > _SAME * k:
        return U
    own = _measure_on(held, pooled, design, search(x, y, rng), rng)
    if others[kind].excess <= _BETTER * (own.excess - own.null.std()):  # a wide direction can do well by luck
        return U
    refitted = relative_subspaces(pooled[design.first], pooled[~design.first], k, rng)
    return refitted[kind] if kind < len(refitted) else U


def _measure_on(held: np.ndarray, pooled: np.ndarray, design: Design, U: np.ndarray, rng: np.random.Generator) -> Fold:
    rows = np.flatnonzero(held)[affordable_rows(design.take(held), U.shape[1], rng)]
    return _measure(projected(pooled[rows], U), design.take(rows), rng)


def _lines(pooled: np.ndarray, training: list[list[np.ndarray]], rng: np.random.Generator) -> list[np.ndarray | None]:
    """The best line of each training set, all as one batch. None where it finds none."""
    stacks = []
    for sets in zip(*training, strict=True):
        size = min(map(len, sets))
        stacks.append(pooled[np.array([rng.permutation(rows)[:size] for rows in sets])].astype(float, copy=False))
    seed = int(rng.integers(2**32))
    found = solve_in_chunks((*stacks, None, None, None), Schedule(tuning=_SHORT_SEARCH), seed)
    return [line[:, None] if value > 0 else None for line, value in zip(found.line, found.value, strict=True)]


def _measure(points: np.ndarray, design: Design, rng: np.random.Generator) -> Fold:
    marks = np.vstack([design.first, design.relabellings(_RELABELLINGS, rng)])
    if points.shape[1] == 1 and np.ptp(marks.sum(axis=1)) == 0:  # equal sizes, so they are one stack
        on_line = np.broadcast_to(points[:, 0], marks.shape)
        x, y = (on_line[side].reshape(len(marks), -1) for side in (marks, ~marks))
        costs = stacked_line_costs(x, y, None, None)[0]
    else:
        costs = np.array([exact_coupling(split(points, first)).objective for first in marks])
    return Fold(points, design, float(costs[0]), costs[1:])


def projected(rows: np.ndarray, U: np.ndarray) -> np.ndarray:
    origin = rows[0].astype(float)
    return np.concatenate([(rows[part] - origin) @ U for part in blocks(*rows.shape)])


def split(points: np.ndarray, first: np.ndarray) -> ProjectedClouds:
    x, y = points[first], points[~first]
    return ProjectedClouds(x, y, full(len(x), 1 / len(x), x), full(len(y), 1 / len(y), y))


def affordable_rows(design: Design, k: int, rng: np.random.Generator) -> np.ndarray:
    """All rows, or a random choice from each sample if exact transport between them would be slow."""
    if design.pair is not None and k > 1:  # both rows of a pair, or neither
        places = rng.permutation(design.first.sum())[:_EXACT_ROWS]
        return np.concatenate([np.flatnonzero(side)[places] for side in (design.first, ~design.first)])
    sides = (rng.permutation(np.flatnonzero(side)) for side in (design.first, ~design.first))
    return np.concatenate([rows[: None if k == 1 else _EXACT_ROWS] for rows in sides])
