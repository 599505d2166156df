"""Cells as numbers, with either decimal mark."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .tables import is_missing

EXACT_INTEGERS = 2**53  # in float64
_NUMBER = re.compile(
    r"[+-]?(?=\.?\d)(?:[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d{0,2}(?:[ ']\d{3})+|\d*)(?:\.\d*)?(?:[eE][+-]?\d+)?"
)
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?")
_QUOTED = re.compile(r"""^=?(["'])(.*)\1$""")  # as a spreadsheet writes a number that it must not convert
_LOOKALIKES = str.maketrans("−–－＋．，’\u00a0\u202f\u2009", "---+.,'   ")
_SPELLING = {".": _LOOKALIKES, ",": _LOOKALIKES | str.maketrans(".,．，", ",.,.")}
_CELLS_JUDGED = 200  # of a column, to tell numbers from text


def to_number(cell: str, decimal: str) -> float:
    """NaN if the cell is not a number under that decimal mark."""
    spelled = _QUOTED.sub(r"\2", cell).translate(_SPELLING[decimal])
    return float(re.sub("[, ']", "", spelled)) if _NUMBER.fullmatch(spelled) else np.nan


def is_number(cell: str) -> bool:
    return _PLAIN.fullmatch(cell) is not None or any(not np.isnan(to_number(cell, mark)) for mark in ".,")


def is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def plain_numbers(cells: list[str], decimal: str | None) -> np.ndarray | None:
    """The cells, if each is a finite number with no other mark than `decimal`. It is far faster than `to_number`."""
    joined = "\n".join(cells)
    if not re.fullmatch(rf"[0-9eE+\-\n{decimal or ''}]*", joined):
        return None
    try:
        numbers = np.array(joined.replace(",", ".").split("\n") if cells else [], dtype=float)
    except ValueError:
        return None
    return numbers if len(numbers) == len(cells) and np.isfinite(numbers).all() else None


def are_plain(numbers: np.ndarray) -> bool:
    """Otherwise the cells keep their spelling: for an error, or for the last digits of a large integer."""
    return bool(np.abs(numbers).max(initial=0) < EXACT_INTEGERS)


def to_numbers(cells: list[str], decimal: str) -> np.ndarray:
    is_filled = np.array([cell != "" for cell in cells], dtype=bool)
    filled = [cell for cell in cells if cell]
    numbers = plain_numbers(filled, decimal)
    if numbers is None:
        number_of = {cell: to_number(cell, decimal) for cell in set(filled)}
        numbers = np.array([number_of[cell] for cell in filled])
    values = np.full(len(cells), np.nan)
    values[is_filled] = numbers
    return values


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read one way only."""
    for cell in cells:
        if "." in cell or "," in cell or not cell.isascii():
            marks = [mark for mark in ".," if not math.isnan(to_number(cell, mark))]
            if len(marks) == 1:
                return marks[0]
    return None


def has_two_readings(cell: str) -> bool:
    """As 1,234 has."""
    return abs(to_number(cell, ".") - to_number(cell, ",")) > 0


class Texts(NamedTuple):
    """The cells of one column that are text."""

    rows: np.ndarray
    cells: list[str]


def lent_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that a column shows to the others. Text shows none, whatever a few cells look like."""
    mark = evident_mark(cells)
    some = [cell for cell in cells[:: 1 + len(cells) // _CELLS_JUDGED] if not is_missing(cell)]
    return mark if mark and 2 * sum(map(is_number, some)) > len(some) else None


def convert_text(
    values: np.ndarray,
    texts: Mapping[int, Texts],
    usual: str | None,
    known: Mapping[int, str],
    unused: Collection[int],
    customary: str = ".",
) -> None:
    """Fill in the numbers of each column's text. Every format does so here, so a cell reads alike in all of them.

    A column's decimal mark is the one that is `known`, or else that of its own cells, the `usual` one, or that of the
    other columns of numbers that are in use. If there is none, a cell such as 1.234 is read only if it bears the
    `customary` mark.
    """
    marks = {column: known.get(column) or evident_mark(each.cells) for column, each in texts.items()}
    lenders = (column for column in texts if marks[column] and column not in unused)
    seen = {known.get(column) or lent_mark(texts[column].cells) for column in lenders} - {None}
    usual = usual or (seen.pop() if len(seen) == 1 else None)
    unusual = "," if customary == "." else "."
    for column, (rows, cells) in texts.items():
        mark = marks[column] or usual
        readable = cells if mark else ["" if unusual in cell else cell for cell in cells]
        values[rows, column] = to_numbers(readable, mark or customary)
