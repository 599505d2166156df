"""The split test: U is learned on part of each sample, and labels are permuted on the rest."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._distances.prw import prw
from ..._transport.cells import grow_tree
from ..._transport.clouds import ProjectedClouds
from ..._utils.backend import Array, cast, dot, full, indices_like, namespace, scatter_add
from ..._utils.validation import Measures
from ..._utils.warnings import mute_unconverged
from ..._utils.weightless import with_weight
from ...inner.exact._dispatch import exact_coupling
from .permutation import permutation_pvalue

_EXACT_UP_TO = 600  # held-out points of both samples together
_CELLS = 256


def split_test(
    measures: Measures, train_share: float, n_permutations: int, rng: np.random.Generator, options: dict[str, Any]
) -> tuple[float, float, bool, Array]:
    """The statistic, the p-value, whether the statistic is exact, and U."""
    xp = namespace(measures.X)
    wide = measures.a.dtype
    x_train, x_test = _split(measures.X, "X", train_share, rng)
    y_train, y_test = _split(measures.Y, "Y", train_share, rng)
    with mute_unconverged():  # any U gives a valid test
        U = prw(x_train, y_train, seed=rng, **options).U

    pooled = xp.concat([cast(x_test, wide), cast(y_test, wide)])
    pooled = (pooled - xp.mean(pooled, axis=0)) @ cast(U, wide)
    size = pooled.shape[0]
    n = x_test.shape[0]
    exact = U.shape[1] == 1 or size <= _EXACT_UP_TO
    # The cells are made without the labels, so the permutations stay exchangeable.
    cells = None if exact else grow_tree(pooled, full(size, 1 / size, pooled), _CELLS)[1]

    def measure(places: np.ndarray) -> tuple[Array, Array]:
        rows, weights = indices_like(places, pooled), full(len(places), 1 / len(places), pooled)
        if cells is None:
            return xp.take(pooled, rows, axis=0), weights
        return with_weight(cells.centroids, scatter_add(xp.take(cells.labels, rows), weights, cells.size))

    def statistic(order: np.ndarray) -> float:
        (x, a), (y, b) = measure(order[:n]), measure(order[n:])
        return exact_coupling(ProjectedClouds(x, y, a, b)).objective

    observed = statistic(np.arange(size))
    null = np.array([statistic(rng.permutation(size)) for _ in range(n_permutations)])
    rounding = 1e-9 * observed + 1e-14 * dot(pooled, pooled) / size
    return observed, float(permutation_pvalue(observed, null, tie=rounding)), exact, U


def _split(cloud: Array, name: str, share: float, rng: np.random.Generator) -> tuple[Array, Array]:
    xp = namespace(cloud)
    n = cloud.shape[0]
    if n < 2:
        raise ValueError(f"{name} needs at least 2 rows, one to learn the subspace on and one to test on.")
    order = indices_like(rng.permutation(n), cloud)
    n_train = min(max(round(share * n), 1), n - 1)
    return xp.take(cloud, order[:n_train], axis=0), xp.take(cloud, order[n_train:], axis=0)
