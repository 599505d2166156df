"""The rows of a delimited file, a stretch at a time.

A compiled reader takes a stretch in which each line is one regular row. Any other stretch is split as the head of the
file is, which skips comments and locates errors. A cell that is no plain number stays text, for `convert_text`.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import import_module
from typing import NamedTuple, TextIO

import numpy as np

from ..._utils.words import plural
from .comments import Comments
from .layout import Layout
from .limits import LONGEST_LINE, require_short
from .numbers import are_plain, plain_numbers
from .separator import Row, split_rows

_STRETCH = 2**20  # characters
_LONGEST_CELL = 2**18  # characters; the csv module takes no longer one
# NumPy reads only a decimal point. A mark that must not be read as one is swapped with a control character.
_SWAPS = {".": {}, ",": str.maketrans(",.\1", ".\1,"), None: str.maketrans(".\1", "\1.")}


class Stretch(NamedTuple):
    lines: np.ndarray
    columns: list[np.ndarray]  # each of numbers, or of text


class Body(NamedTuple):
    path: str
    separator: str
    layout: Layout
    comments: Comments
    as_text: set[int]  # the columns that keep their spelling. One joins them when it shows a cell that is no number
    decimal: str | None = None  # None while the mark is in doubt, so that only whole numbers are parsed

    def read(self, file: TextIO, line: int) -> Iterator[Stretch]:
        """The rest of the file, which begins at that line."""
        for text in iter(lambda: _whole_rows(file), ""):
            count = text.count("\n")
            require_short(self.path, line + count - 1, len(text) - text.rfind("\n", 0, -1))
            columns = self._compiled(text) if self._is_regular(text) else None
            if columns is not None and len(columns[0]) == count:
                yield Stretch(np.arange(line, line + count), columns)
            elif not text.isspace():
                lines = self.comments.blank(io.StringIO(text), line)
                yield self.parsed(self.cell_by_cell(split_rows(lines, self.separator, self.path, line)))
            line += count

    def _is_regular(self, text: str) -> bool:
        """Whether NumPy would cut the lines into the same cells as `split_rows`."""
        has_comment = "#" in text and re.search(r"(?m)^\s*#", text)
        if has_comment or text.isspace() or "\0" in text or "\1" in text:
            return False
        if self.separator == " " and re.search(r"[^\S \n]", text):
            return False
        within_cell = f"[^{re.escape(self.separator)}\n]"
        quoted_cell = f'"(?<!{within_cell}")[^"\n]*(?:""[^"\n]*)*"(?!{within_cell})'
        return '"' not in text or '"' not in re.sub(quoted_cell, "", text)

    def _compiled(self, text: str) -> list[np.ndarray] | None:
        swap = _SWAPS[self.decimal]
        separator = None if self.separator == " " else self.separator.translate(swap)
        types: list[type] = [object if column in self.as_text else float for column in range(self.layout.width)]
        can_use_arrow = len(text) >= _STRETCH and separator is not None and separator.isascii() and _has_arrow()
        try:
            columns = (_by_arrow if can_use_arrow else _by_numpy)(
                text.translate(swap) if swap else text, separator, types
            )
        except ValueError:
            return None
        if not all(are_plain(cells) for cells in columns if cells.dtype != object):
            return None

        unswap = {new: old for old, new in swap.items()}
        for column in self.as_text:
            columns[column] = np.array([cell.translate(unswap).strip() for cell in columns[column]], dtype=object)
        has_empty_row = len(self.as_text) == len(columns) and (np.array(columns) == "").all(axis=0).any()
        return None if has_empty_row else columns

    def cell_by_cell(self, rows: Iterable[Row]) -> Stretch:
        width = self.layout.width
        lines = []
        table = []
        for line, cells in rows:
            if len(cells) < self.layout.least_width or any(cells[width:]):
                raise ValueError(
                    f"{self.path}, line {line}, column {min(len(cells), width) + 1}: the row has {len(cells)} "
                    f"{plural('cell', len(cells))}, but the table has {width}. Correct or delete the line."
                )
            lines.append(line)
            table.append(cells[:width] + [""] * (width - len(cells)))
        return Stretch(np.array(lines, dtype=int), list(np.array(table, dtype=object).reshape(-1, width).T))

    def parsed(self, stretch: Stretch) -> Stretch:
        """With numbers in the columns that the compiled reader could take. The others join `as_text`."""
        columns = list(stretch.columns)
        for column in set(range(len(columns))) - self.as_text:
            numbers = plain_numbers(columns[column].tolist(), self.decimal)
            if numbers is None or not are_plain(numbers):
                self.as_text.add(column)
            else:
                columns[column] = numbers
        return Stretch(stretch.lines, columns)


def _by_numpy(text: str, separator: str | None, types: list[type]) -> list[np.ndarray]:
    fields = [("", kind) for kind in types]
    rows = np.loadtxt(text.split("\n"), fields, delimiter=separator, comments=None, quotechar='"', ndmin=1)
    return [rows[name] for name in rows.dtype.names or ()]


@cache
def _has_arrow() -> bool:
    try:
        import_module("pyarrow.csv")
    except ImportError:
        return False
    return True


def _by_arrow(text: str, separator: str | None, types: list[type]) -> list[np.ndarray]:
    """The same as `_by_numpy`, several times faster. It is worth its import for a large file."""
    import pyarrow as pa
    from pyarrow import csv

    kinds = {str(column): pa.float64() if kind is float else pa.string() for column, kind in enumerate(types)}
    table = csv.read_csv(
        pa.BufferReader(b"\n" + text.encode()),  # at the very start, Arrow would drop a byte-order mark
        csv.ReadOptions(column_names=list(kinds), use_threads=False, block_size=8 * len(text)),
        csv.ParseOptions(delimiter=separator),
        csv.ConvertOptions(column_types=kinds, null_values=[]),
    )
    # Arrow's own to_numpy would import pandas.
    return [
        np.from_dlpack(column.combine_chunks()) if kind is float else np.array(column.to_pylist(), dtype=object)
        for column, kind in zip(table.columns, types, strict=True)
    ]


def _whole_rows(file: TextIO) -> str:
    text = file.read(_STRETCH) + file.readline(LONGEST_LINE)
    text += quoted_rest(text, file)
    return text + "\n" if text and not text.endswith("\n") else text


def quoted_rest(text: str, file: TextIO) -> str:
    """The further lines that close a quoted cell in which the text ends. A stray quote makes them a few too many."""
    rest = ""
    is_open = '"' in text and text.count('"') % 2 == 1
    while is_open and len(rest) < _LONGEST_CELL:
        line = file.readline(LONGEST_LINE)
        rest += line
        is_open = bool(line) and line.count('"') % 2 == 0
    return rest
