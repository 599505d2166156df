"""Which columns of a table are features, and whether its last row is a point."""

from __future__ import annotations

import re

import numpy as np

from ._numbers import is_missing
from ._table import Table, name_key

_UNNAMED = re.compile(r"unnamed: \d+( level \d+)?( \d+)*|index level \d+")
_IDENTIFIER = re.compile(r"(.* )?id|row( ?(id|names?|num(ber)?|nr))?|#")
_MAYBE_INDEX = re.compile(r"(.* )?(index|idx)|level \d+|no|nr")
_COUNTER = re.compile(
    r"[xtijkn]|v?1|obs(ervation)?|sample|case|record|entry|item|point|line|seq(uence)?|num(ber)?|counter|"
    r"step|iter(ation)?|draw|epoch|frame|time|trial|run|subject|patient|participant|column \d+"
)
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sums?:?|summe|mean:?|average:?")
_DRESSED_NUMBER = re.compile(r"[$€£<>(]\s?-?\d[\d.,]*\)?|-?\d[\d.,]*(-|\s?[%€£$]|\s[^\W\d]\S{0,4}|\s?°.?)")
_STRAY_NUMBERS = 0.1  # a column of text may have this share of cells that happen to be numbers


def why_not_a_feature(table: Table, column: int) -> str | None:
    if table.spellings is None or table.transposed:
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
    whole = _are_whole(values[np.isfinite(values)] if numbers < len(values) else values)
    if _UNNAMED.fullmatch(name) or (not name and (column == 0 or (whole and are_distinct(values)))):
        return "a row index"
    if whole and (_IDENTIFIER.fullmatch(name) or (_MAYBE_INDEX.fullmatch(name) and _runs_on(values))):
        return "an identifier"
    return None


def _runs_on(values: np.ndarray) -> bool:
    return len(values) > 1 and bool((np.diff(values) > 0).all() or np.mean(np.diff(values) == 1) >= 0.8)


def has_doubtful_name(table: Table, column: int) -> bool:
    """Distinct whole numbers, in no order, under a name such as No or UV index. NO in capitals is the gas."""
    name = table.name(column)
    return name != "NO" and _MAYBE_INDEX.fullmatch(name_key(name)) is not None and may_be_an_index(table, column)


def is_named_like_a_counter(table: Table, column: int) -> bool:
    return _COUNTER.fullmatch(name_key(table.name(column))) is not None


def counts_rows(table: Table, column: int) -> bool:
    """Whole numbers that nearly always rise by 1. They may start again with each group."""
    values = table.values[:, column]
    return (
        table.spellings is not None and len(values) >= 4 and _are_whole(values) and np.mean(np.diff(values) == 1) >= 0.8
    )


def may_be_an_index(table: Table, column: int) -> bool:
    values = table.values[:, column]
    return table.spellings is not None and len(values) >= 3 and _are_whole(values) and are_distinct(values)


def are_distinct(values: np.ndarray) -> bool:
    return len(np.unique(values)) == len(values)


def _are_whole(values: np.ndarray) -> bool:
    return all(np.isfinite(part).all() and (part == np.round(part)).all() for part in (values[:100], values))


def refuse_totals(table: Table, features: list[int]) -> None:
    if table.spellings is None or table.transposed or len(table.values) < 3:
        return
    rest, last = table.values[:-1], table.values[-1, features]
    with np.errstate(all="ignore"):
        adds_up = len(rest) >= 4 and np.allclose(rest.sum(axis=0)[features], last, rtol=1e-4, atol=0)
    # In sparse data, a row can equal the sum of the others by chance.
    adds_up = adds_up and bool(np.count_nonzero(rest, axis=0)[features].max() >= 4)
    named = (
        _SUMMARY.fullmatch((cell := table.cell(len(rest), column)).lower()) and table.text(column).count(cell) == 1
        for column in range(table.width)
    )
    if adds_up or any(named):
        raise ValueError(
            f"{table.place(len(rest))} looks like a row of totals. Delete it, or move it up if it is a point."
        )
