"""Where a table's header and data begin, judged from its first rows."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple

from ..._utils.numbers import is_number, is_word
from ..._utils.words import plural
from .comments import Comments
from .separator import Row, shape_of
from .table import Table


@dataclass(frozen=True)
class Layout:
    width: int
    least_width: int  # a row may lack its last cells, where those are text
    names: list[str] | None
    first_line: int  # of the data
    notes: list[str]
    header_line: int | None
    names_are_sure: bool  # a comment may only look like names
    doubt: str | None  # whether the first row is data, unless another file settles it
    first_cells: list[str] | None  # the first row, if it may yet prove to be the header

    def describe(self, table: Table, comments: Comments) -> None:
        """Tell the table of its header, once all its rows are read."""
        table.names, table.names_are_sure = self.names, self.names_are_sure
        table.first_cells, table.doubt = self.first_cells, self.doubt
        table.notes += self.notes
        n_comments = len(comments.lines.keys() - {self.header_line})
        if n_comments:
            table.notes.append(f"skipped {n_comments} comment {plural('line', n_comments)}")


def find_layout(rows: list[Row], source: str, header_line: int | None, comments: Comments) -> Layout:
    """`header_line` is the user's word: a line, 0 for no header, or None to find out."""
    given = rows[0] if header_line and rows and rows[0].line == header_line else None
    if header_line and given is None:
        raise ValueError(f"--header: line {header_line} of {source} is empty. Give the line of the column names.")
    body = _Body(rows[1:] if given else rows, source)
    header = given if header_line is not None else body.named_header() or body.numbered_header()
    data = [row for row in rows if row.line > header.line] if header else body.without_titles()
    if not data:
        raise ValueError(f"{source} has no rows of numbers below its header.")
    if header and len(data) > 1 and body.is_units(data[0]):
        data = data[1:]

    comment = comments.just_above(data[0].line) if header is None and header_line is None else None
    if comment is not None and len(comment.cells) == body.width == len(set(comment.cells)):
        header = comment

    notes = []
    skipped = [str(row.line) for row in rows if row.line < data[0].line and row is not header]
    if skipped:
        notes.append(f"skipped {plural('line', len(skipped))} {', '.join(skipped)}, above the data")
    is_undecided = header is None and header_line is None
    if is_undecided:
        notes.append(f"no header, so line {data[0].line} is data")
    elif header_line is None and header is not None and body.count(header).numbers:
        notes.append(f"line {header.line} is the header")
    return Layout(
        width=body.width,
        least_width=body.numeric[-1] + 1,
        names=None if header is None else body.names(header),
        first_line=data[0].line,
        notes=notes,
        header_line=None if header is None else header.line,
        names_are_sure=header is not comment,
        doubt=body.doubt,
        first_cells=(data[0].cells + [""] * body.width)[: body.width] if is_undecided else None,
    )


class _Count(NamedTuple):
    numbers: int
    words: int


