"""Integers that are too large for floats, such as times in nanoseconds, keep their differences."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .frames import as_frame, as_key
from .numbers import EXACT_INTEGERS
from .tables import name_key


def without_large_offsets(tables: list[Any]) -> tuple[list[Any], dict[str, int]]:
    """Copies in which integers beyond 2⁵³ count from their least in all the tables, and those offsets by column.

    Floats would lose their last digits, and one offset for all changes no distance.
    """
    large = [_large_integers(table) for table in tables]
    shared = [key for key in large[0] if all(key in own for own in large)]
    offsets = {key: min(int(own[key][1].min()) for own in large) for key in shared}
    changed = [
        _with_columns(table, {own[key][0]: own[key][1].astype(object) - offsets[key] for key in shared})
        for table, own in zip(tables, large, strict=True)
    ]
    return changed, {str(large[0][key][0]): offset for key, offset in offsets.items()}


def _large_integers(table: Any) -> dict[str, tuple[Any, np.ndarray]]:
    """By their keys: the label and the cells of each such column."""
    columns: Iterable[tuple[Any, np.ndarray]] = ()
    if type(table) is np.ndarray and table.ndim == 2 and table.dtype.kind in "iu" and table.itemsize == 8:
        columns = enumerate(table.T) if table.size and np.abs(table[0].astype(float)).max() >= EXACT_INTEGERS else ()
    frame, labels = as_frame(table)
    if hasattr(frame, "to_numpy") and len(frame) and len(set(labels)) == len(labels):
        import narwhals as nw

        wide = (
            (label, frame[name])
            for label, (name, dtype) in zip(labels, frame.schema.items(), strict=True)
            if dtype in (nw.Int64, nw.UInt64)
        )
        columns = ((label, column.to_numpy()) for label, column in wide if not column.null_count())
    return {name_key(as_key(label)): (label, cells) for label, cells in columns if abs(int(cells[0])) >= EXACT_INTEGERS}


def _with_columns(table: Any, integers: dict[Any, np.ndarray]) -> Any:
    if not integers:
        return table
    columns = {label: values.astype(float) for label, values in integers.items()}
    if isinstance(table, np.ndarray):
        table = table.astype(float)
        table[:, list(columns)] = np.column_stack(list(columns.values()))
        return table
    import narwhals as nw

    if nw.dependencies.is_pandas_dataframe(table):
        table = table.copy()
        for label, values in columns.items():
            table[label] = values
        return table
    frame = nw.from_native(table)
    series = [nw.new_series(label, values, backend=frame.implementation) for label, values in columns.items()]
    return frame.with_columns(*series).to_native()
