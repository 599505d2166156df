"""Which columns of a table are features."""

from __future__ import annotations

import numpy as np

from ..._utils.column_kinds import Kind, kind_of
from ..._utils.tables import (
    FLAGS,
    is_count,
    is_missing,
    is_named_like_a_counter,
    may_be_an_identifier,
    tell_rows_apart,
    why_an_index,
)
from .table import Table

TEXT = "text"


def read_flags(table: Table) -> None:
    """A column of true and false holds the numbers 1 and 0."""
    if not table.spellings:
        return
    for column in np.flatnonzero(np.isnan(table.values[0])).tolist():
        cells = table.text(column)
        if all(cell.lower() in FLAGS or is_missing(cell) for cell in set(cells)):
            table.values[:, column] = [FLAGS.get(cell.lower(), np.nan) for cell in cells]


def why_not_a_feature(table: Table, column: int) -> str | None:
    if not table.may_have_labels or column in table.unreadable:
        return None
    values = table.values[:, column]
    is_finite = np.isfinite(values)
    if not is_finite.all():
        values = values[is_finite]
        cells = table.text(column)
        if not any(cells):
            return "empty"
        if kind_of(cells, len(values)) is Kind.TEXT:
            return TEXT
    if column in table.labels:
        return table.labels[column]
    if table.names is None or not len(values):
        return None
    return why_an_index(table.names[column], values, is_first=column == 0)


def counts_rows(table: Table, column: int) -> bool:
    """Hours and months also start again and again, so such a count needs the name of one."""
    values = table.values[:, column]
    if not (table.may_have_labels and len(values) >= 4 and is_count(values)):
        return False
    return is_named_like_a_counter(table.name(column)) or bool((np.diff(values) > 0).all())


def may_be_an_index(table: Table, column: int) -> bool:
    """By its name, or as a first column of distinct whole numbers."""
    if not table.may_have_labels:
        return False
    values = table.values[:, column]
    is_first_and_distinct = column == 0 and len(values) >= 3 and tell_rows_apart(values)
    return is_first_and_distinct or may_be_an_identifier(table.name(column), values)
