"""What each column of two tables is: numbers, a category, or nothing to test.

It is decided once, from the original cells of both samples. `diagnose` and `prwkit test` both come here.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._utils.backend import to_host
from ..._utils.column_kinds import Kind, kind_of, why_no_category
from ..._utils.frames import Cells, as_key, column_keys, column_names, frame_columns
from ..._utils.numbers import has_two_readings, to_number
from ..._utils.tables import (
    FLAGS,
    are_names,
    is_count,
    is_gap,
    is_named_like_a_counter,
    may_be_an_identifier,
    name_key,
    spelled_like,
    why_an_index,
)
from ..._utils.validation import align_columns, check_cloud, common_array
from ..._utils.warnings import warn
from ..._utils.words import listing

_FOR_A_GAP = "Drop such rows, fill in the values, or pass missing='feature' to test the gaps too."
_FOR_A_CELL = "Correct such cells, or drop their rows."
_FOR_A_COLUMN = "Leave such columns out with exclude=, or pass categorical= if they are categories."


class TypedColumns(NamedTuple):
    """One sample, by its columns."""

    columns: Sequence[Cells]
    names: tuple[str, ...] | None = None
    keys: tuple[str, ...] | None = None  # by which two tables' columns are matched
    has_no_index: bool = False  # the reader of a file has set ids aside already, or was told to keep them


class Column(NamedTuple):
    """Both samples' cells, X above Y: numbers with NaN for a gap, or levels with None."""

    name: str
    cells: np.ndarray

    @property
    def is_category(self) -> bool:
        return bool(self.cells.dtype == object)

    @property
    def gaps(self) -> np.ndarray:
        return np.array([cell is None for cell in self.cells]) if self.is_category else np.isnan(self.cells)


class Schema(NamedTuple):
    columns: list[Column]
    n: int  # the rows of X
    width: int  # before any ids were left out
    is_plain: bool  # all the caller's columns are numbers already, with no gap
    notes: list[str]  # on the ids


class _Fault(ValueError):
    """What is wrong with one column, and the mend."""


def read_schema(X: Any, Y: Any, missing: str, exclude: Any, categorical: Any) -> Schema:
    """It warns of each doubtful reading, and raises once, for all the columns that cannot be tested."""
    unread = {name_key(key) for key in keys_of(exclude)}
    x, y = _as_table(X, "X", unread), _as_table(Y, "Y", unread)
    x, y = _with_shared_keys(x, y)
    unwanted, declared = (_named(*each, x, y) for each in ((exclude, "exclude"), (categorical, "categorical")))
    x, y = _without(x, unwanted), _without(y, unwanted)
    if not x.columns and not y.columns:
        raise ValueError("exclude leaves no column to test.")
    places = [np.arange(len(each.columns))[None, :] for each in (x, y)]
    y_order = align_columns(places[1], y.keys, places[0], x.keys, "Y", "X")[0]
    assert x.keys is not None
    assert x.names is not None

    columns = []
    faults = []
    indices = {}
    is_plain = not unwanted
    for place, (name, key) in enumerate(zip(x.names, x.keys, strict=True)):
        pair = x.columns[place], y.columns[y_order[place]]
        try:
            column = Column(name, _read(name, *pair, key in declared, missing))
            _require_testable(column, len(pair[0].values), missing)
        except _Fault as fault:
            faults.append(fault.args)
            continue
        columns.append(column)
        is_plain &= not (column.is_category or column.gaps.any() or any(each.is_text for each in pair))
        if not (x.has_no_index or column.is_category):
            indices[len(columns) - 1] = _why_an_index(column, len(pair[0].values), is_first=place == 0)
    if faults:
        problems, mends = zip(*faults, strict=True)
        raise ValueError(" ".join([*problems, *dict.fromkeys(mends)]))

    left_out = {place: why for place, why in indices.items() if why}
    notes = []
    if 0 < len(left_out) < len(columns):
        notes.append(f"Not tested: {listing([f'{columns[at].name!r} as {why}' for at, why in left_out.items()])}.")
        warn(f"{notes[0]} Pass it in exclude= to say so yourself, or rename it if it is a measurement.")
        columns = [column for place, column in enumerate(columns) if place not in left_out]
    return Schema(columns, len(x.columns[0].values), len(x.columns), is_plain and not notes, notes)


