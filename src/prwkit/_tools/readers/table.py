"""A table from any kind of file, and how a user names its columns."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._utils.numbers import has_two_readings, is_number, is_word
from ..._utils.tables import is_gap, is_missing, name_key
from ..._utils.words import listing

BY_NUMBER = re.compile(r"\s*@?(\d+)(?:-(\d+))?\s*")  # a column, or a range of them
_HEADER_ROWS = 10  # at the top of the data, among which the true header may be


@dataclass(eq=False)
class Table:
    source: str
    values: np.ndarray  # NaN where a cell is not a number
    names: list[str] | None = None
    # Each column's text, where it was not parsed on reading, by the row that it starts at. None for a bare array.
    spellings: list[dict[int, list[str]]] | None = None
    lines: np.ndarray | None = None  # the line of each row, if the file was text
    notes: list[str] = field(default_factory=list)
    names_are_sure: bool = True
    first_cells: list[str] | None = None  # a first row of numbers, which may yet prove to be the header
    doubt: str | None = None  # the error, if nothing settles that
    doubt_of_axes: str | None = None  # the error, unless the user says whether the rows are the points
    is_vector: bool = False  # a 1 × n matrix of MATLAB, which has no other way to store a list
    transposed: bool = False
    is_matrix: bool = False  # every column is a measurement, whatever its name
    labels: dict[int, str] = field(default_factory=dict)  # columns that the file marks as no measurement, and as what
    unreadable: dict[int, str] = field(default_factory=dict)  # why a column cannot be read; it is an error only if used

    @property
    def may_have_labels(self) -> bool:
        """Whether a column could be an index or a text, and a row a total."""
        return self.spellings is not None and not (self.transposed or self.is_matrix)

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def name(self, column: int) -> str:
        return (self.names and self.names[column]) or f"column {column + 1}"

    def describe(self, column: int) -> str:
        if self.names and self.names[column]:
            return f"column {column + 1} ({self.names[column]!r})"
        return f"column {column + 1}"

    def line(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def place(self, row: int, column: int | None = None) -> str:
        source = f"{self.source} transposed" if self.transposed else self.source
        line = self.line(row)
        return f"{source}, {line}" if column is None else f"{source}, {line}, {self.describe(column)}"

    def cell(self, row: int, column: int) -> str:
        for first, texts in (self.spellings[column] if self.spellings else {}).items():
            if first <= row < first + len(texts):
                return texts[row - first]
        return str(self.values[row, column].item()).removesuffix(".0")

    def text(self, column: int) -> list[str]:
        spelled = self.spellings[column] if self.spellings else {}
        is_all_spelled = sum(map(len, spelled.values())) == len(self.values)
        cells = [] if is_all_spelled else [str(value).removesuffix(".0") for value in self.values[:, column].tolist()]
        for first, texts in spelled.items():
            cells[first : first + len(texts)] = texts
        return cells

    def promote_first_row(self) -> None:
        """Make it the header."""
        self.names = self.first_cells
        self.values = self.values[1:]
        self.doubt = None
        self.notes = [note for note in self.notes if not note.startswith("no header")]
        where = "the first column" if self.lines is None else f"line {self.lines[0]}"
        self.notes.append(f"{where} is the header, since the files share it")
        if self.lines is not None and self.spellings is not None:
            self.lines = self.lines[1:]
            self.spellings = [_without_first_row(spelled) for spelled in self.spellings]

    def gaps(self, columns: list[int]) -> np.ndarray:
        """Rows × those columns: whether the cell is a mark for a missing value."""
        gaps = np.isnan(self.values[:, columns])
        for place in np.flatnonzero(gaps.any(axis=0)):
            cells = self.text(columns[place])
            rows = np.flatnonzero(gaps[:, place])
            gaps[rows, place] = [is_gap(cells[row]) for row in rows]
        return gaps

    def require_readable(self, columns: list[int]) -> None:
        for column in columns:
            if column in self.unreadable:
                raise ValueError(
                    f"{self.source}, {self.describe(column)}: {self.unreadable[column]}. Convert it, or leave it out "
                    f"with {self.flag(column)}."
                )

    def numbers(
        self, columns: list[int], kept: np.ndarray, may_miss: bool = False, for_a_gap: str = "--drop-missing"
    ) -> np.ndarray:
        """Those columns of the rows that are kept, or an error at each one's first cell that is not a finite number."""
        values = self.values if columns == list(range(self.width)) else self.values[:, columns]
        is_fine = np.isfinite(values) | ~kept[:, None]
        if may_miss:
            is_fine |= self.gaps(columns)
        if is_fine.all():
            return values if kept.all() else values[kept]
        row, position = divmod(int(np.argmin(is_fine)), len(columns))
        message = f"{self.place(row, columns[position])}: {self._complaint(row, columns[position], for_a_gap)}"
        others = [
            f"{self.describe(columns[place])} in {self.line(int(np.argmin(is_fine[:, place])))}"
            for place in np.flatnonzero(~is_fine.all(axis=0))
            if place != position
        ]
        raise ValueError(f"{message} Such cells are also in {listing(others, 20)}." if others else message)

    def _complaint(self, row: int, column: int, for_a_gap: str) -> str:
        cell = self.cell(row, column)
        if has_two_readings(cell):
            return (
                f"in {cell!r}, the mark could be for decimals or for thousands. "
                "Name the decimal mark with --decimal . or --decimal ,"
            )
        if is_number(cell) and not np.isinf(self.values[row, column]):
            return f"{cell!r} is a number only under another decimal mark. Name it with --decimal . or --decimal ,"
        if not cell:
            problem = "the cell is empty"
        elif is_missing(cell):
            problem = f"{cell[:40]!r} is not a finite number"
        else:
            problem = f"{cell[:40]!r} is not a number"
        for_the_row = f"pass {for_a_gap}" if is_gap(cell) else "delete the row"
        complaint = f"{problem}. Correct it, {for_the_row}, or leave the column out with --exclude."
        if self.lines is None:
            return complaint
        # A header of several rows ends with the last row of words.
        top = range(row, min(_HEADER_ROWS, len(self.values) - 1))
        of_words = [each for each in top if all(is_word(self.cell(each, column)) for column in range(self.width))]
        if of_words or (self.names is None and row == 0):
            line = self.lines[max(of_words, default=row)]
            which = "this line" if line == self.lines[row] else f"line {line}"
            complaint += f" If {which} is the header, pass --header {line}."
        return complaint

    def fitting(self, wanted: str) -> list[int]:
        """The columns that a name, a number from 1, a range such as 2-5 or a pattern such as PC* stands for.

        A name comes before a number, but @1 is always the first column. The name of a vector, or of a nested record,
        stands for all of it.
        """
        names = self.names or []
        for spelling in (str.strip, name_key):
            found = [column for column, name in enumerate(names) if name and spelling(name) == spelling(wanted)]
            if found:
                return found
        inner = [column for column, name in enumerate(names) if wanted in _outer_names(name)]
        matching = (column for column, name in enumerate(names) if fnmatch.fnmatch(name_key(name), name_key(wanted)))
        return inner or self._numbered(wanted) or list(matching)

    def _numbered(self, wanted: str) -> list[int]:
        numbers = BY_NUMBER.fullmatch(wanted)
        if numbers is None:
            return []
        first = int(numbers[1])
        last = int(numbers[2] or first)
        return list(range(first - 1, last)) if 1 <= first <= last <= self.width else []

    def flag(self, column: int) -> str:
        """The flag that leaves this column out."""
        number = str(column + 1)
        return f"--exclude {number}" if self.fitting(number) == [column] else f"--exclude @{number}"

    def find(self, wanted: str, option: str) -> list[int]:
        found = self.fitting(wanted)
        if found:
            return found
        offer = f"Its columns are {listing(list(map(repr, self.names)))}" if self.names else "It has no header"
        raise ValueError(
            f"{option}: {self.source} has no column {wanted!r}. {offer}; numbers run from 1 to {self.width}."
        )

    def find_one(self, wanted: str, option: str) -> int:
        found = self.find(wanted, option)
        if len(found) > 1:
            raise ValueError(f"{option}: {wanted!r} fits {len(found)} columns of {self.source}. Give its number.")
        return found[0]


def _outer_names(name: str) -> list[str]:
    """Of body.size[2], they are body and body.size. A name such as 3.5 has none."""
    return [name[: mark.start()] for mark in re.finditer(r"\[\d+\]|\.(?!\d)", name)]


def _without_first_row(spelled: dict[int, list[str]]) -> dict[int, list[str]]:
    return {max(first - 1, 0): texts[1:] if first == 0 else texts for first, texts in spelled.items()}


class Decimals(NamedTuple):
    """What the user has said that bears on the decimal mark."""

    mark: str | None = None
    columns: Sequence[str] = ()  # those in use, if they were named
    unused: Sequence[str] = ()

    def unused_in(self, table: Table) -> set[int]:
        """The columns whose mark says nothing of the others'."""
        used = {column for wanted in self.columns for column in table.fitting(wanted)} or range(table.width)
        unused = {column for wanted in self.unused for column in table.fitting(wanted)}
        return unused | set(range(table.width)).difference(used)
