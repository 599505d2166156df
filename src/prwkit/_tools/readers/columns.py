"""A table from columns whose cells have types. A vector or a nested record gives a column for each of its entries."""

from __future__ import annotations

import contextlib
import datetime
import math
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, cast

import numpy as np

from ..._utils.numbers import Texts, are_plain, convert_text, is_number
from .limits import Refusal
from .table import Decimals, Table

CATEGORIES = "categories"
DATES = "dates"
ROW_INDEX = "a row index"

_REAL = (int, float, Decimal, np.integer, np.floating)
_NOT_PLAIN = (complex, np.complexfloating, datetime.timedelta, np.timedelta64)  # measurements, but not as they stand
_SEQUENCES = (list, tuple, np.ndarray)


class Unreadable(NamedTuple):
    """In the place of a column or an array. It stops the command only if it is used."""

    why: str


class _Block(NamedTuple):
    names: list[str]
    values: np.ndarray  # rows × names
    spelled: dict[int, list[str]]
    why_unreadable: str | None = None
    texts: Texts | None = None  # the cells that are yet to be converted


def from_columns(
    source: str, columns: Iterable[tuple[str, Any]], decimal: Decimals, labels: Mapping[str, str] | None = None
) -> Table:
    """Each column is an array, a list or `Unreadable`. `labels` names those that the file marks as no measurement."""
    columns = list(columns)
    n_rows = max((len(cells) for _, cells in columns if not isinstance(cells, Unreadable)), default=0)
    if not n_rows:
        raise Refusal(f"{source} is empty. It needs a row for each point.")

    names: list[str] = []
    spellings: list[dict[int, list[str]]] = []
    table = Table(source, np.empty((n_rows, 0)), names, spellings)
    values = []
    texts = {}
    for outer_name, cells in columns:
        for block in _blocks(outer_name, cells, n_rows):
            if labels and outer_name in labels:
                table.labels[len(names)] = labels[outer_name]
            if block.why_unreadable:
                table.unreadable[len(names)] = block.why_unreadable
            if block.texts:
                texts[len(names)] = block.texts
            names += block.names
            spellings += [block.spelled] * len(block.names)
            values.append(block.values)
    table.values = np.hstack(values, dtype=float)
    convert_text(table.values, texts, decimal.mark, {}, decimal.unused_in(table))
    return table


def _blocks(name: str, cells: Any, n_rows: int) -> Iterator[_Block]:
    if isinstance(cells, Unreadable):
        yield _Block([name], np.full((n_rows, 1), np.nan), {}, cells.why)
        return
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
        is_large = cells.ndim == 1 and cells.dtype.kind in "iu" and not are_plain(cells.astype(float))
        yield _scalars(name, cells.tolist()) if is_large else _numbers(name, cells)
        return

    cells = list(cells)
    kinds = set(map(type, cells))
    if any(issubclass(kind, _NOT_PLAIN) for kind in kinds):
        yield from _blocks(name, Unreadable("it holds durations or complex numbers"), n_rows)
    elif any(issubclass(kind, (dict, np.void, *_SEQUENCES)) for kind in kinds) and any(map(_holds_number, cells)):
        for inner_name, inner_cells in _unnested(name, cells):
            yield from _blocks(inner_name, inner_cells, n_rows)
    else:
        yield _scalars(name, cells)


def _numbers(name: str, cells: np.ndarray) -> _Block:
    values = cells.reshape(len(cells), -1)
    return _Block(_entry_names(name, values.shape[1]), values, {})


def _entry_names(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}[{j}]" for j in range(count)]


def _scalars(name: str, cells: list[Any]) -> _Block:
    texts = list(map(as_text, cells))
    is_typed = np.array([isinstance(cell, _REAL) and not isinstance(cell, bool) for cell in cells])
    values = np.empty(len(cells))
    # By way of text, so that an integer beyond the floats becomes infinite.
    values[is_typed] = [float(texts[row]) for row in np.flatnonzero(is_typed)]
    rows = np.flatnonzero(~is_typed)
    return _Block([name], values[:, None], {0: texts}, texts=Texts(rows, [texts[row].strip() for row in rows]))


def _holds_number(cell: Any) -> bool:
    if isinstance(cell, dict):
        return any(map(_holds_number, cell.values()))
    if isinstance(cell, (np.void, *_SEQUENCES)):
        return any(map(_holds_number, cast(Iterable[Any], cell)))
    return is_number(cell) if isinstance(cell, str) else isinstance(cell, (np.bool_, *_REAL, *_NOT_PLAIN))


def _unnested(name: str, cells: list[Any]) -> list[tuple[str, Any]]:
    """One level of records or vectors, as columns. A missing cell is missing in each of them."""
    cells = [_as_record(cell) for cell in cells]
    present = [cell for cell in cells if cell is not None]
    if all(isinstance(cell, dict) for cell in present):
        keys = dict.fromkeys(key for cell in present for key in cell)
        return [(f"{name}.{key}", [(cell or {}).get(key) for cell in cells]) for key in keys]
    if not all(isinstance(cell, _SEQUENCES) for cell in present):
        return [(name, Unreadable("it mixes single values with vectors or records"))]

    length = len(present[0])
    for row, cell in enumerate(cells, 1):
        if cell is not None and len(cell) != length:
            return [(name, Unreadable(f"the vectors differ in length, first in row {row}"))]
    with contextlib.suppress(TypeError, ValueError):
        matrix = np.array(present)
        if matrix.dtype.kind in "biuf":
            filled = np.full((len(cells), matrix[0].size), np.nan)
            filled[[cell is not None for cell in cells]] = matrix.reshape(len(present), -1)
            return [(name, filled)]
    names = _entry_names(name, length)
    return [(each, [None if cell is None else cell[j] for cell in cells]) for j, each in enumerate(names)]


def _as_record(cell: Any) -> Any:
    """NumPy's records as dicts, and its mark for a missing cell as None."""
    if isinstance(cell, np.void) and cell.dtype.names:
        return {name: cell[name] for name in cell.dtype.names}
    return None if isinstance(cell, float) and math.isnan(cell) else cell


def as_text(cell: Any) -> str:
    if cell is None:
        return ""
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