def _as_table(table: Any, sample: str, unread: set[str]) -> TypedColumns:
    if isinstance(table, TypedColumns):
        return table
    keys = column_keys(table) or ()
    spellings = Counter(map(name_key, keys))
    columns = frame_columns(
        table, sample, {key for key in keys if name_key(key) in unread and spellings[name_key(key)] == 1}
    )
    if not columns or not len(columns[0].values):
        cloud = check_cloud(table, sample, common_array({sample: table}), finite=False)
        columns = [Cells(values) for values in to_host(cloud).T]
    return TypedColumns(columns, column_names(table), column_keys(table), has_no_index=column_names(table) is None)


def _with_shared_keys(x: TypedColumns, y: TypedColumns) -> tuple[TypedColumns, TypedColumns]:
    """A table without names is matched by position. X ends with a name for each column."""
    y = y._replace(keys=y.keys and spelled_like(y.keys, x.keys or ()))
    have_names = are_names(x.keys or ()) and are_names(y.keys or ())
    numbered = tuple(map(str, range(len(x.columns))))
    if len(x.columns) == len(y.columns) and not (have_names or set(x.keys or ()) & set(y.keys or ())):
        x = x._replace(keys=x.keys or y.keys or numbered, names=x.names or y.names)
        y = y._replace(keys=x.keys)
    keys = x.keys or numbered
    return x._replace(keys=keys, names=x.names or tuple(f"column {key}" for key in keys)), y


def keys_of(labels: Any) -> tuple[str, ...]:
    if labels is None:
        return ()
    return tuple(map(as_key, labels if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]))


def _named(labels: Any, argument: str, x: TypedColumns, y: TypedColumns) -> set[str]:
    known = dict.fromkeys([*(x.keys or ()), *(y.keys or ())])
    keys = set(spelled_like(keys_of(labels), tuple(known)))
    unknown = sorted(keys - known.keys())
    if unknown:
        raise ValueError(
            f"{argument} names {listing(list(map(repr, unknown)))}, which neither X nor Y has. "
            f"Their columns are {listing(list(map(repr, known)), 20)}."
        )
    return keys


def _without(table: TypedColumns, unwanted: set[str]) -> TypedColumns:
    if table.keys is None:
        return table
    kept = [place for place, key in enumerate(table.keys) if key not in unwanted]
    return table._replace(
        columns=[table.columns[place] for place in kept],
        names=table.names and tuple(table.names[place] for place in kept),
        keys=tuple(table.keys[place] for place in kept),
    )


def _read(name: str, x: Cells, y: Cells, is_named_a_category: bool, missing: str) -> np.ndarray:
    """The pooled cells, as numbers or as levels."""
    is_declared = is_named_a_category or x.is_category or y.is_category
    if not is_declared and (x.odd_type or y.odd_type):
        raise _Fault(f"The column {name!r} is of type {x.odd_type or y.odd_type}.", _FOR_A_COLUMN)
    if not (is_declared or x.is_text or y.is_text):
        return np.concatenate([x.values, y.values], dtype=float)

    n = len(x.values)
    cells = [*x.as_text(), *y.as_text()]
    has_lost_spelling = any(not each.is_text and not np.isnan(each.values).all() for each in (x, y))
    spellings = [cell for cell in dict.fromkeys(cells) if cell is not None]
    numbers = _numbers(spellings, flags=has_lost_spelling)

    def as_levels(by_value: bool) -> np.ndarray:
        wider = _wider_levels(set(numbers.values())) if by_value else {}
        level_of: dict[str | None, str | None] = {
            cell: as_key(wider.get(number, number)) for cell, number in numbers.items() if by_value
        }
        level_of |= {cell: None for cell in spellings if missing == "feature" and not cell.strip()}
        return np.array([level_of.get(cell, cell) for cell in cells], dtype=object)

    if is_declared:
        return as_levels(by_value=has_lost_spelling)

    marks = {cell for cell in spellings if is_gap(cell.strip())}
    word_rows = [
        row for row, cell in enumerate(cells) if cell is not None and cell not in numbers and cell not in marks
    ]
    has_words = word_rows and kind_of(cells, sum(cell in numbers for cell in cells)) is not Kind.NUMBERS
    if has_words and not has_lost_spelling:
        why = why_no_category(cells[:n], cells[n:])
        if why:
            raise _Fault(f"The column {name!r} must hold numbers or a few levels, but holds {why}.", _FOR_A_COLUMN)
        return as_levels(by_value=False)

    # The column looks like numbers. If it has few values, it can still be read as levels where that fails.
    as_numbers = np.array([numbers.get(cell or "", np.nan) for cell in cells])
    mark_rows = [row for row, cell in enumerate(cells) if cell in marks and missing == "error"]
    strays = word_rows or mark_rows
    twins = _spelled_apart(cells[:n], numbers) or _spelled_apart(cells[n:], numbers)
    if not strays and not twins:
        return as_numbers
    levels = as_levels(by_value=not twins or has_lost_spelling)
    found = f"{_cell_at(strays[0], n, repr(cells[strays[0]]), name)}, among numbers" if strays else f"{name!r} {twins}"
    if why_no_category(levels[:n], levels[n:]) is None:
        mend = "correct the cells" if word_rows or not strays else "pass missing='feature' for a gap"
        warn(f"{found}, so the column is taken as a category. Pass it in categorical= if it is one, or {mend}.")
        return levels
    if strays:
        raise _Fault(f"{found}.", _FOR_A_CELL if word_rows else _FOR_A_GAP)
    return as_numbers


