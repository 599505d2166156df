"""Categories and gaps as columns of numbers.

The rows are encoded together and without their labels, so the level of a permutation test stays exact.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._utils.backend import asarray_like, is_array, namespace, to_host, widest_float
from ..._utils.frames import as_key, column_keys, column_names, frame_columns
from ..._utils.validation import Measures, align_columns, check_cloud, check_measures, common_array
from .equal_rows import FLOAT32_BITS, rounded_to_bits

_COMMON = 5  # rows that a level needs for a column of its own
_MOST_LEVELS = 50  # that get one. The others share one column
_TYPICAL_COUNT = 10  # rows that share a typical row's level; with fewer, the text names rows and not kinds of rows
_DATE = re.compile(r"\d{4}([-/]\d\d?([-/]\d\d?([ T].*)?)?|-?Q\d)|\d\d?[-./]\d\d?[-./]\d\d(\d\d)?( .*)?")


class Feature(NamedTuple):
    """What a column of numbers stands for."""

    column: int  # of the caller's table
    name: str  # of that column
    level: str | None = None  # the rows that it marks with 1; None if it holds the column's own numbers


class Columns(NamedTuple):
    """A table by its columns: numbers with NaN for a gap, or text with None."""

    cells: Sequence[np.ndarray]
    names: tuple[str, ...] | None = None
    keys: tuple[str, ...] | None = None  # by which two tables' columns are matched


MISSING = "missing"
_RARE = "a rare level"


def encoded_measures(X: Any, Y: Any, missing: str) -> tuple[Measures, tuple[Feature, ...] | None]:
    """The two samples as numbers, and what each column stands for. That is None if nothing had to be encoded."""
    if not isinstance(missing, str) or missing not in ("error", "feature"):
        raise ValueError(f"missing must be 'error' or 'feature'; got {missing!r}.")
    if missing == "error" and is_array(X) and is_array(Y):
        return check_measures(X, Y), None
    x = _as_columns(X, "X")
    y = _as_columns(Y, "Y")
    places = [np.arange(len(each.cells))[None, :] for each in (x, y)]
    y_order = align_columns(places[1], y.keys, places[0], x.keys, "Y", "X")[0]
    pairs = [(cells, y.cells[place]) for cells, place in zip(x.cells, y_order, strict=True)]
    is_plain = all(cells.dtype != object and not np.isnan(cells).any() for pair in pairs for cells in pair)
    if is_plain and not isinstance(X, Columns):
        return check_measures(X, Y), None

    y_names = y.names and [y.names[place] for place in y_order]
    names = x.names or y_names or [f"column {column}" for column in range(len(pairs))]
    n = len(pairs[0][0])
    features = []
    values = []
    for column, (name, pair) in enumerate(zip(names, pairs, strict=True)):
        for level, numbers in _encode(*pair, name, missing):
            features.append(Feature(column, name, level))
            values.append(numbers)
    pooled = np.array(values).T
    like = common_array({"X": X, "Y": Y})
    if namespace(like) is not namespace(pooled):
        pooled = asarray_like(pooled, like, widest_float(like))
    measures = check_measures(pooled[:n, :], pooled[n:, :])
    return replace(measures, feature_names=tuple(map(_feature_name, features))), tuple(features)


def _as_columns(table: Any, name: str) -> Columns:
    if isinstance(table, Columns):
        return table
    cells = frame_columns(table, name)
    if not cells or not len(cells[0]):
        cloud = check_cloud(table, name, common_array({name: table}), finite=False)
        cells = list(to_host(cloud).T)
    return Columns(cells, column_names(table), column_keys(table))


def _feature_name(feature: Feature) -> str:
    return feature.name if feature.level is None else f"{feature.name} is {feature.level}"


def _encode(x: np.ndarray, y: np.ndarray, name: str, missing: str) -> Iterator[tuple[str | None, np.ndarray]]:
    is_text = object in (x.dtype, y.dtype)
    cells = np.array([*_as_text(x), *_as_text(y)], dtype=object) if is_text else np.concatenate([x, y], dtype=float)
    is_gap = np.array([cell is None for cell in cells]) if is_text else np.isnan(cells)
    if is_text:
        yield from _levels(cells, name)
    if is_gap.any() and missing == "error":
        first = int(is_gap.argmax())
        sample, row = ("X", first) if first < len(x) else ("Y", first - len(x))
        raise ValueError(
            f"{sample} has NaN or a gap in row {row} (counting from 0) of {name!r}. "
            "Drop that row, fill in the value, or pass missing='feature' to test the gaps too."
        )
    if not is_text:
        yield None, np.where(is_gap, _filling(cells[~is_gap]), cells)
    if is_gap.any():
        yield MISSING, is_gap.astype(float)


def _as_text(cells: np.ndarray) -> list[str | None]:
    return cells.tolist() if cells.dtype == object else [None if cell != cell else as_key(cell) for cell in cells]


def _filling(numbers: np.ndarray) -> float:
    """The median. It fits float32, so that it does not hide that a sample was held at that precision."""
    return float(rounded_to_bits(np.median(numbers), FLOAT32_BITS)) if len(numbers) else 0.0


def _levels(cells: np.ndarray, name: str) -> Iterator[tuple[str, np.ndarray]]:
    why = why_no_category(cells.tolist())
    if why:
        raise ValueError(
            f"The column {name!r} must hold only numbers or a few levels, but it holds {why}. Drop or encode it."
        )
    counts = Counter(cell for cell in cells if cell is not None)
    ranked = sorted(counts, key=lambda level: (-counts[level], level))
    common = [level for level in ranked[:_MOST_LEVELS] if counts[level] >= min(_COMMON, counts[ranked[0]])]
    place_of = dict.fromkeys(ranked, len(common)) | {level: place for place, level in enumerate(common)}
    places = np.array([place_of.get(cell, -1) for cell in cells])
    for place, level in enumerate(common):
        yield repr(level), (places == place).astype(float)
    if len(common) < len(ranked):
        yield _RARE, (places == len(common)).astype(float)


def why_no_category(cells: Sequence[str | None]) -> str | None:
    """Dates and ids tell any two samples apart, and say nothing of their laws."""
    counts = Counter(cell for cell in cells if cell is not None)
    if not counts:
        return None
    if 2 * sum(count for level, count in counts.items() if _DATE.fullmatch(level)) > counts.total():
        return "dates"
    typical_count = np.median([counts[cell] for cell in cells if cell is not None])
    enough = np.clip(counts.total() / _TYPICAL_COUNT, 2, _TYPICAL_COUNT)
    if typical_count < enough and len(counts) > 2:
        return f"ids or free text, with {len(counts):,} different values in {counts.total():,} rows"
    return None
