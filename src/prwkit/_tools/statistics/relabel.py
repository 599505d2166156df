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
from ..._utils.frames import is_reordered
from ..._utils.settings import check_count
from ..._utils.warnings import warn
from .equal_rows import find_copied_pairs, find_copies

_UNLIKE_SIZES = 0.01  # the p-value below which the two samples' groups count as being of different sizes


@dataclass(frozen=True, eq=False)
class Design:
    first: np.ndarray  # for each row, whether it belongs to X
    group: np.ndarray  # for each row, a number from 0 without gaps
    pair: np.ndarray | None = None  # likewise, in a paired design. A pair is one group of each sample
    has_copies: bool = False  # whether the groups were found, as copies of one row
    alternative: Design | None = None  # if rows may or may not be copies: the reading that was not chosen

    @classmethod
    def of(cls, X: Array, Y: Array, groups: Any = None, block: int | None = None, paired: bool = False) -> Design:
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
            if isinstance(groups, str) or not hasattr(groups, "__len__") or len(groups) != 2:
                raise TypeError("groups must be a pair: (a label for each row of X, a label for each row of Y).")
            x_labels, y_labels = groups
            return cls._grouped(_numbered(x_labels, n, "X"), _numbered(y_labels, m, "Y"), paired)

        as_given = cls._grouped(np.arange(n) // (block or 1), np.arange(m) // (block or 1), paired)
        copies = find_copies(X, Y) if block is None else None
        if copies is None and block is None and paired:
            copies = find_copied_pairs(X, Y)
        if copies is None:
            return as_given
        x = _consecutive(copies.labels[:n])
        y = _consecutive(copies.labels[n:])
        if paired:  # a pair is a copy only if both its rows are
            x = y = _consecutive(x * m + y)
        as_copies = replace(cls._grouped(x, y, paired), has_copies=True)
        chosen, other = (as_copies, as_given) if copies.look_joined else (as_given, as_copies)
        return replace(chosen, alternative=other)

    @classmethod
    def _grouped(cls, x: np.ndarray, y: np.ndarray, paired: bool) -> Design:
        if paired and (x != y).any():
            raise ValueError("With paired=True, row i of X and row i of Y must be in one group. Sort both alike.")
        first = np.arange(len(x) + len(y)) < len(x)
        return cls(first, np.r_[x, y + x.max() + 1], np.r_[x, y] if paired else None)

    def warn_of_repeats(self) -> None:
        """For a number that is computed under one reading alone."""
        if self.alternative is None:
            return
        taken_as = "copies of one observation" if self.has_copies else "observations of their own"
        warn(
            f"{self.repeats}, and were taken as {taken_as}. "
            "Pass groups= to say which rows belong together, or block=1 if all are independent."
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


def _numbered(labels: Any, count: int, sample: str) -> np.ndarray:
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


def warn_if_reordered(X: Any, Y: Any) -> None:
    if is_reordered(X, Y):
        warn(
            "paired=True matches the rows in their order, but X and Y have the same index in different orders. "
            "Pass Y.loc[X.index] to match them by it, or Y.reset_index(drop=True) if their order is right."
        )
