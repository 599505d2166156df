"""Which directions and which features carry the distance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .._utils.backend import Array, namespace
from .._utils.modes import eager
from .._utils.settings import check_count
from .result import Result


@dataclass(frozen=True, eq=False)
class CostShares:
    """What `cost_shares` returns. Each set of shares sums to 1, or is all zero if the distance is.

    Attributes
    ----------
    directions : array of length k
        The share of each column of U.
    features : array of length d
        The share of each original column.
    feature_names : tuple of str, or None
        The names of the columns, if the input had them.
    """

    directions: Array
    features: Array
    feature_names: tuple[str, ...] | None

    _array_fields: ClassVar = ("directions", "features")

    def top(self, count: int = 10) -> list[tuple[str | int, float]]:
        """The features with the largest shares, as (name, share). Without names, columns are numbered from 0."""
        check_count("count", count)
        order = namespace(self.features).argsort(-self.features)
        columns = (int(order[rank]) for rank in range(min(count, order.shape[0])))
        return [(self.feature_names[j] if self.feature_names else j, float(self.features[j])) for j in columns]


@eager
def cost_shares(result: Result) -> CostShares:
    """Split a result's value among its directions, and among the original features.

    A feature's share is its part of the squared length of the projected moves U Uᵀ (x − y). It depends on the
    feature's unit, as the distance does.

    Parameters
    ----------
    result : Result
        What `prw` returned.

    Returns
    -------
    CostShares
        The share of each direction and of each feature.

    Raises
    ------
    TypeError
        If `result` is not that of `prw`.

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(500, 10)
    >>> sorted((column, round(share, 1)) for column, share in prwkit.cost_shares(prwkit.prw(X, Y)).top(2))
    [(0, 0.5), (1, 0.5)]
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be the Result of prwkit.prw; got {type(result).__name__}.")
    U = result.U
    costs = result._direction_costs
    xp = namespace(U)
    directions = xp.astype(costs / (float(xp.sum(costs)) or 1.0), U.dtype)
    return CostShares(directions, (U * U) @ directions, result.feature_names)
