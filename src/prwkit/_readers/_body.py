"""The rows of a delimited file. pandas parses each regular stretch, and the csv module the others, cell by cell."""

from __future__ import annotations

import io
import mmap
import os
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TextIO

import numpy as np

from ._comments import Comments
from ._layout import Layout
from ._limits import LONGEST_LINE, require_short
from ._separator import Row, split_rows

_STRETCH = 2**22  # characters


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
        """The rest of the file, which begins at that line. pandas lets other threads run, so several parse at once."""
        if (whole := self._at_once(file, line)) is not None:
            yield whole
            return
        pending: deque[tuple[str, Future[tuple[int, list[np.ndarray] | None]]]] = deque()
        with ThreadPoolExecutor(workers := min(os.cpu_count() or 1, 4)) as pool:
            while (text := _whole_rows(file)) or pending:
                if text:
                    pending.append((text, pool.submit(self._counted, text)))
                    if len(pending) <= workers and len(text) < LONGEST_LINE:
                        continue
                text, future = pending.popleft()
                count, columns = future.result()
                require_short(self.path, line + count - 1, len(text) - text.rfind("\n", 0, -1))
                if columns is not None:
                    yield Stretch(np.arange(line, line + count), columns)
                elif not text.isspace():
                    lines = self.comments.blank(io.StringIO(text), line)
                    yield self.cell_by_cell(split_rows(lines, self.separator, self.path, line))
                line += count

    def _at_once(self, file: TextIO, line: int) -> Stretch | None:
        """A large plain file that holds only numbers. pandas is far faster when it opens the file itself."""
        is_plain = isinstance(getattr(file, "buffer", None), io.BufferedReader) and file.encoding.startswith("utf-8")
        if not is_plain or self.as_text or self.layout.has_text or os.path.getsize(self.path) < _STRETCH:
            return None
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            step = _STRETCH // 16
            parts = (np.frombuffer(data[first : first + step], np.uint8) for first in range(0, len(data), step))
            count = sum(np.count_nonzero(part == ord("\n")) for part in parts) + (data[-1] != ord("\n")) - (line - 1)
            if data.find(b"\0") >= 0 or len(data) >= LONGEST_LINE * max(count, 1):
                return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of mixed types, which are found below
            frame = self._frame(os.path.abspath(self.path), skiprows=line - 1, compression=None)
        if frame is None or frame.shape != (count, self.layout.width):
            return None
        columns = [frame[column].to_numpy() for column in frame]
        return Stretch(np.arange(line, line + count), columns) if all(map(self._are_numbers, columns)) else None

    def _are_numbers(self, cells: np.ndarray) -> bool:
        return cells.dtype.kind in ("if" if self.decimal else "i") and bool(np.isfinite(cells).all())

    def _counted(self, text: str) -> tuple[int, list[np.ndarray] | None]:
        data = text.encode("utf-8", "replace")
        count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        return count, None if len(text) >= LONGEST_LINE or text.isspace() else self._parsed(text, data, count)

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

    def _parsed(self, text: str, data: bytes, count: int) -> list[np.ndarray] | None:
        """None unless each line is one row of the table's width, with something in it."""
        has_comment = "#" in text and ("\n#" in text or " #" in text or text[0] == "#")
        if has_comment or "\0" in text or not self.separator.isascii():
            return None
        frame = self._frame(io.BytesIO(data), low_memory=False, dtype=dict.fromkeys(self.as_text, object))
        if frame is None or frame.shape != (count, self.layout.width):
            return None
        columns = [frame[column].to_numpy() for column in frame]
        odd = [j for j, cells in enumerate(columns) if not self._are_numbers(cells)]
        if any(columns[j].dtype != object or not isinstance(columns[j][0], str) for j in odd):
            frame = self._frame(io.BytesIO(data), dtype=object, usecols=odd)
        for j in odd:
            columns[j] = np.array([str(cell).strip() for cell in frame[j].tolist()], dtype=object)
        # pandas pads a short row, and keeps a row of bare separators. Both leave the last number out.
        last = columns[self.layout.least_width - 1]
        if last.dtype == object and (last == "").any():
            full = text.count(self.separator) == count * (self.layout.width - 1) and '"' not in text
            if not full or all(cells.dtype == object for cells in columns):
                return None
        return columns

    def _frame(self, source: str | io.BytesIO, **options: Any) -> Any:
        import pandas as pd

        if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # its default parser then lost the last digit
            options["float_precision"] = "round_trip"
        options |= {"sep": r"\s+" if self.separator == " " else self.separator, "decimal": self.decimal or "."}
        try:
            return pd.read_csv(source, header=None, na_filter=False, skipinitialspace=True, engine="c", **options)
        except (ValueError, OverflowError):
            return None


def _whole_rows(file: TextIO) -> str:
    text = file.read(_STRETCH) + file.readline(LONGEST_LINE)
    text += quoted_rest(text, file)
    return text + "\n" if text and not text.endswith("\n") else text


def quoted_rest(text: str, file: TextIO) -> str:
    """The further lines that close a quoted cell in which the text ends. A stray quote makes them a few too many."""
    rest, size, is_open = [], 0, '"' in text and text.count('"') % 2 == 1
    while is_open and size < 2**18 and (line := file.readline(LONGEST_LINE)):  # the csv module takes no longer cell
        rest.append(line)
        size, is_open = size + len(line), line.count('"') % 2 == 0
    return "".join(rest)
