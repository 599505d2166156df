"""Rows of totals, means or deviations, which are no points."""

from __future__ import annotations

import re

import numpy as np

from .table import Table

_SUMMARY = re.compile(r"(?i)(sub.?totals?.*|(grand )?totals?|sums?|summe|mean|average|median|std|st(an)?d.* ?dev.*):?")
_CHANCE = 1e-5  # that a point lies as near to the mean of the rows above it as a summary does
_LAST_ROWS = 4  # that are checked by their numbers, whatever their names
_FOOT = 8  # rows at the end, in which a name alone is enough
_COLUMNS_CHECKED = 8
_MOST_SUMS = 50


def refuse_summaries(table: Table, features: list[int]) -> None:
    """A row is a summary if it repeats the sum, mean or deviation of all above it, or bears such a name alone."""
    n_rows = len(table.values)
    if not table.may_have_labels or n_rows < 3:
        return
    named, found = _named_like_summaries(table)
    values = np.nan_to_num(table.values[:, features[:: 1 + len(features) // _COLUMNS_CHECKED]], copy=False)
    with np.errstate(all="ignore"):
        sums = _rows_that_add_up(values)
        suspects = {*named, *range(max(n_rows - _LAST_ROWS, 0), n_rows), *sums[:_MOST_SUMS].tolist()}
        for row in suspects:
            if row >= 3 and ((row in sums and _is_well_filled(values, row)) or _repeats_a_moment(values, row)):
                found.append(row)
    if found:
        raise ValueError(
            f"{table.place(min(found))} looks like a row of totals, means or deviations. Delete all such rows; "
            "if it is a point, pass --all-rows."
        )


def _named_like_summaries(table: Table) -> tuple[list[int], list[int]]:
    """The first row that bears each such name, and those of them whose name leaves no doubt."""
    named = []
    sure = []
    for column in np.flatnonzero(np.isnan(table.values).any(axis=0)).tolist():
        cells = table.text(column)
        for word in filter(_SUMMARY.fullmatch, set(cells)):
            row = cells.index(word)
            named.append(row)
            is_at_an_end = row == 0 or row >= len(cells) - _FOOT
            if word.lower().startswith("sub") or (cells.count(word) == 1 and is_at_an_end):
                sure.append(row)
    return named, sure


def _rows_that_add_up(values: np.ndarray) -> np.ndarray:
    rows = np.arange(1, len(values))
    for column in values.T:
        rows = rows[np.isclose(np.cumsum(column)[rows - 1], column[rows], rtol=1e-5, atol=0)]
    return rows


def _is_well_filled(values: np.ndarray, row: int) -> bool:
    """In sparse numbers, a row can equal a sum by chance."""
    n_filled_columns = np.sum(np.count_nonzero(values[:row], axis=0) >= 4)
    return bool(n_filled_columns >= (1 if row == len(values) - 1 else 2))


def _repeats_a_moment(values: np.ndarray, row: int) -> bool:
    above = values[:row]
    here = values[row]
    if not (2 * here % 1).any():  # whole numbers and halves can equal a mean by chance
        return False
    deviation = above.std(axis=0)
    if not deviation.any():
        return False
    share = 1.5 * min(_CHANCE ** (1 / np.count_nonzero(deviation)), 0.02)
    moments = above.mean(axis=0), deviation, deviation * (row / (row - 1)) ** 0.5

    def repeats(moment: np.ndarray) -> bool:
        typical_distance = np.median(abs(above - moment), axis=0)  # one outlier would inflate the deviation
        return bool((abs(here - moment) <= share * np.minimum(typical_distance, deviation)).all())

    return any(repeats(moment) for moment in moments if (abs(here - moment) <= share * deviation).all())
