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
    cells: np.ndarray | None = None  # the text of each cell, and
    lines: np.ndarray | None = None  # the line of each row, if the file was text
    notes: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def name(self, column: int) -> str:
        return (self.names and self.names[column]) or f"column {column + 1}"

    def describe(self, column: int) -> str:
        return f"column {column + 1}" + (f" ({self.names[column]!r})" if self.names and self.names[column] else "")

    def place(self, row: int, column: int | None = None) -> str:
        line = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.source}, {line}" + ("" if column is None else f", {self.describe(column)}")

    def text(self, column: int) -> list[str]:
        if self.cells is not None:
            return self.cells[:, column].tolist()
        return [str(value).removesuffix(".0") for value in self.values[:, column].tolist()]

    def numbers(self, columns: list[int]) -> np.ndarray:
        """Those columns, or an error at the first cell that is not a finite number."""
        values = self.values if columns == list(range(self.width)) else self.values[:, columns]
        if (finite := np.isfinite(values)).all():
            return values
        row, position = divmod(int(np.argmin(finite)), len(columns))
        cell = self.text(columns[position])[row]
        problem = "the cell is empty" if not cell else f"{cell[:40]!r} is not a {'finite ' * is_missing(cell)}number"
        mend = "Correct it, delete the row, or leave the column out with --exclude."
        if self.lines is not None and self.names is None and row == 0:
            mend += f" If this line is the header, pass --header {self.lines[0]}."
        raise ValueError(f"{self.place(row, columns[position])}: {problem}. {mend}")

    def find(self, wanted: str, option: str) -> list[int]:
        """The columns that a name, a number from 1, a range such as 2-5 or a pattern such as PC* stands for."""
        names = self.names or []
        for same in (str.strip, name_key):
            if found := [column for column, name in enumerate(names) if name and same(name) == same(wanted)]:
                return found
        if numbers := re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", wanted):
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
            if 1 <= first <= last <= self.width:
                return list(range(first - 1, last))
        if found := [column for column, name in enumerate(names) if fnmatch.fnmatch(name_key(name), name_key(wanted))]:
            return found
        offer = f"Its columns are {listing(list(map(repr, names)))}" if names else "It has no header"
        raise LookupError(
            f"{option}: {self.source} has no column {wanted!r}. {offer}; numbers run from 1 to {self.width}."
        )

    def find_one(self, wanted: str, option: str) -> int:
        if len(found := self.find(wanted, option)) > 1:
            raise ValueError(f"{option}: {wanted!r} fits {len(found)} columns of {self.source}. Give its number.")
        return found[0]


def name_key(name: str) -> str:
    """Case does not count, nor whether words are joined by spaces, underscores or R's dots."""
    return re.sub(r"[\s_.]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def listing(items: list[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")
