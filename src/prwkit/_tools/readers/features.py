"""Which columns of a table are features."""

from __future__ import annotations

import itertools
import re
from collections import Counter

import numpy as np

from .numbers import is_missing, is_number
from .table import Table, name_key

_UNNAMED = re.compile(r"unnamed: \d+( level \d+)?( \d+)*|index level \d+")
_IDENTIFIER = re.compile(r"(?P<sure>.+ id|row ?(id|names?|num(ber)?|nr)|#)|id|row|(.* )?(index|idx)|level \d+|no|nr")
_COUNTER = re.compile(
    r"[xtijkn]|v?1|obs(ervation)?|sample|case|record|entry|item|point|line|seq(uence)?|num(ber)?|counter|"
    r"step|iter(ation)?|draw|epoch|frame|time|trial|run|subject|patient|participant|column \d+"
)
_DRESSED_NUMBER = re.compile(r"[$€£<>(]\s?-?\d[\d.,]*\)?|-?\d[\d.,]*(-|\s?[%€£$]|\s[^\W\d]\S{0,4}|\s?°.?)")
TEXT = "text"
_FLAGS = {"true": 1.0, "false": 0.0}
_STRAY_NUMBERS = 0.1  # a column of text may have this share of cells that happen to be numbers


def read_flags(table: Table) -> None:
    """A column of true and false holds the numbers 1 and 0."""
    if not table.spellings:
        return
    for column in np.flatnonzero(np.isnan(table.values[0])).tolist():
        cells = table.text(column)
        if all(cell.lower() in _FLAGS or is_missing(cell) for cell in set(cells)):
            table.values[:, column] = [_FLAGS.get(cell.lower(), np.nan) for cell in cells]


def why_not_a_feature(table: Table, column: int) -> str | None:
    if not table.may_have_labels or column in table.unreadable:
        return None
    values = table.values[:, column]
    is_finite = np.isfinite(values)
    if not is_finite.all():
        values = values[is_finite]
        cells = table.text(column)
        if not any(cells):
            return "empty"
        if _are_words(cells, len(values)):
            return TEXT
    if column in table.labels:
        return table.labels[column]
    if table.names is None or not len(values):
        return None

    name = name_key(table.names[column])
    if _UNNAMED.fullmatch(name) or (not name and (column == 0 or _tell_rows_apart(values))):
        return "a row index"
    # Id may be a current and NO a gas, so such a name alone is not enough.
    named = _IDENTIFIER.fullmatch(name)
    if not named:
        return None
    is_shuffled_count = _tell_rows_apart(values) and (named["sure"] or _count(np.sort(values)))
    return "an identifier" if _count(values) or is_shuffled_count else None


def _are_words(cells: list[str], n_parsed: int) -> bool:
    """Cells such as 3 kg, or 1,5 under the wrong mark, were meant as numbers. They get an error instead."""
    counts = {cell: count for cell, count in Counter(cells).items() if not is_missing(cell)}
    least_numbers = _STRAY_NUMBERS * sum(counts.values())
    if n_parsed >= least_numbers:
        return False
    with_mark = (cell for cell in counts if "," in cell or "." in cell)
    if sum(counts[cell] for cell in with_mark if is_number(cell)) >= least_numbers:
        return False
    filled = (cell for cell in cells if cell in counts)
    return not all(map(_DRESSED_NUMBER.fullmatch, itertools.islice(filled, 20)))


def is_named_like_a_counter(table: Table, column: int) -> bool:
    return _COUNTER.fullmatch(name_key(table.name(column))) is not None


def counts_rows(table: Table, column: int) -> bool:
    """Hours and months also start again and again, so such a count needs the name of one."""
    values = table.values[:, column]
    if not (table.may_have_labels and len(values) >= 4 and _count(values)):
        return False
    return is_named_like_a_counter(table, column) or bool((np.diff(values) > 0).all())


def may_be_an_index(table: Table, column: int) -> bool:
    """By its name, or as a first column of distinct whole numbers."""
    if not table.may_have_labels:
        return False
    values = table.values[:, column]
    if _IDENTIFIER.fullmatch(name_key(table.name(column))):
        return _are_whole(values)
    return column == 0 and len(values) >= 3 and _tell_rows_apart(values)


def _count(values: np.ndarray) -> bool:
    """Whole numbers that nearly always rise by 1. They may start again with each group."""
    return len(values) > 1 and _are_whole(values) and np.mean(np.diff(values) == 1) >= 0.8


def _tell_rows_apart(values: np.ndarray) -> bool:
    return _are_whole(values) and len(np.unique(values)) == len(values)


def _are_whole(values: np.ndarray) -> bool:
    return all(np.isfinite(part).all() and (part == np.round(part)).all() for part in (values[:100], values))
