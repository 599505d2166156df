"""The test on all the points. Whatever uses the labels is redone for each permutation, so its level is exact."""

from __future__ import annotations

import numpy as np

from .._base._backend import Array, asarray_like, cast, eye, indices_like, to_host
from .._bracket._evaluation import exact_coupling
from .._core._problem import Problem
from .._core._validation import Measures
from ..initializers._lines import frames
from ._scores import Scorer

# Of the level, for each score. A shift gets the most, since its evidence grows the slowest.
_SHARES = np.array([0.7, 0.1, 0.1, 0.1])
_TIE = 1e-6  # of a score; one of them is computed in float32


def whole_test(
    measures: Measures, problem: Problem, k: int, n_permutations: int, rng: np.random.Generator, progress: bool
) -> tuple[float, str, Array]:
    """The p-value, the kind of difference that weighs most, and a subspace whose first column shows it."""
    from tqdm.auto import tqdm

    xp, (n, m), wide = problem.xp, problem.shape, measures.a.dtype
    # Shuffled, and centred and scaled as one, the rows keep no trace of their labels.
    order = rng.permutation(n + m)
    pooled = xp.take(
        xp.concat([cast(measures.X, wide), cast(measures.Y, wide)]), indices_like(order, measures.a), axis=0
    )
    pooled -= xp.mean(pooled, axis=0)
    pooled /= max(float(xp.max(pooled)), -float(xp.min(pooled))) or 1.0
    score = Scorer(pooled, n, rng)
    observed = score(order < n)
    rounds = tqdm(range(n_permutations), desc="test", unit=" permutations", disable=not progress)
    scores = np.array([observed.scores, *(score(rng.permutation(n + m) < n).scores for _ in rounds)])
    evidence = np.column_stack([_log_pvalues(column) for column in scores.T]) - np.log(_SHARES)
    statistics = evidence.min(axis=1)
    pvalue = float(np.mean(statistics <= statistics[0] + _TIE))
    worth = asarray_like(evidence[0].max() + 1 - evidence[0], pooled)
    U = next(frames(observed.lines, worth, k, eye(problem.d, pooled, k)))
    return pvalue, "mean" if evidence[0].argmin() == 0 else _kind(problem, U[:, :1]), U


def _log_pvalues(scores: np.ndarray) -> np.ndarray:
    """Of each score among them all: its rank, blended at the top with an exponential tail.

    By rank alone, the largest of each score would tie, however far one of them stood out.
    """
    ordered, slack = np.sort(scores), _TIE * scores + 1e-20
    by_rank = np.log(1 - np.searchsorted(ordered, scores - slack) / len(scores))
    middle, high = np.quantile(scores, [0.5, 0.9])
    if high - middle <= _TIE * high + 1e-20:
        return by_rank
    by_tail = np.log(0.1) - (scores - high) * np.log(5) / (high - middle)
    return np.where(scores > high, (by_rank + by_tail) / 2, by_rank)


def _kind(problem: Problem, line: Array) -> str:
    """The cost along a line is that of the means, plus that of the deviations, plus a rest that is due to shape."""
    clouds = problem.project(line)
    spread = float(np.std(to_host(clouds.x)) - np.std(to_host(clouds.y))) ** 2
    parts = {"mean": problem.shift_cost(line), "spread": spread, "shape": exact_coupling(clouds).objective - spread}
    return max(parts, key=parts.__getitem__)
