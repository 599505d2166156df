"""A table from any kind of file, and how a user names its columns."""

from __future__ import annotations

import fnmatch
import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from ._numbers import is_missing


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
    is_vector: bool = False  # a 1 × n matrix of MATLAB, which has no other way to store a list
    transposed: bool = False

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def name(self, column: int) -> str:
        return (self.names and self.names[column]) or f"column {column + 1}"

    def describe(self, column: int) -> str:
        return f"column {column + 1}" + (f" ({self.names[column]!r})" if self.names and self.names[column] else "")

    def place(self, row: int, column: int | None = None) -> str:
        line = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        where = f"{self.source}{' transposed' * self.transposed}, {line}"
        return where if column is None else f"{where}, {self.describe(column)}"

    def cell(self, row: int, column: int) -> str:
        for first, texts in (self.spellings[column] if self.spellings else {}).items():
            if first <= row < first + len(texts):
                return texts[row - first]
        return str(self.values[row, column].item()).removesuffix(".0")

    def text(self, column: int) -> list[str]:
        spelled = self.spellings[column] if self.spellings else {}
        whole = sum(map(len, spelled.values())) == len(self.values)
        cells = [] if whole else [str(value).removesuffix(".0") for value in self.values[:, column].tolist()]
        for first, texts in spelled.items():
            cells[first : first + len(texts)] = texts
        return cells

    def promote_first_row(self) -> None:
        self.names, self.values, self.doubt = self.first_cells, self.values[1:], None
        self.notes = [note for note in self.notes if not note.startswith("no header")]
        where = "the first column" if self.lines is None else f"line {self.lines[0]}"
        self.notes.append(f"{where} is the header, since the files share it")
        if self.lines is not None and self.spellings is not None:
            self.lines = self.lines[1:]
            self.spellings = [
                {max(first - 1, 0): texts[first == 0 :] for first, texts in each.items()} for each in self.spellings
            ]

    def incomplete_rows(self, columns: list[int]) -> np.ndarray:
        """The rows that have a mark for a missing value in those columns."""
        marked = np.zeros(len(self.values), dtype=bool)
        for column in columns:
            if len(rows := np.flatnonzero(np.isnan(self.values[:, column]))):
                cells = self.text(column)
                marked[[row for row in rows if _is_gap(cells[row])]] = True
        return marked

    def numbers(self, columns: list[int], kept: np.ndarray) -> np.ndarray:
        """Those columns of the rows that are kept, or an error at the first cell that is not a finite number."""
        values = self.values if columns == list(range(self.width)) else self.values[:, columns]
        if (finite := np.isfinite(values) | ~kept[:, None]).all():
            return values if kept.all() else values[kept]
        row, position = divmod(int(np.argmin(finite)), len(columns))
        cell = self.cell(row, columns[position])
        problem = "the cell is empty" if not cell else f"{cell[:40]!r} is not a {'finite ' * is_missing(cell)}number"
        rows = "pass --drop-missing" if _is_gap(cell) else "delete the row"
        mend = f"Correct it, {rows}, or leave the column out with --exclude."
        if self.lines is not None and self.names is None and row == 0:
            mend += f" If this line is the header, pass --header {self.lines[0]}."
        raise ValueError(f"{self.place(row, columns[position])}: {problem}. {mend}")

    def fitting(self, wanted: str) -> list[int]:
        """The columns that a name, a number from 1, a range such as 2-5 or a pattern such as PC* stands for.

        A name comes before a number, but @1 is always the first column. The name of a vector stands for all of it.
        """
        names = self.names or []
        for same in (str.strip, name_key, lambda name: re.sub(r"\[\d+\]$", "", name) if name != wanted else name):
            if found := [column for column, name in enumerate(names) if name and same(name) == same(wanted)]:
                return found
        if numbers := re.fullmatch(r"\s*@?(\d+)(?:-(\d+))?\s*", wanted):
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
            if 1 <= first <= last <= self.width:
                return list(range(first - 1, last))
        return [column for column, name in enumerate(names) if fnmatch.fnmatch(name_key(name), name_key(wanted))]

    def flag(self, column: int) -> str:
        return f"--exclude {'@' * (self.fitting(str(column + 1)) != [column])}{column + 1}"

    def find(self, wanted: str, option: str) -> list[int]:
        if found := self.fitting(wanted):
            return found
        offer = f"Its columns are {listing(list(map(repr, self.names)))}" if self.names else "It has no header"
        numbers = f"numbers run from 1 to {self.width}"
        raise ValueError(f"{option}: {self.source} has no column {wanted!r}. {offer}; {numbers}.")

    def find_one(self, wanted: str, option: str) -> int:
        if len(found := self.find(wanted, option)) > 1:
            raise ValueError(f"{option}: {wanted!r} fits {len(found)} columns of {self.source}. Give its number.")
        return found[0]


def _is_gap(cell: str) -> bool:
    return is_missing(cell) and "inf" not in cell.lower()


def name_key(name: str) -> str:
    """Case does not count, nor whether words are joined by spaces, underscores or R's dots."""
    return re.sub(r"[\s_.]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def listing(items: list[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
