"""Tables whose columns have types: Parquet, Feather, ARFF and JSON."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._base._extras import import_extra
from ._limits import Refusal, require_room, room
from ._numbers import to_numbers
from ._table import Table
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


def from_columns(source: str, columns: Iterable[tuple[str, Any]], classes: Collection[str] = ()) -> Table:
    """Each column is an array or a list. One of vectors gives a column for each entry, and `classes` count as text."""
    names, numbers, spellings = list[str](), list[np.ndarray](), list[dict[int, list[str]]]()
    for name, cells in columns:
        is_numeric = isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf" and name not in classes
        block, spelled = cells.reshape(len(cells), -1) if is_numeric else _vectors(source, name, list(cells)), {}
        if block is None:
            spelled = {0: list(map(as_text, cells))}
            plain = ["?" if name in classes or "," in cell else cell for cell in spelled[0]]  # 1,234 has two readings
            block = to_numbers(plain, ".")[:, None]
        names += [f"{name}[{j}]" for j in range(block.shape[1])] if block.shape[1] > 1 else [name]
        numbers.append(block)
        spellings += [spelled] * block.shape[1]
    if not numbers or not len(numbers[0]):
        raise Refusal(f"{source} is empty. It needs a row for each point.")
    return Table(source, np.hstack(numbers, dtype=float), names, spellings)


def _vectors(source: str, name: str, cells: list[Any]) -> np.ndarray | None:
    first = next((cell for cell in cells if isinstance(cell, list | np.ndarray) and len(cell)), None)
    if first is None or isinstance(first[0], str | dict):
        return None
    gap = np.full(np.shape(first), np.nan)
    if odd := [row for row, cell in enumerate(cells, 1) if cell is not None and np.shape(cell) != gap.shape]:
        raise Refusal(f"{source}, row {odd[0]}: the vectors in {name!r} differ in length. Pad them, or drop them.")
    return np.array([gap if cell is None else cell for cell in cells], dtype=float).reshape(len(cells), -1)


def as_text(cell: Any) -> str:
    return "" if cell is None else cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def read_arrow(path: str) -> Table:
    kind = "parquet" if path.lower().endswith(("parquet", "pq")) else "feather"
    library = import_extra(f"pyarrow.{kind}", f"Reading {kind.title()}", "files")
    with reading(path, f"not a {kind.title()} file."):
        if kind == "parquet":
            about = (file := library.ParquetFile(path)).metadata
            groups = map(about.row_group, range(about.num_row_groups))
            require_room(path, 8 * sum(each.column(j).num_values for each in groups for j in range(about.num_columns)))
        table = (file.read() if kind == "parquet" else library.read_table(path)).flatten()
        coded = [each.name for each in table.schema if str(each.type).startswith("dictionary")]
        pairs = zip(table.column_names, table.columns, strict=True)
        columns = ((name, cells.to_pylist() if name in coded else cells.to_numpy()) for name, cells in pairs)
        return from_columns(path, columns, coded + (table.schema.pandas_metadata or {}).get("index_columns", []))


def read_arff(path: str) -> Table:
    from scipy.io import arff

    text = io.StringIO(_whole_text(path))
    with reading(path, "an ARFF file with strings or sparse rows, which cannot be read. Export it as CSV."):
        records, about = arff.loadarff(text)
    classes = [name for name in about.names() if about[name][0] != "numeric"]
    return from_columns(path, ((name, records[name]) for name in about.names()), classes)


def _whole_text(path: str) -> str:
    require_room(path, _BYTES_PER_CHARACTER * unpacked_size(path))
    with open_text(path) as file:
        require_room(path, _BYTES_PER_CHARACTER * len(text := file.read(int(room() / _BYTES_PER_CHARACTER) + 1)))
    return text


def read_json(path: str) -> Table:
    """A list of rows or of records, one such on each line, or a dict of columns or of rows."""
    text, notes = _whole_text(path).strip(), []
    with reading(path, "JSON that is not a list of rows, a list of records, or a dict of columns."):
        data, end = json.JSONDecoder().raw_decode(text)
        if end < len(text) or re.search(r"(?i)\.(jsonl|ndjson)", path):
            data = [json.loads(line) for line in text.split("\n") if line.strip()]
        if isinstance(data, dict) and data.keys() == {"columns", "index", "data"}:  # pandas' orient="split"
            return from_columns(path, zip(map(str, data["columns"]), zip(*data["data"], strict=True), strict=True))
        if isinstance(data, dict):
            rows = {key: each if type(each) is dict else dict(enumerate(each)) for key, each in data.items()}
            inner = list(dict.fromkeys(key for each in rows.values() for key in each))
            # The rows are the level that is numbered, or else the inner one if that is the longer.
            by_row, by_column = (all(str(key).isdecimal() for key in keys) for keys in (data, inner))
            if by_row == by_column and len(inner) <= len(data):
                raise Refusal(f"{path} could be saved by index or by column. Save it with to_json(orient='records').")
            by_row = by_row and not by_column
            notes += [f"the outer keys are read as {'rows' if by_row else 'columns'}"] * (by_row or not by_column)
            data = list(rows.values()) if by_row else [{name: rows[name].get(key) for name in rows} for key in inner]
        if not isinstance(data[0], dict):
            return Table(path, np.array(data, dtype=float).reshape(len(data), -1))
        names = dict.fromkeys(key for record in data for key in record)
        return replace(from_columns(path, ((name, [row.get(name) for row in data]) for name in names)), notes=notes)
