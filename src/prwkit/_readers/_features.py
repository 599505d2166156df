"""Which columns of a table are features, and whether its last row is a point."""

from __future__ import annotations

import re

import numpy as np

from ._numbers import is_missing
from ._table import Table, name_key

_UNNAMED = re.compile(r"unnamed: \d+( level \d+)?( \d+)*|index level \d+")
_INDEX_NAME = re.compile(r"(.* )?(id|index|idx)|level \d+|row( ?(id|names?|num(ber)?|nr))?|#|no|nr")
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sums?:?|summe|mean:?|average:?")
_DRESSED_NUMBER = re.compile(r"[$€£<>(]\s?-?\d[\d.,]*\)?|-?\d[\d.,]*(-|\s?[%€£$]|\s[^\W\d]\S{0,4}|\s?°.?)")
_STRAY_NUMBERS = 0.1  # a column of text may have this share of cells that happen to be numbers


def why_not_a_feature(table: Table, column: int) -> str | None:
    if table.cells is None:
        return None
    values = table.values[:, column]
    numbers = int(np.isfinite(values).sum())
    name = None if table.names is None else name_key(table.names[column])
    if numbers < len(values):
        cells = table.text(column)
        if not any(cells):
            return "empty"
        filled = [cell for cell in cells if not is_missing(cell)]
        # Cells such as 3 kg or 5% were meant as numbers, so they get an error instead.
        if numbers < _STRAY_NUMBERS * len(filled) and not all(map(_DRESSED_NUMBER.fullmatch, filled[:20])):
            return "text"
    if name is None or not numbers:
        return None
    whole = bool(np.all(values[np.isfinite(values)] % 1 == 0))
    if _UNNAMED.fullmatch(name) or (not name and (column == 0 or (whole and are_distinct(values)))):
        return "a row index"
    # A measurement can be called an index too, but its values repeat.
    if whole and _INDEX_NAME.fullmatch(name) and (not name.endswith(" index") or are_distinct(values)):
        return "an identifier"
    return None


def counts_rows(table: Table, column: int) -> bool:
    """Whole numbers that nearly always rise by 1. They may start again with each group."""
    values = table.values[:, column]
    return table.cells is not None and len(values) >= 4 and _are_whole(values) and np.mean(np.diff(values) == 1) >= 0.8


def may_be_an_index(table: Table, column: int) -> bool:
    values = table.values[:, column]
    return table.cells is not None and len(values) >= 3 and _are_whole(values) and are_distinct(values)


def are_distinct(values: np.ndarray) -> bool:
    return len(np.unique(values)) == len(values)


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and np.all(values % 1 == 0))


def refuse_totals(table: Table, features: list[int]) -> None:
    if table.cells is None or len(table.values) < 3:
        return
    rest, last = table.values[:-1, features], table.values[-1, features]
    with np.errstate(all="ignore"):
        adds_up = len(rest) >= 4 and np.allclose(rest.sum(axis=0), last, rtol=1e-4, atol=0)
    # In sparse data, a row can equal the sum of the others by chance.
    adds_up = adds_up and bool(np.count_nonzero(rest, axis=0).max() >= 4)
    named = (
        _SUMMARY.fullmatch(cell.lower()) and table.text(column).count(cell) == 1
        for column, cell in enumerate(table.cells[-1].tolist())
    )
    if adds_up or any(named):
        raise ValueError(
            f"{table.place(len(rest))} looks like a row of totals. Delete it, or move it up if it is a point."
        )
