"""Tables whose columns have types: Parquet, ARFF, JSON and spreadsheets."""

from __future__ import annotations

import csv
import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._base._extras import import_extra
from ._delimited import Format, read_text
from ._limits import Refusal, require_room
from ._table import Table, listing
from ._text import open_text, unpacked_size

_BYTES_PER_CHARACTER = 8  # of Python's objects, for a format that is parsed whole


@contextmanager
def reading(path: str, mend: str) -> Iterator[None]:
    """Each library has errors of its own for a damaged file."""
    with open(path, "rb"):  # so that a missing file gets the usual message
        pass
    try:
        yield
    except (ImportError, MemoryError, Refusal):
        raise
    except Exception as error:
        raise ValueError(f"{path} is cut off, damaged, or {mend}") from error


def from_columns(source: str, columns: Mapping[str, np.ndarray]) -> Table:
    """Columns of any type but numbers, such as dates and classes, count as text."""
    if not columns or not (size := len(next(iter(columns.values())))):
        raise Refusal(f"{source} is empty. It needs a row for each point.")
    values, spellings = np.full((size, len(columns)), np.nan, order="F"), list[dict[int, list[str]]]()
    for place, column in enumerate(columns.values()):
        if is_numeric := column.dtype.kind in "iuf":
            values[:, place] = column
        spellings.append({} if is_numeric else {0: [_as_text(cell) for cell in column.tolist()]})
    return Table(source, values, list(columns), spellings)


def _as_text(cell: Any) -> str:
    return "" if cell is None else cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def read_parquet(path: str) -> Table:
    parquet = import_extra("pyarrow.parquet", "Reading Parquet", "files")
    with reading(path, "not a Parquet file."), parquet.ParquetFile(path) as file:
        require_room(path, 8 * file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        columns = {
            name: (column.cast("float64") if str(column.type).startswith("decimal") else column).to_numpy()
            for name, column in zip(table.column_names, table.columns, strict=True)
        }
        for name, column in zip(table.column_names, table.columns, strict=True):
            if name in index or str(column.type).startswith("dictionary"):
                columns[name] = np.array(column.to_pylist(), dtype=object)
        return from_columns(path, columns)


def read_arff(path: str) -> Table:
    from scipy.io import arff

    with open_text(path) as file:
        require_room(path, _BYTES_PER_CHARACTER * unpacked_size(file))
        with reading(path, "an ARFF file with strings or sparse rows, which cannot be read. Export it as CSV."):
            records, about = arff.loadarff(file)
    return from_columns(path, {name: records[name] for name in about.names()})


def read_json(path: str) -> Table:
    """A list of rows or of records, one such on each line, or a dict of columns."""
    with open_text(path) as file:
        require_room(path, _BYTES_PER_CHARACTER * unpacked_size(file))
        text = file.read()
    with reading(path, "JSON that is not a list of rows, a list of records, or a dict of columns."):
        lines = path.lower().endswith(".jsonl")
        data = [json.loads(line) for line in text.splitlines() if line.strip()] if lines else json.loads(text)
        if isinstance(data, list) and not isinstance(data[0], dict):
            return Table(path, np.array(data, dtype=float).reshape(len(data), *np.shape(data)[1:2] or (1,)))
        if isinstance(data, list):
            data = {
                name: [record.get(name) for record in data] for name in {key: 0 for record in data for key in record}
            }
        (_,) = {len(column) for column in data.values()}
        return from_columns(path, {name: _typed(column) for name, column in data.items()})


def _typed(column: list[Any] | dict[str, Any]) -> np.ndarray:
    cells = list(column.values()) if isinstance(column, dict) else column  # as pandas writes a column
    if not isinstance(cells, list) or any(isinstance(cell, list | dict) for cell in cells):
        raise TypeError("a column must be a list of numbers or of text")
    is_numeric = [cell is None or type(cell) in (int, float) for cell in cells]
    if not all(is_numeric) and any(type(cell) in (int, float) for cell in cells):
        return np.array([cell if plain else None for cell, plain in zip(cells, is_numeric, strict=True)], dtype=float)
    return np.array(cells, dtype=float if all(is_numeric) else object)


def read_sheet(path: str, name: str | None, form: Format, group: str | None) -> Table:
    """A sheet has titles, units and totals as a text file does, so it goes through that reader."""
    openpyxl, text = import_extra("openpyxl", "Reading a spreadsheet", "files"), io.StringIO()
    with reading(path, "not an xlsx file. Save it again, or export it as CSV."):
        with zipfile.ZipFile(path) as archive:
            require_room(path, sum(member.file_size for member in archive.infolist()))
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
            filled = [
                title
                for title, sheet in sheets.items()
                if any(map(any, sheet.iter_rows(max_row=100, values_only=True)))
            ]
            if name not in sheets and (name is not None or len(filled) > 1):
                raise Refusal(
                    f"{path} has the sheets {listing(list(sheets))}. Name one, as in {path}:{(filled or [*sheets])[0]}."
                )
            rows = [
                [_as_text(cell).replace("\n", " ") for cell in row]
                for row in sheets[name or (filled or [*sheets])[0]].values
            ]
    width = max(map(len, rows), default=0)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    text.seek(0)
    return read_text(
        text, path if name is None else f"{path}:{name}", replace(form, separator="\t", decimal="."), group
    )
