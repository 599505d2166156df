"""The rows of a delimited file. pandas parses each regular stretch, and the csv module the others, cell by cell."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TextIO

import numpy as np

from ._comments import Comments
from ._layout import Layout
from ._limits import LONGEST_LINE, require_short
from ._separator import Row, split_rows

_STRETCH = 2**23  # characters


class Stretch(NamedTuple):
    lines: np.ndarray
    columns: list[np.ndarray]  # each of numbers, or of text


class Body(NamedTuple):
    path: str
    separator: str
    layout: Layout
    comments: Comments
    decimal: str | None  # None while the mark is in doubt, so that only whole numbers are parsed
    as_text: set[int]

    def read(self, file: TextIO, line: int) -> Iterator[Stretch]:
        """The rest of the file, which begins at that line."""
        while text := file.read(_STRETCH):
            text, count = self._completed(text, file, line)
            if not text.isspace():
                stretch = self._parsed(text, line, count)
                lines = () if stretch else self.comments.blank(io.StringIO(text), line)
                yield stretch or self.cell_by_cell(split_rows(lines, self.separator, self.path, line))
            line += count

    def _completed(self, text: str, file: TextIO, line: int) -> tuple[str, int]:
        """The text up to the end of a row, and its number of lines."""
        text += file.readline(LONGEST_LINE)
        require_short(
            self.path, line + text.count("\n") if len(text) >= LONGEST_LINE else 0, len(text) - text.rfind("\n", 0, -1)
        )
        text += quoted_rest(text, file)
        text = text if text.endswith("\n") else text + "\n"
        return text, text.count("\n")

    def cell_by_cell(self, rows: Iterable[Row]) -> Stretch:
        layout, lines, table = self.layout, [], []
        for line, cells in rows:
            if len(cells) < layout.least_width or any(cells[layout.width :]):
                raise ValueError(
                    f"{self.path}, line {line}, column {min(len(cells), layout.width) + 1}: the row has {len(cells)} "
                    f"cell{'s' * (len(cells) > 1)}, but the table has {layout.width}. Correct or delete the line."
                )
            lines.append(line)
            table.append(cells[: layout.width] + [""] * (layout.width - len(cells)))
        return Stretch(np.array(lines, dtype=int), list(np.array(table, dtype=object).reshape(-1, layout.width).T))

    def _parsed(self, text: str, line: int, count: int) -> Stretch | None:
        """None unless each line is one row of the table's width, with something in it."""
        if (
            "\0" in text
            or not self.separator.isascii()
            or ("#" in text and ("\n#" in text or " #" in text or text[0] == "#"))
        ):
            return None
        data = text.encode("utf-8", "replace")
        frame = self._frame(data, dtype=dict.fromkeys(self.as_text, object))
        if frame is None or frame.shape != (count, self.layout.width):
            return None
        columns = [frame[column].to_numpy() for column in frame]
        kinds = "if" if self.decimal else "i"
        odd = [j for j, cells in enumerate(columns) if cells.dtype.kind not in kinds or not np.isfinite(cells).all()]
        if any(columns[j].dtype != object or not isinstance(columns[j][0], str) for j in odd):
            frame = self._frame(data, dtype=object, usecols=odd)
        for j in odd:
            columns[j] = np.array([str(cell).strip() for cell in frame[j].tolist()], dtype=object)
        # pandas pads a short row, and keeps a row of bare separators. Both leave the last number out.
        last = columns[self.layout.least_width - 1]
        if last.dtype == object and (last == "").any():
            full = text.count(self.separator) == count * (self.layout.width - 1) and '"' not in text
            if not full or all(cells.dtype == object for cells in columns):
                return None
        return Stretch(np.arange(line, line + count), columns)

    def _frame(self, data: bytes, **options: Any) -> Any:
        import pandas as pd

        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # its default parser then lost the last digit
            options["float_precision"] = "round_trip"
        form = {"sep": r"\s+" if self.separator == " " else self.separator, "decimal": self.decimal or "."}
        try:
            return pd.read_csv(
                io.BytesIO(data),
                header=None,
                na_filter=False,
                skipinitialspace=True,
                low_memory=False,
                engine="c",
                **form,
                **options,
            )
        except (ValueError, OverflowError):
            return None


def quoted_rest(text: str, file: TextIO) -> str:
    """The further lines that close a quoted cell in which the text ends. A stray quote makes them a few too many."""
    rest, size, is_open = [], 0, '"' in text and text.count('"') % 2 == 1
    while is_open and size < 2**18 and (line := file.readline(LONGEST_LINE)):  # the csv module takes no longer cell
        rest.append(line)
        size, is_open = size + len(line), line.count('"') % 2 == 0
    return "".join(rest)
