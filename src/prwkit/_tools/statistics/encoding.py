"""Categories and gaps as columns of numbers.

The rows are encoded together and without their labels, so the level of a permutation test stays exact.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._utils.backend import asarray_like, is_array, namespace, widest_float
from ..._utils.offsets import without_large_offsets
from ..._utils.tables import name_key
from ..._utils.validation import Measures, check_measures, common_array
from .equal_rows import FLOAT32_BITS, rounded_to_bits
from .schema import Column, TypedColumns, keys_of, read_schema

_COMMON = 5  # rows that a level needs for a column of its own
_MOST_LEVELS = 50  # that get one. The others share one column
MISSING = "missing"
RARE = "a rare level"


class Feature(NamedTuple):
    """What a column of numbers stands for."""

    column: int  # among the tested columns of the caller's table
    name: str  # of that column
    level: str | None = None  # the rows that it marks with 1; None if it holds the column's own numbers

    @property
    def label(self) -> str:
        return self.name if self.level is None else f"{self.name} is {self.level}"


class RareLevels(NamedTuple):
    """The levels that share one feature."""

    feature: int
    codes: np.ndarray  # for each pooled row, the place of its level among the labels, or −1 if that is not rare
    labels: tuple[str, ...]


class Encoded(NamedTuple):
    measures: Measures
    features: tuple[Feature, ...] | None = None  # None if the samples are used as they came
    rare: tuple[RareLevels, ...] = ()
    notes: tuple[str, ...] = ()
    n_left_out: int = 0  # columns of ids


def encode(X: Any, Y: Any, missing: str, exclude: Any = None, categorical: Any = None) -> Encoded:
    """The two samples as numbers, and what each column stands for."""
    if not isinstance(missing, str) or missing not in ("error", "feature"):
        raise ValueError(f"missing must be 'error' or 'feature'; got {missing!r}.")
    (X, Y), offsets = without_large_offsets([X, Y])
    unread = set(map(name_key, keys_of(exclude)))
    notes = tuple(
        f"The column {name!r} is counted from {at}." for name, at in offsets.items() if name_key(name) not in unread
    )
    if missing == "error" and exclude is None and categorical is None and is_array(X) and is_array(Y):
        return Encoded(check_measures(X, Y), notes=notes)
    schema = read_schema(X, Y, missing, exclude, categorical)
    if schema.is_plain and not isinstance(X, TypedColumns):
        return Encoded(check_measures(X, Y), notes=notes)

    features: list[Feature] = []
    values: list[np.ndarray] = []
    rare = []
    for place, column in enumerate(schema.columns):
        gaps = column.gaps
        own: dict[str | None, np.ndarray] = {}
        if column.is_category:
            common, codes, labels = _levels(column)
            own |= common
            if labels:
                rare.append(RareLevels(len(features) + len(common), codes, labels))
                own[RARE] = codes >= 0
        else:
            own[None] = np.where(gaps, _filling(column, schema.n), column.cells)
        if gaps.any():
            own[MISSING] = gaps
        features += [Feature(place, column.name, level) for level in own]
        values += own.values()

    pooled: Any = np.array(values, dtype=np.float64).T
    like = common_array({"X": X, "Y": Y})
    if namespace(like) is not namespace(pooled):
        pooled = asarray_like(pooled, like, widest_float(like))
    measures = check_measures(pooled[: schema.n, :], pooled[schema.n :, :])
    measures = replace(measures, feature_names=tuple(each.label for each in features))
    return Encoded(measures, tuple(features), tuple(rare), (*schema.notes, *notes), schema.width - len(schema.columns))


def _filling(column: Column, n: int) -> float:
    """The median. If a sample was held in float32, the filling fits that too, so that it does not hide the fact."""
    samples = [values[~np.isnan(values)] for values in (column.cells[:n], column.cells[n:])]
    if not any(map(len, samples)):
        return 0.0
    median = np.median(np.concatenate(samples))
    is_single = any(len(values) and (rounded_to_bits(values, FLOAT32_BITS) == values).all() for values in samples)
    return float(rounded_to_bits(median, FLOAT32_BITS) if is_single else median)


def _levels(column: Column) -> tuple[dict[str | None, np.ndarray], np.ndarray, tuple[str, ...]]:
    """A mark for each common level, and the codes and labels of the others."""
    counts = Counter(cell for cell in column.cells if cell is not None)
    ranked = sorted(counts, key=lambda level: (-counts[level], level))
    common = [level for level in ranked[:_MOST_LEVELS] if counts[level] >= min(_COMMON, counts[ranked[0]])]
    place_of = {level: place for place, level in enumerate(ranked)}
    places = np.array([place_of.get(cell, -1) for cell in column.cells])
    marks: dict[str | None, np.ndarray] = {repr(level): places == place for place, level in enumerate(common)}
    return marks, np.maximum(places - len(common), -1), tuple(map(repr, ranked[len(common) :]))
