"""The split test: U is learned on part of each sample, and labels are permuted on the rest."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._distances.prw import prw
from ..._transport.cells import grow_tree
from ..._transport.clouds import ProjectedClouds, equally_weighted
from ..._utils.backend import Array, cast, dot, full, indices_like, namespace, scatter_add
from ..._utils.validation import Measures
from ..._utils.warnings import mute_unconverged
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
    clouds_of = _as_points(pooled) if exact else _as_histograms(pooled)

    def statistic(order: np.ndarray) -> float:
        return exact_coupling(clouds_of(indices_like(order[:n], pooled), indices_like(order[n:], pooled))).objective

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


def _as_points(pooled: Array) -> Callable[[Array, Array], ProjectedClouds]:
    xp = namespace(pooled)

    def clouds_of(x_rows: Array, y_rows: Array) -> ProjectedClouds:
        return equally_weighted(xp.take(pooled, x_rows, axis=0), xp.take(pooled, y_rows, axis=0))

    return clouds_of


def _as_histograms(pooled: Array) -> Callable[[Array, Array], ProjectedClouds]:
    """The cells are made without the labels, so the permutations stay exchangeable."""
    xp = namespace(pooled)
    size = pooled.shape[0]
    _, cells = grow_tree(pooled, full(size, 1 / size, pooled), _CELLS)

    def histogram(rows: Array) -> tuple[Array, Array]:
        mass = scatter_add(xp.take(cells.labels, rows), full(rows.shape[0], 1 / rows.shape[0], pooled), cells.size)
        used = xp.nonzero(mass > 0)[0]
        return xp.take(cells.centroids, used, axis=0), xp.take(mass, used)

    def clouds_of(x_rows: Array, y_rows: Array) -> ProjectedClouds:
        x, a = histogram(x_rows)
        y, b = histogram(y_rows)
        return ProjectedClouds(x, y, a, b)

    return clouds_of