class _Body:
    """The rows of data, and those above them."""

    def __init__(self, rows: list[Row], source: str) -> None:
        self.rows = rows
        self.source = source
        self.doubt: str | None = None
        self.width, self.full, self.numeric = shape_of(rows)
        if not self.full:
            raise ValueError(f"{source} has no rows of numbers. For text documents, pass --vectors.")
        self.columns = list(zip(*(row.cells for row in self.full), strict=True))
        self.start = next((row for row in self.full if 2 * self.count(row).numbers > len(self.numeric)), self.full[0])
        self.above = [row for row in rows if row.line < self.start.line]

    def count(self, row: Row) -> _Count:
        """How many numbers, and how many words, the row has in the numeric columns."""
        cells = [row.cells[column] for column in self.numeric if column < len(row.cells)]
        return _Count(sum(map(is_number, cells)), sum(map(is_word, cells)))

    def is_units(self, row: Row) -> bool:
        numbers, words = self.count(row)
        if any(row.cells) and all(set(cell) <= set("-–—[]()") for cell in row.cells):
            return True
        return not numbers and words > 0 and len(self.numeric) > 1 and not any(cell[:1].isdigit() for cell in row.cells)

    def without_titles(self) -> list[Row]:
        def is_title(row: Row) -> bool:
            return any(map(is_word, row.cells)) and not (len(row.cells) >= self.width and self.count(row).numbers)

        return list(itertools.dropwhile(is_title, self.rows))

    def named_header(self) -> Row | None:
        """Of the rows of words above the data, the one with the most distinct names."""
        best = max(self.above, key=lambda row: (self._fullness(row), row.line), default=None)
        if best is None or not self._fullness(best):
            # Several words just above the data are a header of the wrong width.
            touching = (row for row in self.above if row.line == self.start.line - 1)
            return next((row for row in touching if len(row.cells) > 1 and all(map(is_word, row.cells))), None)
        has_rival = any(row.line == best.line - 1 and self._fullness(row) == self._fullness(best) for row in self.above)
        if has_rival and self.width > 1:
            raise ValueError(
                f"{self.source}: line {best.line - 1} or line {best.line} could be the header. Say which with --header."
            )
        return best

    def _fullness(self, row: Row) -> int:
        """How many columns the row would name, or 0 if it is no header."""
        cells = self._align(row)
        if cells is None:
            return 0
        numbers, words = self.count(Row(row.line, cells))
        names_half = 2 * sum(map(bool, cells[1:])) + 2 > self.width
        if words <= numbers or not names_half:
            return 0
        n_named = len(set(cells) - {""})
        return n_named + 1 if cells[0] == "" else n_named  # a row index needs no name

    def _align(self, header: Row) -> list[str] | None:
        """One name for each column, if the row can be read so."""
        cells = list(header.cells)
        if cells[0] == "#" and len(cells) > self.width:
            del cells[0]
        cells[0] = cells[0].removeprefix("# ")  # as numpy.savetxt writes it
        if len(cells) >= self.width:
            return None if any(cells[self.width :]) else cells[: self.width]
        if not any(itertools.chain(*self.columns[len(cells) :])):
            return cells + [""] * (self.width - len(cells))
        first = self.columns[0]
        are_row_names = len(set(first)) == len(first) and all(cell.isdigit() or is_word(cell) for cell in first)
        return ["", *cells] if len(cells) == self.width - 1 and are_row_names else None  # as R's write.table does

    def names(self, header: Row) -> list[str]:
        cells = self._align(header)
        if cells is None:
            raise ValueError(
                f"{self.source}, line {header.line}: the header has {len(header.cells)} names, but line "
                f"{self.start.line} has {self.width} cells. Give each column one name, or pass --header 0 for none."
            )
        return [" ".join(name.split()) for name in cells]

    def numbered_header(self) -> Row | None:
        """pandas names columns 0, 1, 2 and so on. Other rising whole numbers, such as years, could be names too."""
        top, *rest = self.without_titles() or self.rows
        numbers = [cell for cell in top.cells if is_number(cell)]
        if not rest or not numbers or not all(cell.isdecimal() for cell in numbers):
            return None
        rest = [row for row in rest if len(row.cells) == self.width]
        stands_out = not any(all(row.cells[column].lstrip("-").isdecimal() for column in self.numeric) for row in rest)
        values = list(map(int, numbers))
        if values == list(range(len(values))):
            has_gap = top.cells[0] == "" or (len(values) > 1 and self.count(top).numbers < len(self.numeric))
            if stands_out or has_gap or len(top.cells) == self.width - 1:
                return top
            doubtful = len(values) > 1
        else:
            doubtful = stands_out and len(values) > 2 and len(rest) > 3 and values == sorted(set(values))
        if doubtful:
            self.doubt = (
                f"{self.source}, line {top.line}: its numbers could be column names or data. "
                f"Pass --header {top.line} if they are names, or --header 0 if not."
            )
        return None
