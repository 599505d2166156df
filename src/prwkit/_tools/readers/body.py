"""The rows of a delimited file, a stretch at a time.

Polars parses a stretch in which each line is one regular row. Any other stretch is split as the head of the file is,
which skips comments and locates errors. A cell that is no plain number stays text, for `convert_text`.

pandas is no alternative: its parser drops the digits past the 17th, leading zeros included, and its exact one is slow.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TextIO

import numpy as np

from ..._utils.numbers import are_plain, plain_numbers
from ..._utils.words import plural
from .comments import Comments
from .layout import Layout
from .limits import LONGEST_LINE, require_short
from .separator import Row, split_rows

_STRETCH = 2**22  # characters
_LEAST_FOR_POLARS = 2**18  # characters; less is split sooner than Polars is imported
_LONGEST_CELL = 2**18  # characters; the csv module takes no longer one
# Polars always reads a point as a decimal mark. One that must not be read so is swapped with a control character.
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
            columns = self._by_polars(text, count) if len(text) >= _LEAST_FOR_POLARS else None
            if columns is not None:
                yield Stretch(np.arange(line, line + count), columns)
            elif not text.isspace():
                lines = self.comments.blank(io.StringIO(text), line)
                yield self.parsed(self.cell_by_cell(split_rows(lines, self.separator, self.path, line)))
            line += count

    def _by_polars(self, text: str, n_lines: int) -> list[np.ndarray] | None:
        """None unless it cuts the lines into the same cells as `split_rows`, and finds numbers where they belong."""
        if self.separator == " " and '"' not in text:  # columns that are aligned by spaces
            text = "".join(" ".join(filter(None, line.split(" "))) + "\n" for line in text.split("\n")[:-1])
        unquoted = self._without_quoted_cells(text)
        has_comment = "#" in text and re.search(r"(?m)^\s*#", text)
        if has_comment or '"' in unquoted or "\0" in text or "\1" in text or not self.separator.isascii():
            return None

        import polars as pl

        swap = _SWAPS[self.decimal]
        types = {str(j): pl.String if j in self.as_text else pl.Float64 for j in range(self.layout.width)}
        # Under a header of ours, the user's first cell cannot be taken for the mark of a packed file.
        whole = self.separator.join(types) + "\n" + text
        encoded = (whole.translate(swap) if swap else whole).encode()
        try:
            frame = pl.read_csv(encoded, separator=self.separator.translate(swap), schema=types)
        except pl.exceptions.PolarsError:
            return None
        has_gaps = any(frame.null_count().row(0))  # Polars also fills a short row with them
        if len(frame) != n_lines or (has_gaps and self._may_lack_cells(unquoted, n_lines)):
            return None

        unswap = {new: old for old, new in swap.items()}
        columns = [
            np.array([(cell or "").translate(unswap).strip() for cell in cells.to_list()], dtype=object)
            if column in self.as_text
            else cells.to_numpy()
            for column, cells in enumerate(frame.get_columns())
        ]
        has_empty_row = len(self.as_text) == len(columns) and (np.array(columns) == "").all(axis=0).any()
        if has_empty_row or not all(are_plain(cells) for cells in columns if cells.dtype != object):
            return None
        return columns

    def _without_quoted_cells(self, text: str) -> str:
        within_cell = f"[^{re.escape(self.separator)}\n]"
        quoted_cell = f'"(?<!{within_cell}")[^"\n]*(?:""[^"\n]*)*"(?!{within_cell})'
        return re.sub(quoted_cell, "", text) if '"' in text else text

    def _may_lack_cells(self, unquoted: str, n_lines: int) -> bool:
        """Between spaces there are no empty cells."""
        return self.separator == " " or unquoted.count(self.separator) != n_lines * (self.layout.width - 1)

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
        """With numbers in the columns that Polars could take. The others join `as_text`."""
        columns = list(stretch.columns)
        for column in set(range(len(columns))) - self.as_text:
            numbers = plain_numbers(columns[column].tolist(), self.decimal)
            if numbers is None or not are_plain(numbers):
                self.as_text.add(column)
            else:
                columns[column] = numbers
        return Stretch(stretch.lines, columns)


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
