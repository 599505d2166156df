"""From files to measures with the same features, in the same order."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from . import _features as rules
from ._delimited import Format
from ._formats import read_tables
from ._numbers import is_missing
from ._table import Table, listing, name_key
from ._together import settle_headers, settle_names, settle_vectors, transposed

_CHOOSE = "Choose the same ones with --columns or --exclude."


@dataclass(frozen=True)
class Choice:
    """The columns that the user has named."""

    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    weights: str | None = None
    group: str | None = None
    drop_missing: bool = False
    dependent: str | None = None


class Sample(NamedTuple):
    source: str  # the file, or the group
    points: np.ndarray
    weights: np.ndarray | None
    dependent: list[str] | None = None
    describe: Callable[[int], str] | None = None  # a row's place in the file, with its identifiers and text


def read_samples(
    specs: Sequence[str], form: Format, choice: Choice, notes: list[str]
) -> tuple[list[Sample], tuple[str, ...]]:
    """The samples and their features' names. What was skipped or assumed is added to `notes`."""
    labels, several = [each for each in (choice.group, choice.dependent) if each], len(specs) == 1 and not choice.group
    tables = [table for spec in specs for table in read_tables(spec, form, labels, several=several)]
    if not (form.transpose or choice.columns):
        settle_vectors(tables)
    settle_headers(tables)
    settle_names(tables)
    for table in tables:
        rules.read_flags(table)
    if form.transpose:
        settle_headers(tables := [transposed(table, form.header is None) for table in tables])
    _exclude(selections := [_Selection(table, choice) for table in tables], choice.exclude)
    if not choice.columns:
        _drop_row_counters(selections)
    for each in selections:
        each.check()
    leader = next((each for each in selections if each.table.names), selections[0])
    for each in selections:
        each.follow(leader)
    samples = [sample for each in selections for sample in each.samples(choice.drop_missing)]
    notes += dict.fromkeys(f"{each.table.source}: {note}" for each in selections for note in each.notes(choice))
    return samples, tuple(leader.names)


class _Selection:
    """The role of each column of one table."""

    def __init__(self, table: Table, choice: Choice) -> None:
        self.table = table
        roles = {"--weights": choice.weights, "--group": choice.group, "--dependent": choice.dependent}
        taken = [None if wanted is None else table.find_one(wanted, option) for option, wanted in roles.items()]
        self.weights, self.group, self.dependent = taken
        named = dict.fromkeys(column for wanted in choice.columns for column in table.find(wanted, "--columns"))
        offered = [column for column in named or range(table.width) if column not in taken]
        self.left_out = {j: why for j in offered if not named and (why := rules.why_not_a_feature(table, j))}
        self.features = [column for column in offered if column not in self.left_out]

    @property
    def names(self) -> list[str]:
        return [self.table.name(column) for column in self.features]

    def check(self) -> None:
        if not self.features:
            raise ValueError(f"{self.table.source} has no column of numbers left{self._why()}. See --columns.")
        rules.refuse_summaries(self.table, self.features)

    def _why(self) -> str:
        """Blank columns with no name are only stray separators."""
        table = self.table
        shown = [
            f"{table.describe(column)} as {why}"
            for column, why in sorted(self.left_out.items())
            if why != "empty" or (table.names and table.names[column])
        ]
        return f" (left out {listing(shown, 20)})" if shown else ""

    def follow(self, leader: _Selection) -> None:
        """Put the features in the leader's order: by name if both have names, and otherwise by position."""
        if self is leader:
            return
        source, named = self.table.source, self.table.names is not None
        ours, theirs = list(map(name_key, self.names)), list(map(name_key, leader.names))
        if len(set(ours)) < len(ours) or len(set(theirs)) < len(theirs):  # some names differ in case alone
            ours, theirs = self.names, leader.names
        if not named or not set(ours) & set(theirs):
            if len(ours) != len(theirs):
                raise ValueError(
                    f"{leader.table.source} has {len(theirs)} feature columns{leader._why()}, but {source} has "
                    f"{len(ours)}{self._why()}. {_CHOOSE}"
                )
            if leader.table.names:
                self.table.notes.append(f"columns are matched with those of {leader.table.source} by position")
        elif ours != theirs:
            for has, keys, lacks, others in ((leader, theirs, self, set(ours)), (self, ours, leader, set(theirs))):
                if odd := [repr(name) for name, key in zip(has.names, keys, strict=True) if key not in others]:
                    raise ValueError(
                        f"{has.table.source} has the feature{'s' * (len(odd) > 1)} {listing(odd)}, but "
                        f"{lacks.table.source} does not{lacks._why()}. {_CHOOSE}"
                    )
            if len(set(ours)) < max(len(ours), len(theirs)):
                raise ValueError(f"The columns of {source} and {leader.table.source} repeat a name. Rename them.")
            column_of = dict(zip(ours, self.features, strict=True))
            self.features = [column_of[key] for key in theirs]

    def samples(self, drop_missing: bool) -> list[Sample]:
        table, kept = self.table, np.ones(len(self.table.values), dtype=bool)
        if drop_missing:
            kept = ~table.incomplete_rows([*self.features, *([] if self.weights is None else [self.weights])])
            for column in {self.group, self.dependent} - {None}:
                kept &= np.array(table.text(column or 0)) != ""
            if not kept.any():
                raise ValueError(f"Every row of {table.source} misses a value. Drop a column with --exclude.")
            if not kept.all():
                table.notes.append(f"dropped {np.sum(~kept):,} of {len(kept):,} rows, which miss a value")
        points = table.numbers(self.features, kept)
        weights = None if self.weights is None else table.numbers([self.weights], kept)[:, 0]
        if weights is not None and weights.min() < 0:
            place = table.place(int(np.flatnonzero(kept)[weights.argmin()]), self.weights)
            raise ValueError(f"{place}: the weight is negative. Weights must be at least 0.")
        samples, lines = [], np.flatnonzero(kept)
        parts = {table.source: slice(None)} if self.group is None else _groups(table, self.group, lines)
        for name, rows in parts.items():
            if weights is not None and not weights[rows].any():
                raise ValueError(f"--weights: all weights of {name!r} are zero. Give a row a positive weight.")
            labels = None if self.dependent is None else _labels(table, self.dependent, lines[rows])
            describe = partial(self._describe, lines[rows])
            samples.append(Sample(name, points[rows], None if weights is None else weights[rows], labels, describe))
        return samples

    def _describe(self, rows: np.ndarray, row: int) -> str:
        cells = [self.table.cell(rows[row], column) for column, why in self.left_out.items() if why != "empty"]
        return " | ".join([self.table.place(rows[row]).rpartition(", ")[2], *cells])

    def notes(self, choice: Choice) -> list[str]:
        table, advice = self.table, "is used as a feature. If it is a row index, pass"
        unsure = (j for j in self.features if not choice.columns and rules.may_be_an_index(table, j))
        notes = *table.notes, self._why()[2:-1], *(f"{table.describe(j)} {advice} {table.flag(j)}" for j in unsure)
        return [note for note in notes if note]


