"""From files to samples: read the tables, choose their columns, and then their rows."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._utils.tables import is_missing, name_key
from ..._utils.words import listing
from .delimited import Format
from .features import read_flags
from .formats import read_tables
from .integers import count_from_least
from .selection import Choice, Selection, leader_of, select
from .table import Table
from .together import settle_headers, settle_names, settle_vectors, transposed


class Sample(NamedTuple):
    source: str  # the file, or the group
    points: np.ndarray
    weights: np.ndarray | None
    dependent: list[str] | None = None
    describe: Callable[[int], str] | None = None  # a row's place in the file, with its identifiers and text
    texts: Mapping[str, Callable[[], list[str]]] = {}  # the cells of each column of text, by its name
    categories: frozenset[str] = frozenset()  # those of them that the file or the user declares as such
    wanted: frozenset[str] = frozenset()  # those that the user declares
    header: tuple[str, ...] = ()  # the names of all the table's columns, if it has any


class _Part(NamedTuple):
    """The rows of one table that make a sample."""

    name: str
    selection: Selection
    rows: np.ndarray


def read_samples(
    specs: Sequence[str],
    form: Format,
    choice: Choice,
    notes: list[str],
    references: Sequence[str] = (),
    check_groups: Callable[[dict[str, int]], None] | None = None,
) -> tuple[list[Sample], tuple[str, ...]]:
    """The samples and their features' names. What was skipped or assumed is added to `notes`.

    Each of `references` gives one more sample, at the end. `check_groups` sees the size of each group before any cell
    can be refused.
    """
    selections = select(_settled_tables(specs, references, form, choice), choice)
    count_from_least(selections)
    parts = [part for each in selections for part in _parts(each, choice)]
    is_usable = _usable_rows(parts, choice)
    parts = [
        part._replace(rows=part.rows[usable]) for part, usable in zip(parts, is_usable, strict=True) if usable.any()
    ]
    if check_groups is not None and choice.group:
        check_groups({part.name: len(part.rows) for part in parts if part.name})
    samples = [sample for each in selections for sample in _samples(each, parts, choice)]
    notes += dict.fromkeys(note for each in selections for note in each.notes())
    return samples, tuple(leader_of(selections).names)


def _settled_tables(specs: Sequence[str], references: Sequence[str], form: Format, choice: Choice) -> list[Table]:
    labels = [each for each in (choice.group, choice.dependent) if each]
    labels += choice.categorical
    if not form.transpose:
        form = replace(form, columns=choice.columns, unused=[*choice.exclude, *labels])
    read = partial(read_tables, form=form, labels=labels, weights=choice.weights)
    tables = [table for spec in specs for table in read(spec, several=len(specs) == 1 and not choice.group)]
    tables += [table for spec in references for table in read(spec, several=False)]
    if not (form.transpose or choice.columns):
        settle_vectors(tables)
    settle_headers(tables)
    settle_names(tables)
    for table in tables:
        read_flags(table)
    if form.transpose:
        tables = [transposed(table, form.header is None) for table in tables]
        settle_headers(tables)
    return tables


def _parts(selection: Selection, choice: Choice) -> list[_Part]:
    table = selection.table
    if selection.group is None:
        return [_Part(table.source, selection, np.arange(len(table.values)))]

    groups = defaultdict(list)
    for row, cell in enumerate(table.text(selection.group)):
        groups[unicodedata.normalize("NFC", cell)].append(row)
    if choice.only:
        names = [_group_named(wanted, [name for name in groups if name], table) for wanted in choice.only]
        if len(set(names)) < len(names):
            raise ValueError(f"--only names {names[0]!r} twice. Give two different groups.")
    else:
        names = list(groups)

        marks = [repr(name) for name in names if name and is_missing(name)]
        if marks:
            table.notes.append(f"{listing(marks)} is taken as the name of a group")
        if len(set(map(name_key, names))) < len(names):
            table.notes.append("some groups differ only in case or spacing, and are kept apart")
    return [_Part(name, selection, np.array(groups[name])) for name in names]


def _group_named(wanted: str, names: list[str], table: Table) -> str:
    spelled = unicodedata.normalize("NFC", wanted)
    fitting = [spelled] if spelled in names else [name for name in names if name_key(name) == name_key(wanted)]
    if len(fitting) != 1:
        raise ValueError(f"--only: {table.source} has no group {wanted!r}. It has {listing(list(map(repr, names)))}.")
    return fitting[0]


def _empty_group(table: Table, row: int, column: int) -> ValueError:
    return ValueError(f"{table.place(row, column)}: the group is empty. Fill it in, or pass --drop-missing.")


def _usable_rows(parts: list[_Part], choice: Choice) -> list[np.ndarray]:
    """For each part, which of its rows are kept. A pair that misses a value loses both its rows."""
    is_complete = {each: _complete_rows(each, choice) for each in dict.fromkeys(part.selection for part in parts)}
    usable = [is_complete[part.selection][part.rows] for part in parts]
    named = [place for place, part in enumerate(parts) if part.name]
    if choice.paired and len(named) == 2:
        first, second = named
        if len(usable[first]) != len(usable[second]):
            raise ValueError(
                f"--paired matches the rows in their order, but {parts[first].name} has {len(usable[first]):,} and "
                f"{parts[second].name} has {len(usable[second]):,}. Give each subject one row in each."
            )
        usable[first] = usable[second] = usable[first] & usable[second]

    for selection in is_complete:
        table = selection.table
        own = [rows for part, rows in zip(parts, usable, strict=True) if part.selection is selection]
        kept = np.concatenate(own)
        gaps = partial(
            _worst_gaps, selection, np.concatenate([part.rows for part in parts if part.selection is selection])
        )
        if not (all(map(np.any, own)) if choice.only else kept.any()):
            whose = f"a group of {table.source}" if choice.only else table.source
            raise ValueError(f"Every row of {whose} misses a value{gaps()}. Drop a column with --exclude.")
        if not kept.all():
            why = "which miss a value, or whose partners do" if choice.paired else "which miss a value"
            table.notes.append(f"dropped {np.sum(~kept):,} of {len(kept):,} rows, {why}{gaps()}")
    return usable


def _worst_gaps(selection: Selection, rows: np.ndarray) -> str:
    counts = selection.table.gaps(selection.features)[rows].sum(axis=0)
    worst = [place for place in np.argsort(-counts, kind="stable")[:3] if counts[place]]
    named = [f"{selection.names[place]!r} lacks {counts[place]:,}" for place in worst]
    return f" ({listing(named)})" if named else ""


def _complete_rows(selection: Selection, choice: Choice) -> np.ndarray:
    table = selection.table
    if not choice.drop_missing:
        return np.ones(len(table.values), dtype=bool)
    numeric = selection.features if selection.weights is None else [*selection.features, selection.weights]
    is_complete: np.ndarray = table.gaps(numeric).sum(axis=1) == 0
    for column in (selection.group, selection.dependent):
        if column is not None:
            is_complete &= np.array(table.text(column)) != ""
    return is_complete


def _samples(selection: Selection, parts: list[_Part], choice: Choice) -> list[Sample]:
    table = selection.table
    parts = [part for part in parts if part.selection is selection]
    is_used = np.zeros(len(table.values), dtype=bool)
    for part in parts:
        if not part.name and selection.group is not None:
            raise _empty_group(table, part.rows[0], selection.group)
        is_used[part.rows] = True
    place_among_used = np.cumsum(is_used) - 1
    points = table.numbers(selection.features, is_used, choice.keep_missing, choice.for_a_gap)
    weights = None if selection.weights is None else _weights(table, selection.weights, is_used)
    labels = None if selection.dependent is None else _labels(table, selection.dependent, is_used)

    samples = []
    for name, _, rows in parts:
        own = slice(None) if len(parts) == 1 else place_among_used[rows]  # one part needs no copy
        if weights is not None and not weights[own].any():
            raise ValueError(f"--weights: all weights of {name!r} are zero. Give a row a positive weight.")
        samples.append(
            Sample(
                name,
                points[own],
                weights=None if weights is None else weights[own],
                dependent=None if labels is None else [labels[row] for row in rows],
                describe=partial(_describe, selection, rows),
                texts={table.name(column): partial(_cells, table, column, rows) for column in selection.texts},
                categories=frozenset(table.name(each) for each in selection.texts if selection.is_category(each)),
                wanted=frozenset(map(table.name, selection.declared)),
                header=tuple(table.names or ()),
            )
        )
    return samples


def _weights(table: Table, column: int, is_used: np.ndarray) -> np.ndarray:
    weights = table.numbers([column], is_used)[:, 0]
    if weights.min() < 0:
        place = table.place(int(np.flatnonzero(is_used)[weights.argmin()]), column)
        raise ValueError(f"{place}: the weight is negative. Weights must be at least 0.")
    return weights


def _labels(table: Table, column: int, is_used: np.ndarray) -> list[str]:
    labels = [unicodedata.normalize("NFC", cell) for cell in table.text(column)]
    for row in np.flatnonzero(is_used).tolist():
        if not labels[row]:
            raise _empty_group(table, row, column)
    return labels


def _cells(table: Table, column: int, rows: np.ndarray) -> list[str]:
    cells = table.text(column)
    return [unicodedata.normalize("NFC", cells[row]) for row in rows]


def _describe(selection: Selection, rows: np.ndarray, row: int) -> str:
    table = selection.table
    shown = (
        column for column, why in selection.left_out.items() if why != "empty" and column not in selection.excluded
    )
    cells = [table.cell(rows[row], column) for column in shown]
    return " | ".join([table.line(rows[row]), *cells])
