"""Data frames of any library, through narwhals."""

from __future__ import annotations

from typing import Any

import numpy as np

from .backend import is_array


def _as_frame(value: Any) -> tuple[Any, list[Any]]:
    """A narwhals frame and the columns' own labels, which may repeat or be no strings. None for anything else."""
    if value is None or is_array(value) or isinstance(value, list | tuple | int | float):
        return None, []
    import narwhals as nw

    # narwhals needs distinct names, so the columns are numbered for it.
    labels = None
    if type(value).__module__.startswith("pyarrow") and hasattr(value, "column_names"):
        import pyarrow as pa

        labels = value.column_names
        plain = [each.cast(each.type.value_type) if _is_numeric_dictionary(each) else each for each in value.columns]
        value = pa.table(plain, names=list(map(str, range(len(labels)))))
    elif nw.dependencies.is_pandas_dataframe(value):
        labels = list(value.columns)
        value = value.set_axis(list(map(str, range(len(labels)))), axis=1)

    frame = nw.from_native(value, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return None, []
    return frame, frame.collect_schema().names() if labels is None else labels


def _is_numeric_dictionary(column: Any) -> bool:
    from pyarrow import types

    kind = column.type
    return types.is_dictionary(kind) and (types.is_integer(kind.value_type) or types.is_floating(kind.value_type))


def column_names(table: Any) -> tuple[str, ...] | None:
    """The labels of a frame's columns, if all are strings."""
    labels = _as_frame(table)[1]
    return tuple(labels) if labels and all(isinstance(label, str) for label in labels) else None


def column_keys(table: Any) -> tuple[str, ...] | None:
    """Labels of any type, as text to match columns by. 7, 7.0 and "7" are one label."""
    _, labels = _as_frame(table)
    return tuple(map(as_key, labels)) or None


def frame_values(value: Any, name: str) -> Any:
    """A frame as a NumPy array, with no date or category turned into a number. Anything else is unchanged."""
    frame, labels = _as_frame(value)
    if frame is None:
        return value
    _require_collected(frame, name)
    if all(dtype.is_numeric() for dtype in frame.schema.values()):
        array = frame.to_numpy()
        if array.dtype != object:
            return array
    columns = (_numbers(column, label, name) for column, label in zip(frame.iter_columns(), labels, strict=True))
    return np.column_stack(list(columns))


def frame_columns(value: Any, name: str) -> list[np.ndarray] | None:
    """A frame's columns: numbers with NaN for a gap, or text with None. None if the value is no frame."""
    frame, labels = _as_frame(value)
    if frame is None:
        return None
    _require_collected(frame, name)
    return [_numbers_or_text(column, label, name) for column, label in zip(frame.iter_columns(), labels, strict=True)]


def _numbers_or_text(column: Any, label: Any, name: str) -> np.ndarray:
    try:
        return _numbers(column, label, name)
    except ValueError:
        if column.dtype.is_temporal() or column.dtype.is_nested():
            raise
    cells = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return np.array([None if is_gap else as_key(cell) for cell, is_gap in cells], dtype=object)


def _require_collected(frame: Any, name: str) -> None:
    if not hasattr(frame, "to_numpy"):
        raise TypeError(f"{name} is a lazy data frame. Pass {name}.collect(), or for Dask {name}.compute().")


def is_reordered(X: Any, Y: Any) -> bool:
    """Whether two pandas frames have the same row labels in another order."""
    if not all(hasattr(getattr(each, "index", None), "is_unique") for each in (X, Y)):
        return False
    return bool(X.index.is_unique and not X.index.equals(Y.index) and set(X.index) == set(Y.index))


def as_key(label: Any) -> str:
    is_whole_float = isinstance(label, float | np.floating) and label % 1 == 0
    return str(int(label) if is_whole_float else label)


def _numbers(column: Any, label: Any, name: str) -> np.ndarray:
    import narwhals as nw

    def refusal(problem: str) -> ValueError:
        return ValueError(f"{name} must hold only numbers, but its column {label!r} {problem}. Drop or encode it.")

    if column.dtype.is_temporal() or column.dtype.is_nested():
        raise refusal(f"is of type {column.dtype}")
    known = ~column.is_null().to_numpy()
    cells = column.drop_nulls().to_numpy()
    is_numeric = cells.dtype.kind in "biuf"
    if column.dtype in (nw.Categorical, nw.Enum) and not is_numeric:
        raise refusal(f"is of type {column.dtype}")
    if is_numeric and known.all():
        return cells
    numbers = np.full(len(known), np.nan)
    try:
        numbers[known] = np.asarray(cells, dtype=object).astype(float)
    except (TypeError, ValueError) as error:
        raise refusal(f"holds other things ({error})") from None
    return numbers