def _exclude(selections: list[_Selection], unwanted: Sequence[str]) -> None:
    """A name need only be in one of the files."""
    for wanted in unwanted:
        if not any(each.table.fitting(wanted) for each in selections):
            selections[0].table.find(wanted, "--exclude")  # for its message
        for each in selections:
            named = set(each.table.fitting(wanted))
            if wanted == "1" and named != {0} and 0 in each.features and rules.may_be_an_index(each.table, 0):
                raise ValueError("--exclude 1 is unclear. Write @1 for the first column, or '[1]' for the one named 1.")
            each.features = [column for column in each.features if column not in named]


def _drop_row_counters(selections: list[_Selection]) -> None:
    """Leave out a column that counts the rows, unless its twin in another file shows that it is a real feature."""
    wide = [each for each in selections if len(each.features) > 1]
    counters = {each: next((j for j in each.features if rules.counts_rows(each.table, j)), None) for each in wide}
    kept = {each: [column for column in each.features if column != counters.get(each)] for each in selections}
    same_widths = len({len(each.features) for each in selections}) == 1
    for each, counter in counters.items():
        if counter is None:
            continue
        if all(other.table.names for other in selections):
            key = name_key(each.table.name(counter))
            is_real = any(key == name_key(other.table.name(column)) for other in selections for column in kept[other])
        else:
            is_real = same_widths and len(set(map(len, kept.values()))) > 1
        # A count of rows starts at 0 or 1, in this file or in one that it goes on from.
        first, is_generic = each.table.values[0, counter], rules.is_named_like_a_counter(each.table, counter)
        counts = [other.table.values[:, j] for other, j in counters.items() if j is not None]
        starts_a_count = min(count[0] for count in counts) in (0, 1) and first in (0, 1, *(c[-1] + 1 for c in counts))
        if is_real or not (starts_a_count or is_generic):
            why = "as in the other files" if is_real else f"since it starts at {first:g}"
            each.table.notes.append(f"{each.table.describe(counter)} counts the rows, but is used, {why}")
        elif not (starts_a_count and is_generic):
            raise ValueError(
                f"{each.table.source}: {each.table.describe(counter)} could be a row index or a feature. "
                f"Pass {each.table.flag(counter)} for an index, or name the features with --columns."
            )
        else:
            each.features, each.left_out[counter] = kept[each], "a count of the rows"


def _labels(table: Table, column: int, rows: np.ndarray) -> list[str]:
    cells = table.text(column)
    if "" in (labels := [unicodedata.normalize("NFC", cells[row]) for row in rows]):
        place = table.place(rows[labels.index("")], column)
        raise ValueError(f"{place}: the group is empty. Fill it in, or pass --drop-missing.")
    return labels


def _groups(table: Table, column: int, kept: np.ndarray) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, label in enumerate(_labels(table, column, kept)):
        rows[label].append(row)
    if odd := [repr(name) for name in rows if is_missing(name)]:
        table.notes.append(f"{listing(odd)} is taken as the name of a group")
    if len(set(map(name_key, rows))) < len(rows):
        table.notes.append("some groups differ only in case or spacing, and are kept apart")
    return dict(rows)
