"""What no file can settle alone: a header of numbers, which way a vector runs, and names that stand in a comment."""

from __future__ import annotations

import numpy as np

from ..._utils.tables import name_key
from .features import why_not_a_feature
from .table import Table


def settle_headers(tables: list[Table]) -> None:
    """A first row that the files share is their header. One that only looks like a header stops the command."""
    undecided = [table for table in tables if table.first_cells and len(table.values) > 1]
    shared = [table for table in undecided if _shares_first_row(table, undecided, tables)]
    for table in tables:
        if table in shared and not _could_be_chance(table):
            table.promote_first_row()
        elif table.doubt:
            raise ValueError(table.doubt)
        elif table in shared or (table in undecided and _stands_out(table)):
            remedy = "Delete it if it holds names, or pass --header 0 if not."
            if table.lines is not None:
                remedy = f"Pass --header {table.lines[0]} if they are names, or --header 0 if not."
            raise ValueError(f"{table.place(0)}: its numbers could be column names or data. {remedy}")


def _shares_first_row(table: Table, undecided: list[Table], tables: list[Table]) -> bool:
    """With another file's first row or header, and as names would: all different, and in no other row."""

    def keys(cells: list[str] | None) -> list[str]:
        return sorted(map(name_key, cells or ()))

    own = keys(table.first_cells)
    if len(set(own)) < table.width or (table.values[1:] == table.values[0]).all(axis=1).any():
        return False
    # Files that go on alike share their points, which tells nothing about the first.
    second_rows = (other.values[1] for other in undecided if keys(other.first_cells) == own)
    goes_on_otherwise = any(not np.array_equal(table.values[1], row, equal_nan=True) for row in second_rows)
    return goes_on_otherwise or any(keys(other.names) == own for other in tables)


def _outside(table: Table) -> np.ndarray:
    """For each column of numbers, how far the first row lies outside the range of the others, in lengths of it."""
    numeric = np.isfinite(table.values[0]) & np.isfinite(table.values[1:]).any(axis=0)
    first = table.values[0, numeric]
    low = np.nanmin(table.values[1:, numeric], axis=0)
    high = np.nanmax(table.values[1:, numeric], axis=0)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.maximum(low - first, first - high) / (high - low))


def _could_be_chance(table: Table) -> bool:
    """Small whole numbers can agree by luck."""
    values = table.values[:200]
    return bool(np.isfinite(values).all() and (values % 1 == 0).all() and (_outside(table) <= 0).all())


def _stands_out(table: Table) -> bool:
    """Years and wavelengths run one way, and lie far from what is measured at them."""
    steps = np.diff(table.values[0, np.isfinite(table.values[0])])
    ordered = len(steps) >= 2 and bool((steps > 0).all() or (steps < 0).all())
    return ordered and len(table.values) > 5 and bool(np.mean(np.r_[_outside(table) > 1, False]) > 0.6)


def settle_vectors(tables: list[Table]) -> None:
    """A vector is a list of values, unless another file has points of just its length."""
    widths = {table.width for table in tables if not table.is_vector}
    for table in tables:
        if table.doubt_of_axes:
            raise ValueError(table.doubt_of_axes)
        n = table.width
        if table.is_vector and n not in widths:
            table.notes.append(f"the vector is read as {n} values. For one point, pass --columns 1-{n}")
            table.values = table.values.T


def settle_names(tables: list[Table]) -> None:
    """A comment gives the names only if the other files have the same ones, or none."""
    if len({frozenset(map(name_key, table.names)) for table in tables if table.names}) > 1:
        for table in tables:
            table.names = table.names if table.names_are_sure else None


def transposed(table: Table, detect_header: bool) -> Table:
    """A table with a column for each point. Its first column of text names the features."""
    verdicts = {column: why_not_a_feature(table, column) for column in range(table.width)}
    reasons = {column: why for column, why in verdicts.items() if why}
    labels = next((table.text(column) for column, why in reasons.items() if why == "text"), None)
    points = [column for column in range(table.width) if column not in reasons]
    if not points:
        raise ValueError(f"{table.source} has no column of numbers to transpose.")
    table.require_readable(points)
    notes = [*table.notes, *(f"left out {table.describe(column)} as {why}" for column, why in reasons.items())]
    turned = Table(table.source, table.values[:, points].T, labels, notes=notes, transposed=True)
    for point, feature in np.argwhere(np.isnan(turned.values)).tolist():
        turned.spellings = turned.spellings or [{} for _ in range(turned.width)]
        turned.spellings[feature][point] = [table.cell(feature, points[point])]
    if labels is None and detect_header and table.lines is not None and turned.spellings is None:
        turned.first_cells = [table.cell(row, points[0]) for row in range(turned.width)]
    return turned
