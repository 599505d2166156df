"""Spreadsheets. A sheet has titles, units and totals as a text file does, so it goes through that reader."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from .._base._extras import import_extra
from ._delimited import Format, read_text
from ._limits import Refusal, require_room
from ._records import as_text, reading
from ._table import Table, listing

# openpyxl streams neither of these. A formula's cell gives its place, its type and the value that was stored.
_FORMULA = re.compile(
    r'<c (?=[^>]*\br="(\w+)")(?=[^>]*t="(str)"|)[^>]*>\s*<f\b[^>]*(?:/>|>[^<]*</f>)\s*(?:<v>([^<]*))?'
)
_MERGED = re.compile(r'<mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


def read_sheet(path: str, name: str | None, form: Format, labels: Sequence[str]) -> Table:
    openpyxl, text = import_extra("openpyxl", "Reading a spreadsheet", "files"), io.StringIO()
    with reading(path, "not an xlsx file. Save it again, or export it as CSV."), zipfile.ZipFile(path) as archive:
        require_room(path, sum(member.file_size for member in archive.infolist()))
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            sheet = _chosen({sheet.title: sheet for sheet in book.worksheets}, path, name)
            xml, cells = archive.read(sheet._worksheet_path).decode(), enumerate(sheet.values, 1)
            rows = {line: list(row) for line, row in cells if row.count(None) < len(row)}
        formulas, stale = _FORMULA.findall(xml), b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    unknown = [place for place, kind, value in formulas if not (value or kind)]
    if unknown := unknown or [place for place, *_ in formulas if stale and {each[2] for each in formulas} == {"0"}]:
        raise ValueError(f"{path}: the formula in {unknown[0]} has no stored value. Open and save the workbook.")
    width = max((max(j for j, cell in enumerate(row, 1) if cell is not None) for row in rows.values()), default=0)
    require_room(f"{path}, from A1 to its last cell,", 8 * max(rows, default=0) * width)
    rows = {line: (row + [None] * width)[:width] for line, row in rows.items()}
    for letters, top, bottom in _MERGED.findall(xml):  # a merged cell holds for each of its rows of numbers
        if int(top) in rows and (j := openpyxl.utils.column_index_from_string(letters) - 1) < width:
            for row in (rows.get(line, []) for line in range(int(top), int(bottom) + 1)):
                if any(isinstance(cell, int | float) for cell in row):
                    row[j] = rows[int(top)][j]
    lines = ([as_text(cell).replace("\n", " ") for cell in rows.get(i + 1, ())] for i in range(max(rows, default=0)))
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(lines)
    text.seek(0)
    return read_text(text, f"{path}:{name}" if name else path, replace(form, separator="\t", decimal="."), labels)


def _chosen(sheets: dict[str, Any], path: str, name: str | None) -> Any:
    for sheet in sheets.values():
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    filled = [title for title, each in sheets.items() if any(map(any, each.iter_rows(max_row=100, values_only=True)))]
    first = (filled or [*sheets])[0]
    if name not in sheets and (name is not None or len(filled) > 1):
        raise Refusal(f"{path} has the sheets {listing(list(sheets))}. Name one, as in {path}:{first}.")
    return sheets[name or first]
