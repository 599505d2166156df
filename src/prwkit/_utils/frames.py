"""Data frames of any library, through narwhals."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .backend import is_array
from .numbers import EXACT_INTEGERS
from .tables import is_an_id, may_be_named_an_id

_STEPS = 1e6  # of rounding, which a column of larger integers must span for the rounding not to matter


class Cells(NamedTuple):
    """One column as the caller gave it."""

    values: np.ndarray  # numbers with NaN for a gap, or text with None
    is_category: bool = False  # by its type
    odd_type: str | None = None  # of dates, durations or lists

    @property
    def is_text(self) -> bool:
        return bool(self.values.dtype == object)

    def as_text(self) -> list[str | None]:
        cells = self.values.tolist()
        return cells if self.is_text else [None if cell != cell else as_key(cell) for cell in cells]


def as_frame(value: Any) -> tuple[Any, list[Any]]:
    """A narwhals frame and the columns' own labels, which may repeat or be no strings. None for anything else."""
    if value is None or is_array(value) or isinstance(value, list | tuple | int | float):
        return None, []
    import narwhals as nw

    # narwhals needs distinct names, so the columns are numbered for it.
    labels = None
    if type(value).__module__.startswith("pyarrow") and hasattr(value, "column_names"):
        import pyarrow as pa

        labels = value.column_names
        value = pa.table(list(map(_without_views, value.columns)), names=list(map(str, range(len(labels)))))
    elif nw.dependencies.is_pandas_dataframe(value):
        labels = list(value.columns)
        value = value.set_axis(list(map(str, range(len(labels)))), axis=1)

    frame = nw.from_native(value, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return None, []
    return frame, frame.collect_schema().names() if labels is None else labels


def _without_views(column: Any) -> Any:
    """Arrow can do little with views of text, which Polars hands out."""
    import pyarrow as pa

    if not pa.types.is_string_view(getattr(column.type, "value_type", column.type)) or pa.types.is_nested(column.type):
        return column
    plain = pa.array(column.to_pylist(), pa.large_string())
    return plain.dictionary_encode() if pa.types.is_dictionary(column.type) else plain


def column_names(table: Any) -> tuple[str, ...] | None:
    """The labels of a frame's columns, if all are strings."""
    labels = as_frame(table)[1]
    return tuple(labels) if labels and all(isinstance(label, str) for label in labels) else None


def column_keys(table: Any) -> tuple[str, ...] | None:
    """Labels of any type, as text to match columns by. 7, 7.0 and "7" are one label."""
    _, labels = as_frame(table)
    return tuple(map(as_key, labels)) or None


def frame_values(value: Any, name: str) -> Any:
    """A frame as a NumPy array, with no date or category turned into a number. Anything else is unchanged."""
    frame, labels = as_frame(value)
    if frame is None:
        return value
    _require_collected(frame, name)
    for column, label in zip(frame.columns, labels, strict=True):
        if may_be_named_an_id(str(label)) and is_an_id(str(label), _numbers(frame[column], label, name).astype(float)):
            raise ValueError(f"The column {label!r} of {name} holds ids, which are no quantities. Drop or rename it.")
    if all(dtype.is_numeric() and dtype not in _wide_integers() for dtype in frame.schema.values()):
        array = frame.to_numpy()
        if array.dtype != object and not np.abs(array[:1]).max(initial=0) > EXACT_INTEGERS:
            return array
    columns = (_numbers(column, label, name) for column, label in zip(frame.iter_columns(), labels, strict=True))
    return np.column_stack(list(columns))


def frame_columns(value: Any, name: str, unwanted: Collection[str] = ()) -> list[Cells] | None:
    """None if the value is no frame. A column whose key is `unwanted` is not read, so it may be of any type."""
    frame, labels = as_frame(value)
    if frame is None:
        return None
    _require_collected(frame, name)
    return [
        Cells(np.zeros(len(frame))) if as_key(label) in unwanted else _cells(frame[column], label, name)
        for column, label in zip(frame.columns, labels, strict=True)
    ]


def _wide_integers() -> tuple[Any, ...]:
    """NumPy has no such type."""
    import narwhals as nw

    return nw.Int128, nw.UInt128


def _cells(column: Any, label: Any, name: str) -> Cells:
    import narwhals as nw

    if column.dtype.is_numeric() or column.dtype == nw.Boolean:
        return Cells(_numbers(column, label, name).astype(float))
    is_category = column.dtype in (nw.Categorical, nw.Enum)
    odd_type = str(column.dtype) if column.dtype.is_temporal() or column.dtype.is_nested() else None
    listed = zip(column.to_list(), column.is_null().to_list(), strict=True)
    cells = [None if is_gap else cell for cell, is_gap in listed]
    if not odd_type and not any(isinstance(cell, str | bytes) for cell in cells):
        with suppress(TypeError, ValueError, OverflowError):
            numbers = np.array([np.nan if cell is None else float(cell) for cell in cells])
            if not (is_category and np.any(np.abs(numbers) > EXACT_INTEGERS)):
                return Cells(numbers, is_category)
    return Cells(
        np.array([None if cell is None else as_key(cell) for cell in cells], dtype=object), is_category, odd_type
    )


def refuse_rounding(integers: np.ndarray, where: str) -> None:
    """Beyond 2⁵³, as with times in nanoseconds, floats cannot tell neighbouring integers apart."""
    if integers.dtype.kind not in "iu" or integers.itemsize < 8 or not integers.size:
        return
    low, high = integers.min(axis=0), integers.max(axis=0)
    size = np.maximum(np.abs(low.astype(float)), np.abs(high.astype(float)))
    span = high.astype(float) - low.astype(float)
    if np.any((size > EXACT_INTEGERS) & (high > low) & (span < _STEPS * size / EXACT_INTEGERS)):
        raise ValueError(
            f"{where} holds integers whose differences floats cannot keep. Subtract one offset from all the samples."
        )


def _require_collected(frame: Any, name: str) -> None:
    if not hasattr(frame, "to_numpy"):
        raise TypeError(f"{name} is a lazy data frame. Pass {name}.collect(), or for Dask {name}.compute().")


def partner_rows(X: Any, Y: Any) -> np.ndarray | None:
    """For each row of X, that of Y with the same label in the index. None if their order pairs them.

    It does so for indices that share no label, as those of two parts of one table.
    """
    if not all(hasattr(getattr(each, "index", None), "is_unique") for each in (X, Y)) or X.index.equals(Y.index):
        return None
    if not set(X.index) & set(Y.index):
        return None
    if not (X.index.is_unique and Y.index.is_unique and set(X.index) == set(Y.index)):
        raise ValueError(
            "paired=True matches the rows by their index, but those of X and Y agree only in part, or repeat a label. "
            "Pass *X.align(Y, join='inner', axis=0), or call reset_index(drop=True) if their order pairs them."
        )
    return np.asarray(Y.index.get_indexer(X.index))


def as_key(label: Any) -> str:
    is_whole_float = isinstance(label, float | np.floating) and label % 1 == 0
    return str(int(label) if is_whole_float else label)


def _numbers(column: Any, label: Any, name: str) -> np.ndarray:
    import narwhals as nw

    def refusal(problem: str) -> ValueError:
        return ValueError(f"{name} must hold only numbers, but its column {label!r} {problem}. Drop or encode it.")

    if column.dtype.is_temporal() or column.dtype.is_nested() or column.dtype in (nw.Categorical, nw.Enum):
        raise refusal(f"is of type {column.dtype}")
    known = ~column.is_null().to_numpy()
    cells = (
        np.array(column.drop_nulls().to_list()) if column.dtype in _wide_integers() else column.drop_nulls().to_numpy()
    )
    is_numeric = cells.dtype.kind in "biuf"
    refuse_rounding(cells, f"The column {label!r} of {name}")
    if is_numeric and known.all():
        return cells.astype(float) if cells.dtype.kind in "iu" and cells.itemsize == 8 else cells
    numbers = np.full(len(known), np.nan)
    try:
        numbers[known] = np.asarray(cells, dtype=object).astype(float)
    except (TypeError, ValueError) as error:
        raise refusal(f"holds other things ({error})") from None
    return numbers
