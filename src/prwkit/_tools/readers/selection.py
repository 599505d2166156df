"""The role of each column: a feature, the weights, the group, or none. All files end with the same features."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._utils.column_kinds import Kind, kind_of, why_no_category
from ..._utils.tables import are_names, is_named_like_a_counter, name_key
from ..._utils.words import listing, plural
from . import features as rules
from .columns import CATEGORIES, DATES
from .summaries import refuse_summaries
from .table import BY_NUMBER, Table

_CHOOSE = "Choose the same ones with --columns or --exclude."


@dataclass(frozen=True)
class Choice:
    """The columns and rows that the user has named."""

    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    weights: str | None = None
    group: str | None = None
    drop_missing: bool = False
    dependent: str | None = None
    only: Sequence[str] = ()  # of the groups
    paired: bool = False
    all_rows: bool = False  # none is a row of totals
    keep_missing: bool = False  # gaps stay, as NaN
    categories: bool = False  # text is wanted, also where `columns` names it
    categorical: Sequence[str] = ()  # columns that are wanted as categories, whatever they hold
    for_a_gap: str = "--drop-missing"  # the flags that an error suggests


def select(tables: list[Table], choice: Choice) -> list[Selection]:
    selections = [Selection(table, choice) for table in tables]
    if choice.keep_missing:
        _keep_empty_columns(selections)
    _exclude(selections, choice.exclude)
    if choice.categories:
        _take_levels_as_text(selections)
    if not choice.columns:
        _drop_row_counters(selections)
    for each in selections:
        each.check()
    leader = leader_of(selections)
    for each in selections:
        if each is not leader:
            each.follow(leader)
    return selections


def leader_of(selections: list[Selection]) -> Selection:
    """The one whose order and names the features have."""
    return next((each for each in selections if each.table.names), selections[0])


class Selection:
    """The roles in one table."""

    def __init__(self, table: Table, choice: Choice) -> None:
        def column_of(wanted: str | None, option: str) -> int | None:
            return None if wanted is None else table.find_one(wanted, option)

        self.table = table
        self.weights = column_of(choice.weights, "--weights")
        self.group = column_of(choice.group, "--group")
        self.dependent = column_of(choice.dependent, "--dependent")
        self.roles = [column for column in (self.weights, self.group, self.dependent) if column is not None]
        self._is_named = bool(choice.columns)
        self._choice = choice

        named = dict.fromkeys(column for wanted in choice.columns for column in table.find(wanted, "--columns"))
        self.declared = {column for wanted in choice.categorical for column in table.find(wanted, "--categorical")}
        self.features: list[int] = []
        self.left_out: dict[int, str] = {}
        self.excluded: set[int] = set()
        for column in dict.fromkeys([*named, *sorted(self.declared)]) if named else range(table.width):
            if column in self.roles:
                continue
            why = None if named and not choice.categories else rules.why_not_a_feature(table, column)
            if named and why != rules.TEXT:
                why = None
            if column in self.declared:
                why = CATEGORIES
            if why:
                self.left_out[column] = why
            else:
                self.features.append(column)

    @property
    def names(self) -> list[str]:
        return [self.table.name(column) for column in self.features]

    @property
    def texts(self) -> list[int]:
        """The columns that were left out, but may differ between the samples."""
        kinds = rules.TEXT, CATEGORIES, DATES
        return [column for column, why in self.left_out.items() if why in kinds and column not in self.excluded]

    def is_category(self, column: int) -> bool:
        return column in self.declared or self.table.labels.get(column) == CATEGORIES

    def _is_wanted_as_text(self, column: int) -> bool:
        return column in self.texts and (self._choice.categories or column in self.declared)

    def check(self) -> None:
        if not self.features and not any(map(self._is_wanted_as_text, self.texts)):
            raise ValueError(f"{self.table.source} has no column of numbers left{self._aside()}. See --columns.")
        self.table.require_readable([*self.features, *self.roles])
        if self.features and not self._choice.all_rows:
            refuse_summaries(self.table, self.features)

    def _omissions(self) -> str:
        """Blank columns with no name are only stray separators."""
        table = self.table
        shown = [
            f"{table.describe(column)} as {why}"
            for column, why in sorted(self.left_out.items())
            if (why != "empty" or (table.names and table.names[column])) and not self._is_wanted_as_text(column)
        ]
        return f"left out {listing(shown, 20)}" if shown else ""

    def _aside(self) -> str:
        omissions = self._omissions()
        return f" ({omissions})" if omissions else ""

    def follow(self, leader: Selection) -> None:
        """Put the features in the leader's order: by name if both have names, and otherwise by position."""
        ours = list(map(name_key, self.names))
        theirs = list(map(name_key, leader.names))
        if len(set(ours)) < len(ours) or len(set(theirs)) < len(theirs):  # some names differ in case alone
            ours = self.names
            theirs = leader.names
        if self.table.names is None or not set(ours) & set(theirs):
            self._require_no_names(leader)
            self._match_by_position(leader)
        elif ours != theirs:
            leader._require_in(self, theirs, set(ours))
            self._require_in(leader, ours, set(theirs))
            if len(set(ours)) < max(len(ours), len(theirs)):
                raise ValueError(
                    f"The columns of {self.table.source} and {leader.table.source} repeat a name. Rename them."
                )
            column_of = dict(zip(ours, self.features, strict=True))
            self.features = [column_of[key] for key in theirs]

    def _require_no_names(self, leader: Selection) -> None:
        """Unless the user has chosen the columns by their numbers."""
        wanted = self._choice.columns
        is_by_number = wanted and all(map(BY_NUMBER.fullmatch, wanted))
        have_names = all(each.features and are_names(each.table.names or ()) for each in (self, leader))
        if have_names and not is_by_number:
            raise ValueError(
                f"The features of {leader.table.source} ({listing(leader.names, 3)}) and of {self.table.source} "
                f"({listing(self.names, 3)}) share no name. Rename them, or match them by position with --columns "
                "and their numbers, as in --columns 1-3."
            )

    def _match_by_position(self, leader: Selection) -> None:
        if len(self.features) != len(leader.features):
            raise ValueError(
                f"{leader.table.source} has {len(leader.features)} feature columns{leader._aside()}, but "
                f"{self.table.source} has {len(self.features)}{self._aside()}. {_CHOOSE}"
            )
        if leader.table.names and self.features:
            self.table.notes.append(f"columns are matched with those of {leader.table.source} by position")

    def _require_in(self, other: Selection, keys: list[str], other_keys: set[str]) -> None:
        lacking = [repr(name) for name, key in zip(self.names, keys, strict=True) if key not in other_keys]
        if lacking:
            raise ValueError(
                f"{self.table.source} has the {plural('feature', len(lacking))} {listing(lacking)}, but "
                f"{other.table.source} does not{other._aside()}. {_CHOOSE}"
            )

    def notes(self) -> list[str]:
        table = self.table
        notes = [*table.notes, self._omissions()]
        for column in self.features:
            if not self._is_named and rules.may_be_an_index(table, column):
                notes.append(
                    f"{table.describe(column)} is used as a feature. If it is a row index, pass {table.flag(column)}"
                )
        return [f"{table.source}: {note}" for note in notes if note]


