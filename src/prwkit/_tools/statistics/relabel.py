"""Two samples as one pool of rows, and the ways to hand out their labels anew.

Rows of one group stay together. In a paired design, the two halves of a pair swap their labels or keep them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._transport.line import midpoint_levels
from ..._utils.backend import Array, is_array, to_host
from ..._utils.frames import partner_rows
from ..._utils.settings import check_count
from ..._utils.warnings import warn
from .equal_rows import find_copied_pairs, find_copies, find_join
from .series import block_length, spacing

_UNLIKE_SIZES = 0.01  # the p-value below which the two samples' groups count as being of different sizes


@dataclass(frozen=True, eq=False)
class Design:
    first: np.ndarray  # for each row, whether it belongs to X
    group: np.ndarray  # for each row, a number from 0 without gaps
    pair: np.ndarray | None = None  # likewise, in a paired design. A pair is one group of each sample
    has_copies: bool = False  # whether the groups were found, as copies of one row
    joined_but: int | None = None  # the one column in which those copies differ
    block: int | None = None  # the length of the blocks, if the rows were found to be a series
    alternative: Design | None = None  # if rows may or may not depend on each other: the reading that was not chosen

    @classmethod
    def of(
        cls,
        X: Array,
        Y: Array,
        groups: Any = None,
        block: int | None = None,
        paired: bool = False,
        origins: np.ndarray | None = None,
        fewest_blocks: int = 1,
    ) -> Design:
        """`origins` gives each column that of the caller's table which it encodes.

        A series that is found is cut into at least `fewest_blocks`.
        """
        n = X.shape[0]
        m = Y.shape[0]
        check_count("block", block, optional=True)
        if not isinstance(paired, bool | np.bool_):
            raise TypeError(f"paired must be True or False; got {paired!r}.")
        if groups is not None and block is not None:
            raise ValueError("groups and block both say which rows depend on each other. Give one of them.")
        if paired and n != m:
            raise ValueError(f"paired=True matches row i of X with row i of Y, but they have {n} and {m} rows.")

        if groups is not None:
            x_labels, y_labels = two_label_lists(groups)
            design = cls._grouped(numbered(x_labels, n, "X"), numbered(y_labels, m, "Y"), paired)
            if design.counts != (n, m):  # groups of one row each say nothing
                return design
        as_given = cls._grouped(np.arange(n) // (block or 1), np.arange(m) // (block or 1), paired)
        if block is not None:
            return as_given
        origins = np.arange(X.shape[1]) if origins is None else origins
        return as_given._cautious(to_host(X), to_host(Y), origins, fewest_blocks)

    def _cautious(self, X: np.ndarray, Y: np.ndarray, origins: np.ndarray, fewest_blocks: int) -> Design:
        """The design that allows for all the dependence that is found, with the plain one as its alternative.

        If only one sample repeats its rows, that is a difference of the laws, and the plain design comes first.
        """
        n, paired = len(X), self.pair is not None
        copies = find_copies(X, Y) or (find_copied_pairs(X, Y) if paired else None)
        joined_but = None
        if copies is None:
            joined_but, copies = find_join(X, Y, origins, paired) or (None, None)

        x, y = np.arange(n), np.arange(len(Y))
        if copies is not None:
            x, y = _in_order_of_rows(copies.labels[:n]), _in_order_of_rows(copies.labels[n:])
            if paired:  # a pair is a copy only if both its rows are
                x = y = _in_order_of_rows(x * n + y)
        X, Y = (
            rows if copies is None else rows[np.unique(labels, return_index=True)[1]]
            for rows, labels in ((X, x), (Y, y))
        )
        lengths = [block_length(1.0 * X - Y, np.hstack([X, Y]))] * 2 if paired else [block_length(X), block_length(Y)]
        length = max(lengths)
        if fewest_blocks > 1:
            length = min(length, max(min(len(X), len(Y)) // fewest_blocks, 1))
        if copies is None and length == 1:
            return self

        x_length = y_length = length
        if min(lengths) == 1 < length:
            # Blocks of a series cannot be swapped with blocks of independent rows. So the other sample keeps single
            # rows, and `comparable_rows` takes one row from each short block of the series.
            length = spacing(length, len(X if lengths[0] > 1 else Y))
            x_length, y_length = (length if own > 1 else 1 for own in lengths)
        found = self._grouped(x // x_length, y // y_length, paired)
        found = replace(
            found, has_copies=copies is not None, joined_but=joined_but, block=length if length > 1 else None
        )
        chosen, other = (found, self) if length > 1 or (copies and copies.look_joined) else (self, found)
        return replace(chosen, alternative=other)

    @classmethod
    def _grouped(cls, x: np.ndarray, y: np.ndarray, paired: bool) -> Design:
        if paired and (x != y).any():
            raise ValueError("With paired=True, row i of X and row i of Y must be in one group. Sort both alike.")
        first = np.arange(len(x) + len(y)) < len(x)
        return cls(first, np.r_[x, y + x.max() + 1], np.r_[x, y] if paired else None)

    def warn_of_dependence(self) -> None:
        """For a number that is computed under one reading alone."""
        if self.alternative is None:
            return
        taken_as = "copies of one observation" if self.has_copies else "observations of their own"
        found = f"{self.repeats}, and were taken as {taken_as}"
        if self.block:
            found = f"Neighbouring rows are plainly correlated, so they were taken in blocks of {self.block:,}"
        warn(
            f"{found}. Pass groups= to say which rows belong together, or block=1 if all are independent "
            "(in the command, --dependent or --block 1)."
        )

    @property
    def repeats(self) -> str:
        if self.pair is not None:
            return "Pairs of rows repeat far more than by chance"
        return "Rows repeat within a sample far more than across the two"

    @property
    def unit(self) -> np.ndarray:
        """For each row, the number of its pair or else of its group. The units are independent of each other."""
        return self.group if self.pair is None else self.pair

    @cached_property
    def sides(self) -> np.ndarray:
        """For each group, whether it belongs to X."""
        return np.bincount(self.group, self.first) > 0

    @property
    def counts(self) -> tuple[int, int]:
        return int(self.sides.sum()), int((~self.sides).sum())

    def take(self, rows: np.ndarray) -> Design:
        pair = None if self.pair is None else _consecutive(self.pair[rows])
        return Design(self.first[rows], _consecutive(self.group[rows]), pair)

    def relabellings(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """count × rows: each line marks the rows of a new X, which has as many groups as the true one."""
        if self.pair is not None:
            swaps = rng.random((count, self.pair.max() + 1)) < 0.5
            return self.first ^ swaps[:, self.pair]
        return np.array([rng.permutation(self.sides)[self.group] for _ in range(count)]).reshape(count, len(self.first))

    def folds(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A fold for each row. The pairs, or each sample's groups, are split evenly."""
        if self.pair is not None:
            return (rng.permutation(self.pair.max() + 1) % count)[self.pair]
        fold_of_group = np.empty(len(self.sides), int)
        for side in (self.sides, ~self.sides):
            fold_of_group[side] = rng.permutation(side.sum()) % count
        return fold_of_group[self.group]

    def least_pvalue(self) -> float:
        """Few groups have few relabellings, and swapping two samples of equal size changes no score."""
        x, y = self.counts
        if min(x, y) > 20:
            return 0.0
        if self.pair is not None:
            return 2.0 ** (1 - x)
        n_most_extreme = 2 if x == y else 1
        return min(n_most_extreme / math.comb(x + y, x), 1.0)

    def comparable_rows(self, rng: np.random.Generator) -> np.ndarray:
        """All rows, unless one sample's groups are plainly the larger. Those are then cut to the other's sizes.

        Relabelling would otherwise take the dependence within the larger groups for a difference of the laws.
        """
        sizes = np.bincount(self.group)
        rows = np.arange(len(self.group))
        if sizes.min() == sizes.max():
            return rows
        from scipy.stats import ks_2samp

        if ks_2samp(sizes[self.sides], sizes[~self.sides], method="asymp").pvalue > _UNLIKE_SIZES:
            return rows

        # Each group may be as large as the other sample's group of the same rank.
        allowed = sizes.copy()
        for own in (self.sides, ~self.sides):
            by_size = np.flatnonzero(own)[np.lexsort((rng.random(own.sum()), sizes[own]))]
            allowed[by_size] = np.quantile(sizes[~own], midpoint_levels(len(by_size)), method="inverted_cdf")
        by_group = np.argsort(self.group, kind="stable")
        groups = self.group[by_group]
        place_in_group = rows - np.searchsorted(groups, groups)
        return np.sort(by_group[place_in_group < allowed[groups]])


