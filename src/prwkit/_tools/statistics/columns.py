"""What differs in each column of the caller's table, and in how two columns go together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._transport.line import midpoint_levels
from ..._utils.memory import blocks
from .encoding import MISSING, Feature
from .pool import standardised

_LEVELS = 1000  # quantiles at which two samples are compared
_LEAST_DEVIATION = 0.05  # of the pooled one, for a column that is constant within each sample
_PLAIN_CHANGE = 3  # standard errors between two correlations


class ColumnComparison:
    """`pooled` holds the n rows of X above those of Y, with one column for each feature."""

    def __init__(self, pooled: np.ndarray, n: int, features: Sequence[Feature]) -> None:
        self._pooled = pooled
        self._in_x = np.arange(len(pooled)) < n
        self._features = features
        self._gap_marks = {each.column: place for place, each in enumerate(features) if each.level == MISSING}

    def rows(self, pvalues: np.ndarray) -> list[dict[str, Any]]:
        """One for each column of the table, about the feature of it that differs most."""
        effects = self._effects()
        places = defaultdict(list)
        for place, feature in enumerate(self._features):
            places[feature.column].append(place)

        def rank(place: int) -> tuple[float, ...]:
            return pvalues[place], -round(abs(effects[place]), 4), -effects[place]

        strongest = (min(own, key=rank) for own in places.values())
        return [self._row(place, float(pvalues[place]), float(effects[place])) for place in strongest]

    def _row(self, place: int, pvalue: float, effect: float) -> dict[str, Any]:
        feature = self._features[place]
        row: dict[str, Any] = {"name": feature.name, "pvalue": pvalue, "effect": effect, "level": feature.level}
        is_known = self._is_known(place)
        for sample, side in (("x", self._in_x), ("y", ~self._in_x)):
            values = self._pooled[side & is_known, place].astype(float)
            peak = np.abs(values).max(initial=0) or 1.0  # so that the squares stay in range
            row[f"{sample}_mean"] = float(values.mean()) if len(values) else None
            row[f"{sample}_deviation"] = float(peak * (values / peak).std()) if len(values) else None
        return row

    def _is_known(self, place: int) -> np.ndarray:
        """False where a number only fills a gap."""
        feature = self._features[place]
        if feature.level is None and feature.column in self._gap_marks:
            return self._pooled[:, self._gap_marks[feature.column]] == 0
        return np.ones(len(self._pooled), dtype=bool)

    def _effects(self) -> np.ndarray:
        """W₁ between the samples, in deviations within a sample. Its sign is the shift's or the widening's."""
        effects = np.empty(self._pooled.shape[1])
        for part in blocks(len(effects), len(self._pooled) + _LEVELS):
            points, _ = standardised(self._pooled[:, part])
            x, y = (_quantiles(points[side]) for side in (self._in_x, ~self._in_x))
            shift = y.mean(axis=0) - x.mean(axis=0)
            widening = y.std(axis=0) - x.std(axis=0)
            is_mark = [feature.level is not None for feature in self._features[part]]
            sign = np.where(np.where(is_mark | (abs(shift) >= abs(widening)), shift, widening) < 0, -1, 1)
            within = np.sqrt((x.var(axis=0) + y.var(axis=0)) / 2).clip(_LEAST_DEVIATION)
            effects[part] = sign * np.mean(np.abs(y - x), axis=0) / within
        return effects

    def changed_pairs(self, candidates: Iterable[tuple[int, int, float]]) -> list[dict[str, Any]]:
        """The candidates whose rank correlation differs. A shift of both columns also raises the test's score."""
        found: dict[tuple[int, int], dict[str, Any]] = {}
        for left, right, pvalue in candidates:
            first, second = self._features[left], self._features[right]
            if first.column == second.column or (first.column, second.column) in found:
                continue
            is_known = self._is_known(left) & self._is_known(right)
            x, y = (self._pooled[:, [left, right]][side & is_known] for side in (self._in_x, ~self._in_x))
            if any(len(each) < 4 or (each == each[0]).all(axis=0).any() for each in (x, y)):
                continue
            correlations = np.array([_rank_correlation(x), _rank_correlation(y)])
            change = np.ptp(np.arctanh(correlations.clip(-0.999, 0.999)))  # Fisher's z
            if change > _PLAIN_CHANGE * (1 / (len(x) - 3) + 1 / (len(y) - 3)) ** 0.5:
                found[first.column, second.column] = {
                    "names": (first.name, second.name),
                    "pvalue": pvalue,
                    "x_correlation": float(correlations[0]),
                    "y_correlation": float(correlations[1]),
                }
        return list(found.values())


def _quantiles(points: np.ndarray) -> np.ndarray:
    return np.sort(points, axis=0)[(midpoint_levels(_LEVELS) * len(points)).astype(int)].astype(float)


def _rank_correlation(two_columns: np.ndarray) -> float:
    from scipy.stats import rankdata

    return float(np.corrcoef(rankdata(two_columns, axis=0).T)[0, 1])


def ranked(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(rows, key=lambda row: (row["pvalue"], -abs(row["effect"])))
