"""The test on all the rows. Whatever uses the labels is redone for each relabelling, so its level is exact.

Each score s gets a p-value pₛ among the relabellings. The statistic is Σ shareₛ / pₛ, a weighted harmonic mean turned
over, and it is itself ranked among the relabellings.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._transport.line import midpoint_levels
from ..._utils.spectral import fix_signs, unit_rows
from ...initializers._lines import subspaces_of
from .encoding import RareLevels
from .permutation import permutation_pvalue
from .pool import standardised
from .relabel import Design
from .scores import SHARES, Scorer, signed_weights

_TIE = 1e-4  # of a score, since it is computed in float32
_BATCH_ENTRIES = 2**24  # relabellings times rows
_KINDS = {"mean": "mean", "ridge": "mean", "radius": "spread", "pair": "spread", "neighbours": "shape"}


class Outcome(NamedTuple):
    pvalue: float
    kind: str
    U: np.ndarray
    feature_pvalues: np.ndarray
    tested_rows: int
    strongest: str = "mean"  # the score that weighed most
    pair_pvalues: tuple[tuple[int, int, float], ...] = ()  # the pairs of columns that stand out most
    other_pvalue: float | None = None  # under the design's alternative
    near: np.ndarray | None = None  # each row's nearest rows, if all rows were tested


def whole_test(
    pooled: np.ndarray,
    design: Design,
    k: int,
    n_permutations: int,
    rng: np.random.Generator,
    progress: bool = False,
    n_jobs: int | None = None,
    origins: np.ndarray | None = None,
    rare: Sequence[RareLevels] = (),
) -> Outcome:
    """`origins` gives each feature the column of the caller's table that it encodes."""
    d = pooled.shape[1]
    origins = np.arange(d) if origins is None else origins
    alternative = design.alternative
    order = design.comparable_rows(rng)
    order = order[rng.permutation(len(order))]  # shuffled, the rows keep no trace of their labels
    design = design.take(order)
    points, deviations = standardised(pooled[order])
    varies = deviations > 0
    if not varies.any():
        return Outcome(1.0, "mean", np.eye(d, k), np.ones(d), len(order))

    codes = {int(varies[:feature].sum()): own[order] for feature, own, _ in rare if varies[feature]}
    scorer = Scorer(points if varies.all() else points[:, varies], origins[varies], codes, design.unit, rng)
    scores = _score_all(scorer, design, n_permutations, rng, progress, n_jobs)
    evidence = {name: np.log(share) - _log_pvalues(scores[name]) for name, share in SHARES.items()}
    statistics = np.logaddexp.reduce(list(evidence.values()))
    pvalue = float(permutation_pvalue(statistics[0], statistics[1:], tie=10 * _TIE))

    # A column is ranked against each relabelling's best, which allows for their number (Westfall and Young 1993).
    column_scores = scorer.columns(signed_weights(design.first[None]))[0]
    feature_pvalues = np.ones(d)
    feature_pvalues[varies] = permutation_pvalue(column_scores, scores["column"][1:], tie=_tie(column_scores))

    observed = {name: each[0] for name, each in evidence.items()}
    strongest = max(observed, key=observed.__getitem__)
    lines = scorer.lines(design.first)
    kind = _KINDS.get(strongest) or _kind(scorer.points @ lines[strongest], design.first)
    U = _subspace(lines, observed, deviations, k)
    left, right, pair_scores = scorer.top_pairs(design.first)
    pair_pvalues = permutation_pvalue(pair_scores, scores["pair"][1:], tie=_tie(pair_scores))
    columns = np.flatnonzero(varies)
    pairs = zip(columns[left].tolist(), columns[right].tolist(), pair_pvalues.tolist(), strict=True)
    other_pvalue = None
    if alternative is not None:
        other_pvalue = whole_test(pooled, alternative, k, n_permutations, rng, progress, n_jobs, origins, rare).pvalue
    near = order[scorer.near][np.argsort(order)] if len(order) == len(pooled) else None
    return Outcome(pvalue, kind, U, feature_pvalues, len(order), strongest, tuple(pairs), other_pvalue, near)


def _score_all(
    scorer: Scorer, design: Design, count: int, rng: np.random.Generator, progress: bool, n_jobs: int | None
) -> dict[str, np.ndarray]:
    """Each score of the true labels, and then of `count` relabellings."""
    from joblib import Parallel, delayed
    from tqdm.auto import tqdm

    step = min(max(_BATCH_ENTRIES // len(design.first), 16), 250)
    found = []

    def batch(begin: int) -> np.ndarray:
        marks = design.relabellings(min(step, count + 1 - begin), rng)
        if begin == 0:
            marks[0] = design.first
        return marks

    tasks = (delayed(scorer)(batch(begin)) for begin in range(0, count + 1, step))
    with tqdm(desc="test", unit=" relabellings", total=count + 1, disable=not progress) as bar:
        for scores in Parallel(n_jobs, backend="threading", return_as="generator")(tasks):
            found.append(scores)
            bar.update(len(scores["mean"]))
    return {name: np.concatenate([each[name] for each in found], dtype=float) for name in SHARES}


def _subspace(lines: dict[str, np.ndarray], evidence: dict[str, float], deviations: np.ndarray, k: int) -> np.ndarray:
    """The directions of the k strongest scores, in the data's units. Plain columns make up for any that repeat."""
    d = len(deviations)
    varies = deviations > 0
    directions = np.zeros((len(SHARES), d))
    directions[:, varies] = np.array([lines[name] for name in SHARES]) * (deviations[varies].min() / deviations[varies])
    directions /= np.abs(directions).max(axis=1, keepdims=True) + 1e-300
    varying_first = np.argsort(~varies, kind="stable")
    filler = (np.arange(d)[:, None] == varying_first[:k]).astype(float)
    worth = np.array([evidence[name] + 1 for name in SHARES])
    return fix_signs(next(subspaces_of(unit_rows(directions), worth, k, filler)))


def _tie(scores: np.ndarray) -> np.ndarray:
    return _TIE * (np.abs(scores) + 0.01)


def _log_pvalues(scores: np.ndarray) -> np.ndarray:
    """Of each score among them all: its rank, and at the top an exponential tail through the 50% and 90% points.

    By rank alone, the largest of each score would tie, however far one of them stood out.
    """
    n_lower = np.searchsorted(np.sort(scores), scores - _tie(scores))
    by_rank = np.log(1 - n_lower / len(scores))
    middle, high = np.quantile(scores, [0.5, 0.9])
    if high - middle <= 100 * _tie(high):
        return by_rank
    by_tail = np.log(0.1) - (scores - high) * np.log(0.5 / 0.1) / (high - middle)
    return np.where(scores > high + _tie(high), by_tail, by_rank)


def _kind(values: np.ndarray, first: np.ndarray) -> str:
    """The cost along a line is that of the means, plus that of the deviations, plus a rest that is due to shape."""
    x, y = (np.quantile(side, midpoint_levels(1000)) for side in (values[first], values[~first]))
    mean = (x.mean() - y.mean()) ** 2
    spread = (x.std() - y.std()) ** 2
    parts = {"mean": mean, "spread": spread, "shape": np.mean((x - y) ** 2) - mean - spread}
    return max(parts, key=parts.__getitem__)
