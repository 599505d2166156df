"""Data frames of any library, through narwhals."""

from __future__ import annotations

from typing import Any

from .._base._backend import is_array


def _as_frame(value: Any) -> Any:
    """None unless the value is a data frame."""
    if value is None or is_array(value) or isinstance(value, list | tuple | int | float):
        return None
    import narwhals as nw

    if type(value).__name__ == "RecordBatch":
        value = nw.from_arrow(value, backend="pyarrow")
    try:
        frame = nw.from_native(value, pass_through=True)
    except nw.exceptions.DuplicateError:  # only pandas allows that; its columns are then told apart by place
        frame = nw.from_native(value.set_axis(range(value.shape[1]), axis=1))
    return frame if isinstance(frame, nw.DataFrame | nw.LazyFrame) else None


def column_names(table: Any) -> tuple[str, ...] | None:
    if (frame := _as_frame(table)) is None:
        return None
    names = list(table.columns if frame.implementation.is_pandas() else frame.collect_schema().names())
    return tuple(names) if all(isinstance(name, str) for name in names) else None


def frame_values(value: Any, name: str) -> Any:
    """What NumPy can convert without turning a date or a category into a number. Anything but a frame is unchanged."""
    if (frame := _as_frame(value)) is None:
        return value
    if not hasattr(frame, "to_numpy"):
        raise TypeError(f"{name} is a lazy data frame. Pass {name}.collect(), or for Dask {name}.compute().")
    for column, dtype in frame.schema.items():
        if dtype.is_temporal() or dtype.is_nested():
            raise ValueError(
                f"{name} must hold only numbers, but its column {column!r} is of type {dtype}. Drop or encode it."
            )
    return value if frame.implementation.is_pandas() else frame.to_numpy()
