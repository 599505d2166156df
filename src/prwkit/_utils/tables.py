"""Marks for a gap, names of columns, and columns that only number the rows. The rules hold for frames and files."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

FLAGS = {"true": 1.0, "false": 0.0}
_MISSING = re.compile(
    r"|[-.?–—]+|<?n[./]?a\.?>?|[+-]?(nan|inf(inity)?)|null|none|missing|#(n/a|\S+[!?])", re.IGNORECASE
)
_UNNAMED = re.compile(r"unnamed: \d+( level \d+)?( \d+)*|index level \d+")
_IDENTIFIER = re.compile(r"(?P<sure>.+ id|row ?(id|names?|num(ber)?|nr)|#)|id|row|(.* )?(index|idx)|level \d+|no|nr")
_COUNTER = re.compile(
    r"[xtijkn]|v?1|obs(ervation)?|sample|case|record|entry|item|point|line|seq(uence)?|num(ber)?|counter|"
    r"step|iter(ation)?|draw|epoch|frame|time|trial|run|subject|patient|participant|column \d+"
)


def is_missing(cell: str) -> bool:
    """Whether the cell is a mark for no finite number."""
    return _MISSING.fullmatch(cell) is not None


def is_gap(cell: str) -> bool:
    return is_missing(cell) and "inf" not in cell.lower()


def name_key(name: str) -> str:
    """Case does not count, nor whether words are joined by spaces, underscores or R's dots."""
    return re.sub(r"[\s_.]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def are_names(labels: Sequence[str]) -> bool:
    """And not the numbers that pandas and Polars give to columns that have none."""
    return not all(re.fullmatch(r"(column_)?\d*", label) for label in labels) or _are_years(labels)


def _are_years(labels: Sequence[str]) -> bool:
    """Or other numbers that were chosen, since they are too large to count the columns."""
    return bool(labels) and all(label.isdecimal() and int(label) > 2 * len(labels) + 10 for label in labels)


def spelled_like(keys: tuple[str, ...], reference: tuple[str, ...]) -> tuple[str, ...]:
    """Each key in the spelling of `reference`, where that differs only as `name_key` allows, and leaves no doubt."""
    ours, theirs = Counter(map(name_key, keys)), Counter(map(name_key, reference))
    spelling = {name_key(key): key for key in reference if ours[name_key(key)] == theirs[name_key(key)] == 1}
    return tuple(spelling.get(name_key(key), key) for key in keys)


def is_an_id(name: str, values: np.ndarray) -> bool:
    """Whole numbers under a name such as order_id, whether or not they repeat."""
    return may_be_named_an_id(name) and _are_whole(values)


def may_be_named_an_id(name: str) -> bool:
    return name[-2:].lower() == "id" and name_key(name).endswith(" id")


def why_an_index(name: str, values: np.ndarray, is_first: bool) -> str | None:
    """What a column of numbers is, if it names rows and measures nothing."""
    key = name_key(name)
    if _UNNAMED.fullmatch(key) or (not key and (is_first or tell_rows_apart(values))):
        return "a row index"
    # Id may be a current and NO a gas, so such a name alone is not enough.
    named = _IDENTIFIER.fullmatch(key)
    if not named:
        return None
    is_shuffled_count = tell_rows_apart(values) and (named["sure"] or is_count(np.sort(values)))
    return "an identifier" if is_count(values) or is_shuffled_count or is_an_id(name, values) else None


def may_be_an_identifier(name: str, values: np.ndarray) -> bool:
    return _IDENTIFIER.fullmatch(name_key(name)) is not None and _are_whole(values)


def is_named_like_a_counter(name: str) -> bool:
    return _COUNTER.fullmatch(name_key(name)) is not None


def is_count(values: np.ndarray) -> bool:
    """Whole numbers that nearly always rise by 1. They may start again with each group."""
    return len(values) > 1 and _are_whole(values) and np.mean(np.diff(values) == 1) >= 0.8


def tell_rows_apart(values: np.ndarray) -> bool:
    return _are_whole(values) and len(np.unique(values)) == len(values)


def _are_whole(values: np.ndarray) -> bool:
    return all(np.isfinite(part).all() and (part == np.round(part)).all() for part in (values[:100], values))