def _wider_levels(levels: set[float]) -> dict[float, float]:
    """For each level that is another one rounded to a narrower float, as 0.1 is in float32: that other one."""
    wider: dict[float, float] = {}
    with np.errstate(over="ignore"):
        for dtype in (np.float32, np.float16):
            for level in levels - wider.keys():
                rounded = float(dtype(level))
                is_round = rounded % 2**-6 == 0  # such as 0.25, which is a level of its own beside 0.2501
                if rounded != level and rounded in levels and not is_round:
                    wider[rounded] = level
    return wider


def _numbers(spellings: list[str], flags: bool) -> dict[str, float]:
    """Those that are numbers with a decimal point. 1,3 may be two answers, and 1,234 has two readings."""
    clear = (cell for cell in spellings if "," not in cell or not has_two_readings(cell.strip()))
    numbers = {cell: to_number(cell.strip(), ".") for cell in clear}
    if flags:
        numbers |= {cell: FLAGS[cell.strip().lower()] for cell in spellings if cell.strip().lower() in FLAGS}
    return {cell: number for cell, number in numbers.items() if not math.isnan(number)}


def _spelled_apart(cells: list[str | None], numbers: dict[str, float]) -> str | None:
    """Within one sample, 1.1 and 1.10 may be two versions. Between the samples they are two ways to save a file."""
    first_spelling: dict[float, str] = {}
    for cell in sorted(numbers.keys() & set(cells)):
        other = first_spelling.setdefault(numbers[cell], cell)
        if other != cell:
            return f"holds both {other!r} and {cell!r}"
    return None


def _cell_at(row: int, n: int, what: str, name: str) -> str:
    sample, own_row = ("X", row) if row < n else ("Y", row - n)
    return f"{sample} has {what} in row {own_row} (counting from 0) of {name!r}"


def _require_testable(column: Column, n: int, missing: str) -> None:
    if not column.is_category and np.isinf(column.cells).any():
        raise _Fault(f"{_cell_at(int(np.isinf(column.cells).argmax()), n, 'infinity', column.name)}.", _FOR_A_CELL)
    if missing == "error" and column.gaps.any():
        raise _Fault(f"{_cell_at(int(column.gaps.argmax()), n, 'NaN or a gap', column.name)}.", _FOR_A_GAP)


def _why_an_index(column: Column, n: int, is_first: bool) -> str | None:
    """Where only its name or one sample says so, the column is tested, with a warning."""
    samples = [values[~np.isnan(values)] for values in (column.cells[:n], column.cells[n:])]
    if min(map(len, samples)) < 4:
        return None
    reasons = [why_an_index(column.name, values, is_first) for values in samples]
    if all(reasons):
        return reasons[0]
    are_counts = [is_named_like_a_counter(column.name) and is_count(values) for values in samples]
    if all(are_counts) and min(values[0] for values in samples) in (0, 1):
        return "a count of the rows"
    if any(reasons) or any(are_counts) or may_be_an_identifier(column.name, np.concatenate(samples)):
        warn(
            f"{column.name!r} is tested as a quantity. If it names rows or things, pass it in exclude= or categorical=."
        )
    return None
