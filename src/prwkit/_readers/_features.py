"""Which columns of a table are features, and which of its rows are no points."""

from __future__ import annotations

import re

import numpy as np

from ._numbers import is_missing
from ._table import Table, name_key

_UNNAMED = re.compile(r"unnamed: \d+( level \d+)?( \d+)*|index level \d+")
_IDENTIFIER = re.compile(r"(?P<sure>.+ id|row ?(id|names?|num(ber)?|nr)|#)|id|row|(.* )?(index|idx)|level \d+|no|nr")
_COUNTER = re.compile(
    r"[xtijkn]|v?1|obs(ervation)?|sample|case|record|entry|item|point|line|seq(uence)?|num(ber)?|counter|"
    r"step|iter(ation)?|draw|epoch|frame|time|trial|run|subject|patient|participant|column \d+"
)
_SUMMARY = re.compile(r"(?i)(sub.?totals?.*|(grand )?totals?|sums?|summe|mean|average|median|std|st(an)?d.* ?dev.*):?")
_DRESSED_NUMBER = re.compile(r"[$€£<>(]\s?-?\d[\d.,]*\)?|-?\d[\d.,]*(-|\s?[%€£$]|\s[^\W\d]\S{0,4}|\s?°.?)")
_FLAGS = {"true": 1.0, "false": 0.0}
_STRAY_NUMBERS = 0.1  # a column of text may have this share of cells that happen to be numbers
_CHANCE = 1e-5  # that a point lies as near to the mean of the rows above it as a summary does


def read_flags(table: Table) -> None:
    """A column of true and false holds the numbers 1 and 0."""
    for column in np.flatnonzero(np.isnan(table.values[0]) if table.spellings else []).tolist():
        cells = table.text(column)
        if all(cell.lower() in _FLAGS or is_missing(cell) for cell in set(cells)):
            table.values[:, column] = [_FLAGS.get(cell.lower(), np.nan) for cell in cells]


def why_not_a_feature(table: Table, column: int) -> str | None:
    if table.spellings is None or table.transposed:
        return None
    values = table.values[np.isfinite(table.values[:, column]), column]
    if len(values) < len(table.values):
        if not any(cells := table.text(column)):
            return "empty"
        filled = [cell for cell in cells if not is_missing(cell)]
        # Cells such as 3 kg or 5% were meant as numbers, so they get an error instead.
        if len(values) < _STRAY_NUMBERS * len(filled) and not all(map(_DRESSED_NUMBER.fullmatch, filled[:20])):
            return "text"
    if table.names is None or not len(values):
        return None
    name = name_key(table.names[column])
    if _UNNAMED.fullmatch(name) or (not name and (column == 0 or _tell_rows_apart(values))):
        return "a row index"
    # Id may be a current and NO a gas, so such a name alone is not enough.
    named = _IDENTIFIER.fullmatch(name)
    if named and (_count(values) or (_tell_rows_apart(values) and (named["sure"] or _count(np.sort(values))))):
        return "an identifier"
    return None


def is_named_like_a_counter(table: Table, column: int) -> bool:
    return _COUNTER.fullmatch(name_key(table.name(column))) is not None


def counts_rows(table: Table, column: int) -> bool:
    return table.spellings is not None and len(table.values) >= 4 and _count(table.values[:, column])


def may_be_an_index(table: Table, column: int) -> bool:
    """By its name, or as a first column of distinct whole numbers."""
    values, named = table.values[:, column], _IDENTIFIER.fullmatch(name_key(table.name(column)))
    looks = _are_whole(values) if named else column == 0 and len(values) >= 3 and _tell_rows_apart(values)
    return table.spellings is not None and looks


def _count(values: np.ndarray) -> bool:
    """Whole numbers that nearly always rise by 1. They may start again with each group."""
    return len(values) > 1 and _are_whole(values) and np.mean(np.diff(values) == 1) >= 0.8


def _tell_rows_apart(values: np.ndarray) -> bool:
    return _are_whole(values) and len(np.unique(values)) == len(values)


def _are_whole(values: np.ndarray) -> bool:
    return all(np.isfinite(part).all() and (part == np.round(part)).all() for part in (values[:100], values))


def refuse_summaries(table: Table, features: list[int]) -> None:
    """A row is a summary if it repeats the sum, mean or deviation of all above it, or bears such a name alone."""
    if table.spellings is None or table.transposed or (size := len(table.values)) < 3:
        return
    suspects, found = {*range(max(size - 4, 0), size)}, []
    for cells in (table.text(j) for j in range(table.width) if np.isnan(table.values[:, j]).any()):
        for word in filter(_SUMMARY.fullmatch, set(cells)):
            suspects.add(row := cells.index(word))
            found += [row] * (word.lower().startswith("sub") or (cells.count(word) == 1 and not 0 < row < size - 8))
    values = np.nan_to_num(table.values[:, features[:: 1 + len(features) // 8]])
    with np.errstate(all="ignore"):
        adds_up = np.isclose(np.cumsum(values, axis=0)[:-1], values[1:], rtol=1e-5, atol=0).all(axis=1)
        for row in (row for row in suspects | {*(np.flatnonzero(adds_up)[:50] + 1)} if row >= 3):
            above, here = values[:row], values[row]
            # In sparse or whole numbers, a row can equal a sum or a mean by chance.
            filled, deviation = np.count_nonzero(above, axis=0), above.std(axis=0)
            well_filled = filled.max() >= 4 if row == size - 1 else np.sum(filled >= 4) > 1
            near = min(_CHANCE ** (1 / (np.count_nonzero(deviation) or 1)), 0.02) * deviation
            summaries = above.mean(axis=0), deviation, above.std(axis=0, ddof=1)
            repeats = deviation.any() and any((abs(here - each) <= near).all() for each in summaries)
            found += [row] * bool((adds_up[row - 1] and well_filled) or (repeats and (2 * here % 1).any()))
    if found:
        raise ValueError(
            f"{table.place(min(found))} looks like a row of totals, means or deviations. Delete all such rows; "
            "if it is a point, rename it or move it."
        )
