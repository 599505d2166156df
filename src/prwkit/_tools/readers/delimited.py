"""CSV, TSV and the like, as people save them. The first lines decide the separator, the header and the decimal mark."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from ..._utils.numbers import Texts, convert_text, lent_mark
from .body import Body, Stretch, quoted_rest
from .comments import Comments, is_plain_comment, without_plain_comments
from .layout import find_layout
from .limits import LONGEST_LINE, require_narrow, require_room, require_short
from .separator import find_separator, sample_rows, split_rows
from .table import Decimals, Table
from .text import open_text, unpacked_size

# The head has this many filled lines. Long lines end it sooner, at this many characters, but not below the least.
HEAD_LINES = 200
_SAMPLE_SIZE = 100_000
_LEAST_LINES = 12
_MOST_LINES_ABOVE = 100_000
_OTHER_FORMATS = {
    r"\s*(\[\s*[\[{]|\{\s*\"|\[\s*-?[\d.]+\s*,)": "JSON. End its name with .json",
    r"%%MatrixMarket": "a Matrix Market file. End its name with .mtx",
    r"(?i)(\s*%.*\n)*\s*@relation": "an ARFF file. End its name with .arff",
    r"(?s)(.*?\n)?# name: .*?\n# name: ": "an Octave file of several variables. Save one, or use save('-v7', ...)",
}


@dataclass(frozen=True)
class Format:
    """What the user has said about the files. The rest is detected."""

    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    encoding: str | None = None
    transpose: bool = False
    columns: Sequence[str] = ()
    unused: Sequence[str] = ()

    @property
    def decimals(self) -> Decimals:
        return Decimals(self.decimal, self.columns, self.unused)


def read_delimited(path: str, form: Format, labels: Sequence[str] = ()) -> Table:
    """The columns `labels` keep their spelling, so that the groups 01 and 1 stay apart."""
    size = unpacked_size(path)
    require_room(path, size)
    with open_text(path, form.encoding) as file:
        return _read(file, path, form, labels, size)


def _read(file: TextIO, path: str, form: Format, labels: Sequence[str], size: float) -> Table:
    first_line = form.header or 1
    head = _head(file, path, first_line)
    separator = form.separator
    excels_hint = re.fullmatch(r'"?sep=(.)"?\n', head[0]) if head else None
    if excels_hint:
        head[0] = "\n"
        separator = separator or excels_hint[1]
    uncommented = without_plain_comments(head)
    _require_table(path, head, uncommented, first_line)
    require_narrow(path, max(line.count(mark) for line in uncommented for mark in separator or ",;\t|") + 1)
    separator = separator or _detect_separator([line[:_SAMPLE_SIZE] for line in uncommented], path, form)

    comments = Comments(head, separator)
    n_given = 1 if form.header else 0  # the line that the user calls the header is no comment
    lines = [*head[:n_given], *comments.blank(head[n_given:], first_line + n_given)]
    rows = list(split_rows(lines, separator, path, first_line))
    require_narrow(path, max((len(row.cells) for row in rows), default=0))
    layout = find_layout(rows, path, form.header, comments)
    table = Table(path, np.empty((0, layout.width)), layout.names)

    body = Body(path, separator, layout, comments, as_text={j for label in labels for j in table.fitting(label)})
    top = body.cell_by_cell(row for row in rows if row.line >= layout.first_line)
    unused = form.decimals.unused_in(table)
    body = body._replace(decimal=form.decimal or _head_mark(top, separator, unused))
    body.parsed(top)  # to learn which columns hold text. The head itself keeps its spelling
    growth = max(8 * layout.width * len(top.lines) / sum(map(len, head)), 1.0)  # a number takes 8 bytes, however short
    require_room(path, growth * size)
    stretches = [top]
    for stretch in body.read(file, first_line + len(head)):
        stretches.append(stretch)
        require_room(path, 8 * layout.width * sum(len(each.lines) for each in stretches))
    _fill(table, stretches, body, form.decimal, unused)
    layout.describe(table, comments)
    return table


def _require_table(path: str, head: list[str], uncommented: list[str], first_line: int) -> None:
    for pattern, what_it_is in _OTHER_FORMATS.items():
        if re.match(pattern, "".join(head)[:_SAMPLE_SIZE]):
            raise ValueError(f"{path} is not a delimited table, but {what_it_is}.")
    if not "".join(uncommented).strip():
        where = f" from line {first_line}" if first_line > 1 else ""
        but = ", but for comments" if uncommented != head else ""
        raise ValueError(f"{path} is empty{where}{but}. It needs a row for each point.")


def _head(file: TextIO, path: str, first_line: int) -> list[str]:
    head = []
    n_filled = 0
    size = 0
    for number, line in enumerate(iter(lambda: file.readline(LONGEST_LINE), ""), 1):
        require_short(path, number, len(line))
        if number < first_line:
            continue
        head.append(line)
        size += len(line)
        if line.strip() and not is_plain_comment(line):
            n_filled += 1
        if n_filled >= HEAD_LINES or (n_filled >= _LEAST_LINES and size >= _SAMPLE_SIZE) or size > 4 * LONGEST_LINE:
            break
        if len(head) > _MOST_LINES_ABOVE:
            raise ValueError(f"{path} starts with {_MOST_LINES_ABOVE:,} lines that are empty or comments, the limit.")
    rest = quoted_rest("".join(line for line in head if not is_plain_comment(line)), file)
    return head + list(io.StringIO(rest))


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


def _head_mark(head: Stretch, separator: str, unused: set[int]) -> str | None:
    seen = {lent_mark(cells.tolist()) for column, cells in enumerate(head.columns) if column not in unused} - {None}
    if not seen and separator == ",":
        return "."
    return seen.pop() if len(seen) == 1 else None


def _fill(table: Table, stretches: list[Stretch], body: Body, given: str | None, unused: set[int]) -> None:
    """Join the stretches, and convert the cells that are still text."""
    table.lines = np.concatenate([stretch.lines for stretch in stretches])
    table.values = np.empty((len(table.lines), table.width), order="F")
    table.spellings = [{} for _ in range(table.width)]
    known = dict.fromkeys(range(table.width), given) if given else {}
    first_row = 0
    for stretch in stretches:
        for column, cells in enumerate(stretch.columns):
            if cells.dtype == object:
                table.spellings[column][first_row] = cells.tolist()
                continue
            table.values[first_row : first_row + len(cells), column] = cells
            if body.decimal and column not in known and (cells != np.floor(cells)).any():
                known[column] = body.decimal
        first_row += len(stretch.lines)

    texts = {}
    for column, spelled in enumerate(table.spellings):
        rows = np.concatenate([first + np.arange(len(cells)) for first, cells in spelled.items()])
        texts[column] = Texts(rows, list(itertools.chain(*spelled.values())))
    convert_text(table.values, texts, given, known, unused, customary="," if body.separator == ";" else ".")
