"""What differs in each column of the caller's table, and in how two columns go together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._transport.line import midpoint_levels
from ..._utils.memory import blocks
from ..._utils.words import number
from .encoding import MISSING, RARE, Feature, RareLevels
from .pool import common_values, standardised

MOST_NAMED = 24  # changed columns, in the text and in the picture alike
PAIRS_NAMED = 3
_STUCK = 12.0  # the squared z-score from which the share of one value has plainly changed
_SPIKE = 3  # times the rows of either neighbouring value. Whole degrees are common too, but so are their neighbours
_LEVELS = 1000  # quantiles at which two samples are compared
_LEAST_DEVIATION = 0.05  # of the pooled one, for a column that is constant within each sample
_PLAIN_CHANGE = 3  # standard errors between two correlations

ChangedPair = tuple[tuple[int, int], dict[str, Any]]  # its two features, and its row of `changed_pairs`


class Level(NamedTuple):
    """A level of a category, the gaps, or one value."""

    label: str
    shares: tuple[float, float]  # of the rows of X and of Y
    squared_z: float
    value: float | None = None


class ColumnComparison:
    """`pooled` holds the n rows of X above those of Y, with one column for each feature."""

    def __init__(
        self, pooled: np.ndarray, n: int, features: Sequence[Feature], rare: Sequence[RareLevels] = ()
    ) -> None:
        self._rare = {each.feature: each for each in rare}
        self._pooled = pooled
        self._in_x = np.arange(len(pooled)) < n
        self._features = features
        self._places: dict[int, list[int]] = defaultdict(list)
        for place, feature in enumerate(features):
            self._places[feature.column].append(place)
        self._gap_marks = {each.column: place for place, each in enumerate(features) if each.level == MISSING}

    def rows(self, pvalues: np.ndarray) -> list[dict[str, Any]]:
        """One for each column of the table, about the feature of it that differs most."""
        effects = self._effects()

        def rank(place: int) -> tuple[float, ...]:
            return pvalues[place], -round(abs(effects[place]), 4), -effects[place]

        strongest = (min(own, key=rank) for own in self._places.values())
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

    def places(self, column: int) -> list[int]:
        return self._places[column]

    def place_of_numbers(self, column: int) -> int | None:
        return next((place for place in self.places(column) if self._features[place].level is None), None)

    def feature_name(self, place: int) -> str:
        return self._features[place].label

    def known_values(self, place: int) -> list[np.ndarray]:
        """Those of X, and those of Y."""
        return [both[:, 0] for both in self.known_pairs(place, place)]

    def known_pairs(self, left: int, right: int) -> list[np.ndarray]:
        is_known = self._is_known(left) & self._is_known(right)
        both = self._pooled[:, [left, right]].astype(float)
        return [both[side & is_known] for side in (self._in_x, ~self._in_x)]

    def levels(self, column: int) -> list[Level]:
        """All of them, the rare ones too, and the gaps."""
        found = []
        for place in self.places(column):
            label = self._features[place].level
            if place in self._rare:
                _, codes, labels = self._rare[place]
                counts = [np.bincount(codes[side] + 1, minlength=len(labels) + 1) for side in (self._in_x, ~self._in_x)]
                found += [self._level(*each) for each in zip(labels, counts[0][1:], counts[1][1:], strict=True)]
            elif label is not None:
                found.append(self.level_of(place, 1.0, label))
        return found

    def level_of(self, place: int, value: float, label: str) -> Level:
        """Its shares of the cells that are no gaps."""
        x, y = self.known_values(place)
        level = self._level(label, np.sum(x == value), np.sum(y == value), (len(x) or 1, len(y) or 1))
        return level._replace(value=value)

    def _level(self, label: str, in_x: int, in_y: int, sizes: tuple[int, int] | None = None) -> Level:
        n, m = sizes or (np.sum(self._in_x), np.sum(~self._in_x))
        share = (in_x + in_y) / (n + m)
        squared_z = (in_x / n - in_y / m) ** 2 / (share * (1 - share) * (1 / n + 1 / m) or 1.0)
        return Level(label, (float(in_x / n), float(in_y / m)), float(squared_z))

    def stuck_value(self, place: int) -> Level | None:
        """A value that is far commoner than those next to it, and whose share has changed plainly."""
        known = self._pooled[self._is_known(place), place]
        values, counts = np.unique(known, return_counts=True)
        gaps = np.diff(values.astype(float))
        nearness = np.minimum(np.median(gaps) / gaps, 1) if len(gaps) else gaps  # a sentinel has no near neighbour
        neighbours = np.maximum(np.r_[0, nearness * counts[:-1]], np.r_[nearness * counts[1:], 0])
        spikes = np.intersect1d(common_values(known), values[counts > _SPIKE * neighbours])
        levels = (self.level_of(place, float(each), number(each)) for each in spikes)
        best = max(levels, key=lambda level: level.squared_z, default=None)
        return best if best and best.squared_z >= _STUCK else None

    def plainest_rare_levels(self, column: int, count: int) -> list[Level]:
        rare = {label for place in self.places(column) if place in self._rare for label in self._rare[place].labels}
        levels = (each for each in self.levels(column) if each.label in rare)
        return sorted(levels, key=lambda each: -each.squared_z)[:count]

    def in_columns(self, columns: Sequence[int]) -> np.ndarray:
        """The pooled rows in those columns, with a mark for a value that sticks, and for whose a rare level is."""
        places = [place for column in columns for place in self.places(column)]
        extra = []
        for place in (place for column in columns[:MOST_NAMED] for place in self.places(column)):
            stuck = self.stuck_value(place) if self._features[place].level is None else None
            if stuck:
                extra.append(self._pooled[:, place] == stuck.value)
            if place in self._rare:
                codes = self._rare[place].codes + 1
                excess = np.bincount(codes, self._in_x - self._in_x.mean()) / np.bincount(codes).clip(1) ** 0.5
                extra.append(np.where(codes > 0, excess[codes], 0))
        return np.column_stack([self._pooled[:, places], *extra])

    def cell(self, column: int, row: int) -> str:
        """The cell of a pooled row, for a reader."""
        for place in reversed(self.places(column)):  # the mark of a gap comes last
            level, value = self._features[place].level, self._pooled[row, place]
            if level is None:
                return number(value)
            if value and level == RARE and place in self._rare:
                return self._rare[place].labels[self._rare[place].codes[row]]
            if value:
                return level
        return MISSING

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

    def changed_pairs(self, candidates: Iterable[tuple[int, int, float]]) -> list[ChangedPair]:
        """The candidates whose rank correlation differs. A shift of both columns also raises the test's score."""
        found: dict[tuple[int, int], ChangedPair] = {}
        for left, right, pvalue in candidates:
            first, second = self._features[left], self._features[right]
            if first.column == second.column or (first.column, second.column) in found:
                continue
            x, y = self.known_pairs(left, right)
            if any(len(each) < 4 or (each == each[0]).all(axis=0).any() for each in (x, y)):
                continue
            correlations = np.array([_rank_correlation(x), _rank_correlation(y)])
            change = np.ptp(np.arctanh(correlations.clip(-0.999, 0.999)))  # Fisher's z
            if change > _PLAIN_CHANGE * (1 / (len(x) - 3) + 1 / (len(y) - 3)) ** 0.5:
                row = {
                    "names": (first.name, second.name),
                    "levels": (first.level, second.level),
                    "pvalue": pvalue,
                    "x_correlation": correlations[0].item(),
                    "y_correlation": correlations[1].item(),
                }
                found[first.column, second.column] = (left, right), row
        return sorted(found.values(), key=lambda each: -abs(each[1]["y_correlation"] - each[1]["x_correlation"]))


def _quantiles(points: np.ndarray) -> np.ndarray:
    return np.sort(points, axis=0)[(midpoint_levels(_LEVELS) * len(points)).astype(int)].astype(float)


def _rank_correlation(two_columns: np.ndarray) -> float:
    from scipy.stats import rankdata

    return float(np.corrcoef(rankdata(two_columns, axis=0).T)[0, 1])


def plainness(row: dict[str, Any]) -> tuple[float, float]:
    """The key that sorts the plainest change first."""
    return row["pvalue"], -abs(row["effect"])