def _keep_empty_columns(selections: list[Selection]) -> None:
    """A column that has gone missing from one file is still of the kind that the other files show."""
    kinds = {name_key(each.table.name(column)): each.left_out[column] for each in selections for column in each.texts}
    features = {name_key(name) for each in selections for name in each.names}
    for each in selections:
        for column in [column for column, why in each.left_out.items() if why == "empty"]:
            key = name_key(each.table.name(column))
            each.left_out[column] = kinds.get(key, "empty")
            if key in features:
                del each.left_out[column]
                each.features = sorted([*each.features, column])


def _take_levels_as_text(selections: list[Selection]) -> None:
    """A feature with few values such as 1, 2 and 3+ is a category, also in a file that happens to lack the 3+."""
    columns = defaultdict(list)
    for each in selections:
        for column in each.features:
            columns[name_key(each.table.name(column))].append((each, column))
    for places in columns.values():
        is_number = np.concatenate([np.isfinite(each.table.values[:, column]) for each, column in places])
        if is_number.all() or not all(each.table.may_have_labels for each, _ in places):
            continue
        cells = [cell for each, column in places for cell in each.table.text(column)]
        if kind_of(cells, is_number.sum()) is Kind.MIXED and not why_no_category(cells, []):
            for each, column in places:
                each.features.remove(column)
                each.left_out[column] = rules.TEXT


def _exclude(selections: list[Selection], unwanted: Sequence[str]) -> None:
    """A name need only be in one of the files."""
    for wanted in unwanted:
        if not any(each.table.fitting(wanted) for each in selections):
            selections[0].table.find(wanted, "--exclude")  # for its message
        for each in selections:
            named = set(each.table.fitting(wanted))
            if wanted == "1" and named != {0} and 0 in each.features and rules.may_be_an_index(each.table, 0):
                raise ValueError("--exclude 1 is unclear. Write @1 for the first column, or '[1]' for the one named 1.")
            each.features = [column for column in each.features if column not in named]
            each.excluded |= named


def _drop_row_counters(selections: list[Selection]) -> None:
    """Leave out a column that counts the rows, unless the same column of another file shows that it is a feature."""
    counters = {}
    for each in selections:
        counter = next((column for column in each.features if rules.counts_rows(each.table, column)), None)
        if counter is not None and len(each.features) > 1:
            counters[each] = counter
    others = {each: [column for column in each.features if column != counters.get(each)] for each in selections}
    counts = [each.table.values[:, counter] for each, counter in counters.items()]
    all_are_named = all(each.table.names for each in selections)
    widths_would_part = len({len(each.features) for each in selections}) == 1 < len(set(map(len, others.values())))

    for each, counter in counters.items():
        table = each.table
        if all_are_named:
            key = name_key(table.name(counter))
            is_real = any(key == name_key(other.table.name(column)) for other in selections for column in others[other])
        else:
            is_real = widths_would_part
        # A count of rows starts at 0 or 1, in this file or in one that it goes on from.
        first = table.values[0, counter]
        sequels = [count[-1] + 1 for count in counts]
        starts_a_count = min(count[0] for count in counts) in (0, 1) and first in (0, 1, *sequels)
        is_generic = is_named_like_a_counter(table.name(counter))

        if is_real or not (starts_a_count or is_generic):
            why = "as in the other files" if is_real else f"since it starts at {first:g}"
            table.notes.append(f"{table.describe(counter)} counts the rows, but is used, {why}")
        elif starts_a_count and is_generic:
            each.features = others[each]
            each.left_out[counter] = "a count of the rows"
        else:
            raise ValueError(
                f"{table.source}: {table.describe(counter)} could be a row index or a feature. "
                f"Pass {table.flag(counter)} for an index, or name the features with --columns."
            )
