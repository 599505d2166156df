"""The measures and the support, checked as `prwkit.prw` checks its clouds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import prwkit


def in_one_order(measures: Sequence[Any], support: Any) -> tuple[list[tuple[Any, Any]], Any]:
    """Each measure as a cloud and its weights, and the support. All frames get the columns of the first."""
    pairs = [_split(each) for each in measures]
    first = next((each for each in (*(cloud for cloud, _ in pairs), support) if _names(each)), None)
    ordered = [(_like_first(cloud, first, f"measures[{place}]"), a) for place, (cloud, a) in enumerate(pairs)]
    return ordered, _like_first(support, first, "support")


def problem(cloud: Any, weights: Any, support: Any, place: int) -> prwkit.Problem:
    try:
        return prwkit.Problem.new(cloud, support, weights)
    except (TypeError, ValueError) as error:
        raise type(error)(f"With measures[{place}] as X and a, and support as Y: {error}") from None


def checked_shares(shares: Sequence[float] | None, count: int) -> list[float]:
    if count == 0:
        raise ValueError("measures is empty. Give at least one cloud.")
    listed = [1.0] * count if shares is None else [float(share) for share in shares]
    if len(listed) != count or not 0 < sum(listed) < math.inf or min(listed) < 0:
        raise ValueError(f"shares must hold {count} numbers of at least 0, not all 0; got {shares!r}.")
    return [share / sum(listed) for share in listed]


def _split(measure: Any) -> tuple[Any, Any]:
    is_pair = isinstance(measure, tuple | list) and len(measure) == 2 and _has_rows(measure[0])
    return (measure[0], measure[1]) if is_pair else (measure, None)


def _has_rows(value: Any) -> bool:
    return len(value.shape if hasattr(value, "shape") else np.shape(value)) == 2


def _names(cloud: Any) -> list[Any]:
    return list(cloud.column_names if hasattr(cloud, "column_names") else getattr(cloud, "columns", ()))


def _like_first(cloud: Any, first: Any, argument: str) -> Any:
    own, names = _names(cloud), _names(first)
    if not own or own == names:
        return cloud
    try:
        prwkit.Problem.new(first, cloud)  # for what prwkit says of names that differ
    except (TypeError, ValueError) as error:
        raise type(error)(f"With the first data frame as X, and {argument} as Y: {error}") from None
    if set(own) != set(names):
        return cloud
    return cloud.select(names) if hasattr(cloud, "column_names") else cloud[names]
