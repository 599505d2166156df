"""Splitting the lines at the head of a file into cells, and finding the separator to do it with."""

from __future__ import annotations

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..._utils.numbers import is_number, is_word


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_rows(lines: Iterable[str], separator: str, source: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that are not empty, with each cell trimmed."""
    after_quote = re.compile(rf'" +(?={re.escape(separator)})')
    trimmed = (after_quote.sub('"', line.replace("\0", "").strip(" \n")) + "\n" for line in lines)
    # A lenient reader would swallow the rows after a quote that is never closed.
    reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ValueError(f"{source}, line {line}: a quote is out of place or never closed ({error}).") from None


def sample_rows(lines: list[str], separator: str, first_line: int = 1) -> list[Row]:
    """As many rows as can be read, since a sample may end inside a quoted cell."""
    rows: list[Row] = []
    with contextlib.suppress(ValueError):
        rows.extend(split_rows(lines, separator, "", first_line))
    return rows


class Shape(NamedTuple):
    width: int  # of the rows that hold the most numbers
    full: list[Row]  # those rows
    numeric: list[int]  # the columns in which they hold more numbers than words


def shape_of(rows: list[Row]) -> Shape:
    numbers = [sum(map(is_number, row.cells)) for row in rows]
    widths = Counter[int]()
    for row, count in zip(rows, numbers, strict=True):
        widths[len(row.cells)] += count
    if not widths.total():
        return Shape(0, [], [])
    width = widths.most_common(1)[0][0]
    full = [row for row, count in zip(rows, numbers, strict=True) if len(row.cells) == width and count]
    columns = zip(*(row.cells for row in full), strict=True)
    leads = [sum(map(is_number, cells)) - sum(map(is_word, cells)) for cells in columns]
    return Shape(width, full, [j for j, lead in enumerate(leads) if lead > 0] or [leads.index(max(leads))])


def find_separator(lines: list[str]) -> str:
    """The separator that leaves the most digits in cells that are numbers. That tells 1,5;2,5 from 1,5,2,5."""
    candidates = [separator for separator in "\t;,|" if any(separator in line for line in lines)] or ["\t"]
    scores = {separator: _score(lines, separator) for separator in candidates}
    best = max("\t;,|", key=lambda separator: scores.get(separator, _Score(0, 0)))
    best_score = scores.get(best, _Score(0, 0))

    # Spaces also stand inside text, so they win only where they explain the whole row, or nothing else does.
    spaced = sample_rows(lines, " ")
    cells = spaced[-1].cells if spaced else []
    if len(cells) < 2 or not any(map(is_number, cells)):
        return best
    may_win = all(map(is_number, cells)) or not best_score.digits
    return " " if may_win and _score(lines, " ") > best_score else best


class _Score(NamedTuple):
    digits: int  # in the cells that are numbers
    rows: int  # that have several cells


def _score(lines: list[str], separator: str) -> _Score:
    rows = [row.cells for row in sample_rows(lines, separator) if len(row.cells) > 1]
    numbers = "".join(cell for cells in rows for cell in cells if is_number(cell))
    return _Score(sum(map(str.isdigit, numbers)), len(rows))
