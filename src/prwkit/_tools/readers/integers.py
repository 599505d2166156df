"""Whole numbers that are too large for floats, such as times in nanoseconds, keep their differences."""

from __future__ import annotations

import re

import numpy as np

from ..._utils.numbers import EXACT_INTEGERS
from .selection import Selection

_WHOLE = re.compile(r"[+-]?\d{1,100}")


def count_from_least(selections: list[Selection]) -> None:
    """One offset is taken off such a feature in all the files, which changes no distance."""
    is_large = np.any([_are_large(each.table.values)[each.features] for each in selections], axis=0)
    for place in np.flatnonzero(is_large):
        columns = [(each.table, each.features[place]) for each in selections]
        cells = [
            {row: cell for row, cell in enumerate(table.text(column)) if np.isfinite(table.values[row, column])}
            for table, column in columns
        ]
        if not all(_WHOLE.fullmatch(cell) for own in cells for cell in own.values()):
            continue
        least = min(int(cell) for own in cells for cell in own.values())
        for (table, column), own in zip(columns, cells, strict=True):
            if table.values.dtype.kind in "iu":  # the other columns are still to be read from their digits
                table.spellings = [
                    {0: table.text(each)} if large else {} for each, large in enumerate(_are_large(table.values))
                ]
                table.values, table.is_matrix = table.values.astype(float), True
            table.values[list(own), column] = [int(cell) - least for cell in own.values()]
            table.notes.append(f"{table.describe(column)} is counted from {least}, to keep its last digits")


def _are_large(values: np.ndarray) -> np.ndarray:
    return (np.fmax.reduce(values, axis=0) >= EXACT_INTEGERS) | (np.fmin.reduce(values, axis=0) <= -EXACT_INTEGERS)