def _consecutive(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


def _in_order_of_rows(labels: np.ndarray) -> np.ndarray:
    """Numbered from 0 as they first appear."""
    _, first_rows, places = np.unique(labels, return_index=True, return_inverse=True)
    return _consecutive(first_rows[places])


def two_label_lists(groups: Any) -> tuple[Any, Any]:
    if isinstance(groups, str) or not hasattr(groups, "__len__") or len(groups) != 2:
        raise TypeError("groups must be a pair: (a label for each row of X, a label for each row of Y).")
    x_labels, y_labels = groups
    return x_labels, y_labels


def numbered(labels: Any, count: int, sample: str) -> np.ndarray:
    labels = to_host(labels) if is_array(labels) else np.asarray(labels, dtype=object)
    if labels.shape != (count,):
        raise ValueError(f"groups must hold one label for each of the {count} rows of {sample}; got {labels.shape}.")
    numbers: dict[Any, int] = {}
    found = np.array([numbers.setdefault(label, len(numbers)) for label in labels.tolist()])
    for label, number in numbers.items():
        if label is None or str(label == label) != "True":  # NaN and pandas' marks of a gap do not equal themselves
            raise ValueError(
                f"groups has no label for row {np.argmax(found == number)} of {sample}. Give each row one."
            )
    return found


def in_pairs(X: Any, Y: Any, groups: Any) -> tuple[Any, Any, np.ndarray | None]:
    """Y and the groups with their rows in the order of X's index, and that order."""
    order = partner_rows(X, Y)
    if order is None:
        return Y, groups, None
    if groups is not None:
        x_labels, y_labels = two_label_lists(groups)
        groups = x_labels, numbered(y_labels, len(order), "Y")[order].tolist()
    return Y.iloc[order], groups, order
