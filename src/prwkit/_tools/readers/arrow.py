"""Parquet, Feather and Arrow streams."""

from __future__ import annotations

import os
from typing import Any

from ..._utils.extras import import_extra
from .binary import File, reading
from .columns import CATEGORIES, DATES, ROW_INDEX, Unreadable, from_columns
from .limits import require_room
from .table import Decimals, Table

_FEATHER_MARKS = (b"ARROW1", b"FEA1")


def read_parquet(file: File, decimal: Decimals) -> Table:
    parquet = import_extra("pyarrow.parquet", "Reading Parquet", "files")
    with reading(file.name, "not a Parquet file."), parquet.ParquetFile(file.path) as opened:
        about = opened.metadata
        row_groups = map(about.row_group, range(about.num_row_groups))
        n_values = sum(group.column(j).num_values for group in row_groups for j in range(about.num_columns))
        require_room(file.name, 8 * n_values)
        table = opened.read()
    return _from_arrow(file.name, table, decimal)


def read_feather(file: File, decimal: Decimals) -> Table:
    """A stream, as Hugging Face's datasets are saved, lacks the mark at the start."""
    feather = import_extra("pyarrow.feather", "Reading Feather", "files")
    import pyarrow

    require_room(file.name, os.path.getsize(file.path))
    with reading(file.name, "not a Feather file or an Arrow stream."), open(file.path, "rb") as stream:
        is_feather = stream.peek(6).startswith(_FEATHER_MARKS)
        table = feather.read_table(stream) if is_feather else pyarrow.ipc.open_stream(stream).read_all()
    return _from_arrow(file.name, table, decimal)


def _from_arrow(source: str, table: Any, decimal: Decimals) -> Table:
    from pyarrow import types

    # Parquet keeps periods, and a category of integers, as plain integers. Only pandas' record of the columns tells.
    record = table.schema.pandas_metadata or {}
    labels = {}
    for each in record.get("columns", []):
        if each.get("pandas_type") == "categorical":
            labels[each["name"]] = CATEGORIES
        elif str(each.get("numpy_type")).startswith("period"):
            labels[each["name"]] = DATES
    for field in table.schema:
        if types.is_dictionary(field.type) and not types.is_floating(field.type.value_type):
            labels[field.name] = CATEGORIES
    labels |= {name: ROW_INDEX for name in record.get("index_columns", []) if isinstance(name, str)}
    return from_columns(source, zip(table.column_names, map(_cells, table.columns), strict=True), decimal, labels)


def _cells(column: Any) -> Any:
    import pyarrow
    from pyarrow import types

    # NumPy is far faster for numbers and for vectors of them, and Python's objects can hold all the rest.
    entry_type = getattr(column.type, "value_type", column.type)
    is_numeric = types.is_integer(entry_type) or types.is_floating(entry_type)
    try:
        if types.is_map(column.type):
            return [None if pairs is None else dict(pairs) for pairs in column.to_pylist()]
        if types.is_temporal(column.type) and not types.is_duration(column.type):  # Python's times lack nanoseconds
            return column.cast(pyarrow.string()).to_pylist()
        would_round = types.is_integer(column.type) and column.null_count  # NumPy's gaps need floats
        is_plain = is_numeric and not (would_round or types.is_dictionary(column.type))
        return column.to_numpy() if is_plain else column.to_pylist()
    except (pyarrow.ArrowException, OverflowError, TypeError, ValueError):
        return Unreadable(f"its type {column.type} cannot be read")
