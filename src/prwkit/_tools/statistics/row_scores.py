"""How unusual each row is for the other sample: by its neighbours, and by distance for a lone far row."""

from __future__ import annotations

import numpy as np

from ..._transport.copies import nearest
from ..._utils.memory import blocks
from .pool import neighbours, standardised
from .relabel import Design

ROW_NEIGHBOURS = 15
_CLEARLY = 0.2  # of the way from chance to a full parting: a lead that chance seldom gives
_REFERENCE_ROWS = 2048  # of the other sample, among which the nearest is sought
_ORDINARY = 0.95  # the quantile of that sample's own gaps, up to which a gap is no sign of anything
_FARTHEST = 1e6  # deviations; more would round every score to 1
_TIE_BREAK = 0.01  # the part of a score that ranks rows whose neighbours all come from their own sample


def row_scores(
    pooled: np.ndarray, near: np.ndarray | None, flagged: np.ndarray | None, design: Design, rng: np.random.Generator
) -> tuple[tuple[np.ndarray, np.ndarray], bool]:
    """Those of X and of Y, and whether they are in the `flagged` columns alone.

    They are, unless the samples part clearly better in all columns. A new cluster among embeddings does so, of which
    a few flagged columns show only a trace. `near` are the neighbours in all columns, if the test has them.
    """
    order = rng.permutation(len(pooled))  # so that ties between neighbours favour neither sample
    labellings = [design.first, *design.relabellings(4, rng)]

    def neighbours_in(columns: np.ndarray) -> np.ndarray:
        return order[neighbours(standardised(columns[order])[0], design.unit[order], ROW_NEIGHBOURS)][np.argsort(order)]

    def scores_by(near: np.ndarray) -> tuple[np.ndarray, float]:
        """Also how far the highest are on the way from those of random labels to 1."""
        scores, *by_chance = (by_neighbours(near, first) for first in labellings)
        top, *tops = (np.sort(each)[-ROW_NEIGHBOURS:].mean() for each in (scores, *by_chance))
        return scores, float((top - np.mean(tops)) / max(1 - np.mean(tops), _CLEARLY))

    n = int(design.first.sum())
    in_all, parting_in_all = scores_by(neighbours_in(pooled) if near is None else near)
    if flagged is not None:
        in_flagged, parting = scores_by(neighbours_in(flagged))
        if parting >= parting_in_all - _CLEARLY:
            return _with_distances(in_flagged, flagged, n), True
    return _with_distances(in_all, pooled, n), False


def by_neighbours(near: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The share of a row's own sample among its neighbours and theirs, less that sample's share of all rows.

    It is scaled to end at 1. The second ring favours rows that come in clusters.
    """
    around = first[near].mean(axis=1)
    excess = (around + around[near].mean(axis=1)) / 2 - first.mean()
    return np.where(first, excess / (1 - first.mean()), -excess / first.mean())


def _with_distances(scores: np.ndarray, pooled: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The scores of X and of Y. A row that is r > 1 ordinary gaps from the other sample comes r² times nearer to 1."""
    points = _in_deviations(pooled)
    ratios = np.r_[_gap_ratios(points[:n], points[n:]), _gap_ratios(points[n:], points[:n])]
    shortfall = 1 - scores * (1 - _TIE_BREAK / (1 + ratios))
    scores = 1 - shortfall / np.maximum(ratios, 1) ** 2
    return scores[:n], scores[n:]


def _in_deviations(pooled: np.ndarray) -> np.ndarray:
    """Unlike `standardised`, this does not clip outliers."""
    points, deviations = standardised(pooled)
    centre = pooled[np.argmin(np.einsum("ij,ij->i", points, points))].astype(float)
    units = np.where(deviations > 0, deviations, np.inf)
    for rows in blocks(*pooled.shape):
        with np.errstate(over="ignore"):
            points[rows] = ((pooled[rows] - centre) / units).clip(-_FARTHEST, _FARTHEST)
    return points


def _gap_ratios(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Each point's distance to the nearest of the others, in ordinary gaps between those. A gap is at least 1."""
    others = np.unique(others[:: -(-len(others) // _REFERENCE_ROWS)], axis=0)
    ordinary = np.quantile(nearest(others, others).next_square, _ORDINARY, method="lower") if len(others) > 1 else 0.0
    return np.sqrt(nearest(points, others).square.astype(float).clip(0) / max(float(ordinary), 1.0))
