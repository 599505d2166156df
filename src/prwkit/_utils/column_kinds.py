"""What a column is: numbers, levels, or text that names its rows. Files and data frames are both judged here."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto
from itertools import islice

import numpy as np

from .numbers import is_number
from .tables import is_missing

_STRAY_SHARE = 0.1  # of a column's cells: so many may be of another kind than the rest, by accident
_TYPICAL_COUNT = 10  # rows that share a typical row's level; with fewer, the text may name rows and not kinds of rows
_LEAST_TYPICAL_COUNT = 3  # if the samples share their levels as two draws from one set of them do
_CELLS_WITH_UNITS = 20  # the first ones, which show that a column was meant as numbers
_DATE = re.compile(r"\d{4}([-/]\d\d?([-/]\d\d?([ T].*)?)?|-?Q\d)|\d\d?[-./]\d\d?[-./]\d\d(\d\d)?( .*)?")
_WITH_A_UNIT = re.compile(r"[$€£<>(]\s?-?\d[\d.,]*\)?|-?\d[\d.,]*(-|\s?[%€£$]|\s[^\W\d]\S{0,4}|\s?°.?)")


class Kind(Enum):
    NUMBERS = auto()  # perhaps with a few stray words, which are then errors
    MIXED = auto()  # as 1, 2 and 3+ are, or 3 kg. It can be a category, but is not left out of a distance unasked
    TEXT = auto()


def kind_of(cells: Iterable[str | None], n_numbers: int) -> Kind:
    """`n_numbers` of the cells were read as numbers."""
    counts = {cell: count for cell, count in Counter(cells).items() if cell and not is_missing(cell.strip())}
    total = sum(counts.values())
    if not total or (n_numbers and total - n_numbers <= max(1, _STRAY_SHARE * total)):
        return Kind.NUMBERS
    under_either_mark = sum(count for cell, count in counts.items() if ("," in cell or "." in cell) and is_number(cell))
    has_numbers = max(n_numbers, under_either_mark) >= _STRAY_SHARE * total
    have_units = all(map(_WITH_A_UNIT.fullmatch, islice(counts, _CELLS_WITH_UNITS)))
    return Kind.MIXED if has_numbers or have_units else Kind.TEXT


def why_no_category(x: Iterable[str | None], y: Iterable[str | None]) -> str | None:
    """Dates and ids tell any two samples apart, and say nothing of their laws."""
    in_x, in_y = (Counter(cell for cell in cells if cell is not None) for cells in (x, y))
    counts = in_x + in_y
    total = counts.total()
    if 2 * sum(count for level, count in counts.items() if _DATE.fullmatch(level)) > total:
        return "dates"
    if len(counts) <= 2:
        return None
    typical_count = np.median(np.repeat(list(counts.values()), list(counts.values())))
    if typical_count >= np.clip(total / _TYPICAL_COUNT, 2, _TYPICAL_COUNT):
        return None
    # The ids of other subjects are in one sample alone, and those of the same subjects are as often in both.
    shared = in_x.keys() & in_y.keys()
    are_shared = 2 * sum(counts[level] for level in shared) > total
    are_matched = 2 * sum(in_x[level] == in_y[level] for level in shared) > len(shared)
    if typical_count >= _LEAST_TYPICAL_COUNT and are_shared and not are_matched:
        return None
    return f"ids or free text, with {len(counts):,} different values in {total:,} rows"
