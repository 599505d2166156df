"""Spreadsheets. A sheet has titles, units and totals as a text file does, so its layout is found in the same way."""

from __future__ import annotations

import re
import zipfile
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np

from ..._utils.extras import import_extra
from ..._utils.words import listing
from .binary import File, reading
from .columns import as_text, from_columns
from .comments import Comments
from .delimited import HEAD_LINES, Format
from .layout import find_layout
from .limits import Refusal, require_room
from .separator import Row
from .table import Table

# openpyxl streams neither of these. A formula's cell gives its place, its type and the value that was stored.
_FORMULA = re.compile(
    r'<c (?=[^>]*\br="(\w+)")(?=[^>]*t="(str)"|)[^>]*>\s*<f\b[^>]*(?:/>|>[^<]*</f>)\s*(?:<v>([^<]*))?'
)
_MERGED = re.compile(r'<mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_Rows = dict[int, list[Any]]  # the cells of each line that is not empty


def read_sheet(file: File, name: str | None, form: Format) -> Table:
    openpyxl = import_extra("openpyxl", "Reading a spreadsheet", "files")
    otherwise = "not an xlsx file. Save it again, or export it as CSV."
    with reading(file.name, otherwise), zipfile.ZipFile(file.path) as archive:
        require_room(file.name, sum(member.file_size for member in archive.infolist()))
        with closing(openpyxl.load_workbook(file.path, read_only=True, data_only=True)) as book:
            sheet = _chosen({sheet.title: sheet for sheet in book.worksheets}, file.name, name)
            xml = archive.read(sheet._worksheet_path).decode()
            rows = {line: list(row) for line, row in enumerate(sheet.values, 1) if row.count(None) < len(row)}
        awaits_calculation = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    _require_stored_values(file.name, xml, awaits_calculation)

    height = max(rows, default=0)
    width = max((j for row in rows.values() for j, cell in enumerate(row, 1) if cell is not None), default=0)
    require_room(f"{file.name}, from A1 to its last cell,", 8 * height * width)
    rows = {line: (row + [None] * width)[:width] for line, row in rows.items()}
    for letters, top, bottom in _MERGED.findall(xml):
        _fill_merged(rows, openpyxl.utils.column_index_from_string(letters) - 1, int(top), int(bottom))

    return _as_table(f"{file.name}:{name}" if name else file.name, rows, form)


def _as_table(source: str, rows: _Rows, form: Format) -> Table:
    rows = {line: row for line, row in rows.items() if line >= (form.header or 1) and any(map(_spelled, row))}
    if not rows:
        raise ValueError(f"{source} is empty. It needs a row for each point.")

    def as_line(row: list[Any]) -> str:
        return "\t".join(map(_spelled, row))

    comments = Comments([as_line(row) for row in islice(rows.values(), HEAD_LINES)], "\t")
    for line, row in list(rows.items()):
        if line != form.header and _spelled(row[0]).startswith("#") and comments.takes(as_line(row), line):
            del rows[line]
    head = [Row(line, list(map(_spelled, row))) for line, row in islice(rows.items(), HEAD_LINES)]
    layout = find_layout(head, source, form.header, comments)

    lines = [line for line in rows if line >= layout.first_line]
    data = ([cell if type(cell) in (int, float) else _spelled(cell) for cell in rows[line]] for line in lines)
    columns = zip(layout.names or [""] * layout.width, zip(*data, strict=True), strict=True)
    table = from_columns(source, columns, form.decimals)
    table.lines = np.array(lines)
    layout.describe(table, comments)
    return table


def _spelled(cell: Any) -> str:
    return as_text(cell).replace("\n", " ").strip()


def _require_stored_values(path: str, xml: str, awaits_calculation: bool) -> None:
    """Some programs store no value for a formula, and others store 0 for all and ask for a calculation."""
    formulas = _FORMULA.findall(xml)
    unknown = [place for place, kind, value in formulas if not (value or kind)]
    if not unknown and awaits_calculation and all(value == "0" for _, _, value in formulas):
        unknown = [place for place, _, _ in formulas]
    if unknown:
        raise ValueError(f"{path}: the formula in {unknown[0]} has no stored value. Open and save the workbook.")


def _fill_merged(rows: _Rows, column: int, top: int, bottom: int) -> None:
    """A merged cell holds for each of its rows of numbers."""
    if top not in rows or column >= len(rows[top]):
        return
    for line in range(top, bottom + 1):
        if any(isinstance(cell, int | float) for cell in rows.get(line, ())):
            rows[line][column] = rows[top][column]


def _chosen(sheets: dict[str, Any], path: str, name: str | None) -> Any:
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    filled = [title for title, each in sheets.items() if any(map(any, each.iter_rows(max_row=100, values_only=True)))]
    first = (filled or [*sheets])[0]
    if name not in sheets and (name is not None or len(filled) > 1):
        raise Refusal(f"{path} has the sheets {listing(list(sheets))}. Name one, as in {path}:{first}.")
    return sheets[name or first]
