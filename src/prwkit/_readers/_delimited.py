"""CSV, TSV and the like, as people save them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ._layout import Layout, find_layout
from ._numbers import decimal_evidence, to_numbers
from ._separator import Row, find_separator, sample_rows, split_rows
from ._table import Table
from ._text import open_text

_SAMPLE_LINES, _LEAST_LINES, _SAMPLE_SIZE = 200, 12, 100_000
_CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Format:
    """What the user has said about the files. The rest is detected."""

    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    encoding: str | None = None


def read_delimited(path: str, form: Format) -> Table:
    notes: list[str] = []
    with open_text(path, form.encoding, notes.append) as file:
        first_line = form.header or 1
        lines = itertools.islice(file, first_line - 1, None)
        head, separator = _head(lines), form.separator
        if head and (hint := re.fullmatch(r'"?sep=(.)"?\n', head[0])):  # Excel's
            head, separator = ["\n", *head[1:]], separator or hint[1]
        if not "".join(head).strip():
            raise ValueError(
                f"{path} is empty{f' from line {first_line}' * (first_line > 1)}. It needs a row for each point."
            )
        separator = separator or _detect_separator(head, path, form)
        rows = split_rows(itertools.chain(head, lines), separator, path, first_line)
        sample = list(itertools.islice(rows, sum(map(bool, map(str.strip, head)))))
        layout = find_layout(sample, path, form.header)
        cells, numbers = _gather(itertools.chain(sample, rows), layout, path)
    table = Table(path, np.empty(cells.shape, order="F"), layout.names, cells, numbers, notes + layout.notes)
    for column, decimal in enumerate(_decimal_marks(table, separator, form.decimal)):
        table.values[:, column] = to_numbers(table.text(column), decimal)
    return table


def _head(lines: Iterator[str]) -> list[str]:
    head, filled, size = [], 0, 0
    for line in lines:
        head.append(line)
        filled, size = filled + bool(line.strip()), size + len(line)
        if filled >= _SAMPLE_LINES or (filled >= _LEAST_LINES and size >= _SAMPLE_SIZE):
            break
    return head


def _detect_separator(head: list[str], path: str, form: Format) -> str:
    """Lines such as 1,5 may be one number. They count as two columns, unless a lone name or a 1,05 casts doubt."""
    separator = find_separator(head)
    rows = sample_rows(head, ";", form.header or 1)
    data = list(itertools.dropwhile(lambda row: not re.match(r"-?\d", row.cells[0]), rows))
    if separator != "," or not data or not all(re.fullmatch(r"-?\d+(,\d+)?", ";".join(row.cells)) for row in data):
        return separator
    above = [row.cells[0] for row in rows if row.line < data[0].line]
    if (above and "," in above[-1]) or form.decimal == ".":
        return separator
    if form.decimal == ",":
        return ";"
    if above or any(re.search(r",0\d|^-0,", row.cells[0]) for row in data):
        example = next((row for row in data if "," in row.cells[0]), None)
        if example is None:
            return ";"
        raise ValueError(
            f"{path}, line {example.line}: {example.cells[0]!r} could be one number or two columns. "
            "Pass --decimal , for one, or --separator , for two."
        )
    return separator


def _gather(rows: Iterator[Row], layout: Layout, path: str) -> tuple[np.ndarray, np.ndarray]:
    """The cells of the data, and the line of each row."""
    data, blocks, lines = (row for row in rows if row.line >= layout.first_line), [], []
    while block := list(itertools.islice(data, 1 + _CELLS_AT_ONCE // layout.width)):
        for line, cells in block:
            if len(cells) < layout.least_width or any(cells[layout.width :]):
                raise ValueError(
                    f"{path}, line {line}, column {min(len(cells), layout.width) + 1}: the row has {len(cells)} "
                    f"cell{'s' * (len(cells) > 1)}, but the table has {layout.width}. Correct or delete the line."
                )
            cells[layout.width :] = [""] * (layout.width - len(cells))
        blocks.append(np.array([row.cells for row in block], dtype=np.dtypes.StringDType()))
        lines.append(np.array([row.line for row in block]))
    return np.concatenate(blocks), np.concatenate(lines)


def _decimal_marks(table: Table, separator: str, given: str | None) -> list[str]:
    """A column's own cells decide, then the other columns, then the custom that goes with the separator."""
    if given:
        return [given] * table.width
    evidence = [decimal_evidence(table.text(column)) for column in range(table.width)]
    seen = {mark for mark, _ in evidence if mark}
    usual = next(iter(seen)) if len(seen) == 1 else "," if separator == ";" else "."
    for column, (_, row) in enumerate(evidence):
        if row is not None and len(seen) != 1 and usual not in (cell := table.text(column)[row]):
            raise ValueError(
                f"{table.place(row, column)}: in {cell!r}, the mark could be for decimals or for thousands. "
                "Name the decimal mark with --decimal . or --decimal ,"
            )
    return [mark or usual for mark, _ in evidence]
