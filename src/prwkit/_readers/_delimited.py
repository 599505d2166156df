"""CSV, TSV and the like, as people save them. The first lines decide the separator, the header and the decimal mark."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from ._body import Body, Stretch, quoted_rest
from ._comments import Comments, is_plain_comment
from ._layout import find_layout
from ._limits import LONGEST_LINE, require_narrow, require_room, require_short
from ._numbers import decimal_evidence, to_numbers
from ._separator import find_separator, sample_rows, split_rows
from ._table import Table
from ._text import open_text, unpacked_size

_SAMPLE_LINES, _LEAST_LINES, _SAMPLE_SIZE = 200, 12, 100_000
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


def read_delimited(path: str, form: Format, labels: Sequence[str] = ()) -> Table:
    require_room(path, size := unpacked_size(path))
    notes: list[str] = []
    with open_text(path, form.encoding, notes.append) as file:
        table = read_text(file, path, form, labels, size)
    table.notes[:0] = notes
    return table


def read_text(file: TextIO, path: str, form: Format, labels: Sequence[str], size: float = 0) -> Table:
    """The columns `labels` keep their spelling, so that the groups 01 and 1 stay apart. `size` is the file's."""
    first_line, separator = form.header or 1, form.separator
    head = _head(file, path, first_line)
    if head and (hint := re.fullmatch(r'"?sep=(.)"?\n', head[0])):  # Excel's
        head, separator = ["\n", *head[1:]], separator or hint[1]
    for pattern, mend in _OTHER_FORMATS.items():
        if re.match(pattern, "".join(head)[:_SAMPLE_SIZE]):
            raise ValueError(f"{path} is not a delimited table, but {mend}.")
    bare = ["\n" if is_plain_comment(line) else line for line in head]
    if not "".join(bare).strip():
        empty = f"empty{f' from line {first_line}' * (first_line > 1)}{', but for comments' * (bare != head)}"
        raise ValueError(f"{path} is {empty}. It needs a row for each point.")
    require_narrow(path, max(line.count(mark) for line in bare for mark in separator or ",;\t|") + 1)
    separator = separator or _detect_separator([line[:_SAMPLE_SIZE] for line in bare], path, form)
    comments, given = Comments(head, separator), int(bool(form.header))
    lines = [*head[:given], *comments.blank(head[given:], first_line + given)]
    rows = list(split_rows(lines, separator, path, first_line))
    require_narrow(path, max((len(row.cells) for row in rows), default=0))
    layout = find_layout(rows, path, form.header, comments.just_above)

    table = Table(path, np.empty((0, layout.width)), layout.names, notes=layout.notes, doubt=layout.doubt)
    table.names_are_sure = layout.names_are_sure
    body = Body(path, separator, layout, comments, None, {j for label in labels for j in table.fitting(label)})
    stretches = [body.cell_by_cell(row for row in rows if row.line >= layout.first_line)]
    body = body._replace(decimal=form.decimal or _evident_mark(stretches[0], separator))
    # A number takes 8 bytes, however short its spelling.
    growth = max(8 * layout.width * len(stretches[0].lines) / sum(map(len, head)), 1.0)
    require_room(path, growth * size)
    for stretch in body.read(file, first_line + len(head)):
        stretches.append(stretch)
        require_room(path, 8 * layout.width * sum(len(each.lines) for each in stretches))
    if count := len(comments.lines.keys() - {layout.header_line}):
        table.notes.append(f"skipped {count} comment line{'s' * (count > 1)}")
    _fill(table, stretches, body, form.decimal)
    if layout.names is None and form.header is None:
        table.first_cells = [str(column[0]) for column in stretches[0].columns]
    return table


def _head(file: TextIO, path: str, first_line: int) -> list[str]:
    head, filled, size = [], 0, 0
    for number in itertools.count(1):
        if not (line := file.readline(LONGEST_LINE)):
            break
        require_short(path, number, len(line))
        if number < first_line:
            continue
        head.append(line)
        filled, size = filled + bool(line.strip() and not is_plain_comment(line)), size + len(line)
        if filled >= _SAMPLE_LINES or (filled >= _LEAST_LINES and size >= _SAMPLE_SIZE) or size > 4 * LONGEST_LINE:
            break
        if len(head) > _MOST_LINES_ABOVE:
            raise ValueError(f"{path} starts with {_MOST_LINES_ABOVE:,} lines that are empty or comments, the limit.")
    return head + list(io.StringIO(quoted_rest("".join(line for line in head if not is_plain_comment(line)), file)))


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


def _evident_mark(stretch: Stretch, separator: str) -> str | None:
    seen = {decimal_evidence(cells.tolist())[0] for cells in stretch.columns} - {None}
    return seen.pop() if len(seen) == 1 else "." if separator == "," and not seen else None


def _fill(table: Table, stretches: list[Stretch], body: Body, given: str | None) -> None:
    """A column's own cells decide its decimal mark, then the other columns, then the custom of the separator."""
    table.lines = np.concatenate([stretch.lines for stretch in stretches])
    table.values, table.spellings, evidence = np.empty((len(table.lines), table.width), order="F"), [], []
    starts = np.cumsum([0, *(len(stretch.lines) for stretch in stretches)])
    for column in range(table.width):
        spelled, mark = {}, None
        for first, stretch in zip(starts, stretches, strict=False):
            if (cells := stretch.columns[column]).dtype == object:
                spelled[int(first)] = cells.tolist()
            else:
                table.values[first : first + len(cells), column] = cells
                mark = body.decimal if cells.dtype.kind == "f" else mark
        table.spellings.append(spelled)
        evidence.append((mark, None) if mark or given else decimal_evidence(list(itertools.chain(*spelled.values()))))
    seen = {mark for mark, _ in evidence if mark}
    usual = given or (next(iter(seen)) if len(seen) == 1 else "," if body.separator == ";" else ".")
    for column, ((mark, doubtful), spelled) in enumerate(zip(evidence, table.spellings, strict=True)):
        if doubtful is not None and len(seen) != 1:
            pairs = [(first + i, cell) for first, texts in spelled.items() for i, cell in enumerate(texts)]
            row, cell = pairs[doubtful]
            if usual not in cell:
                raise ValueError(
                    f"{table.place(row, column)}: in {cell!r}, the mark could be for decimals or for thousands. "
                    "Name the decimal mark with --decimal . or --decimal ,"
                )
        for start, texts in spelled.items():
            table.values[start : start + len(texts), column] = to_numbers(texts, mark or usual)
