"""A permutation test of whether two samples come from one law."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base._backend import Array, cast, dot, full, indices_like, namespace, scatter_add
from .._base._settings import check_count, check_number
from .._base._warnings import mute_unconverged
from .._bracket._evaluation import exact_coupling
from .._core._clouds import ProjectedClouds
from .._core._validation import check_measures, check_seed
from .._distances._prw import prw
from ..inner._cells import grow_tree

_EXACT_UP_TO = 600  # held-out points of both samples together
_CELLS = 256


@dataclass(frozen=True, eq=False)
class TwoSampleResult:
    """What `two_sample_test` returns.

    Attributes
    ----------
    statistic : float
        The squared Wasserstein distance between the held-out points, projected on U.
    pvalue : float
    exact : bool
        False if the held-out points were binned, so that `statistic` is an estimate. The p-value is valid either way.
    U : array, d × k
        The subspace that was learned from the other points.
    """

    statistic: float
    pvalue: float
    exact: bool
    U: Array = field(repr=False)


def two_sample_test(
    X: Any,
    Y: Any,
    *,
    k: int = 2,
    n_permutations: int = 499,
    seed: int | np.random.Generator | None = 0,
    train_share: float = 0.5,
    n_starts: int = 3,
    **options: Any,
) -> TwoSampleResult:
    """Test whether the rows of X and Y are independent draws from one law.

    U is learned on a random part of each sample, and labels are permuted on the rest. Under the null the rest is
    exchangeable whatever U is, so the level is exact: P(pvalue ≤ α) ≤ α at any sample size.

    Parameters
    ----------
    X, Y : array, n × d and m × d
        At least two rows each. Weights are not accepted, since weighted points are not exchangeable.
    k : int
    n_permutations : int
        The smallest possible p-value is 1 / (n_permutations + 1).
    seed : int, numpy.random.Generator or None
    train_share : float
        The share of each sample that U is learned on.
    n_starts, **options
        Passed to `prw`. They affect the power, and never the level.

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(60, 10)
    >>> prwkit.two_sample_test(X, Y, k=2, n_permutations=99).pvalue
    0.01
    """
    check_count("n_permutations", n_permutations)
    check_number("train_share", train_share)
    if train_share >= 1:
        raise ValueError(f"train_share must be below 1, to leave points to test on; got {train_share}.")
    if "a" in options or "b" in options:
        raise TypeError("two_sample_test takes no weights. Pass one row for each observation.")
    measures, rng = check_measures(X, Y), check_seed(seed)
    xp, wide = namespace(measures.X), measures.a.dtype
    (x_train, x_test), (y_train, y_test) = (
        _split(measures.X, "X", train_share, rng),
        _split(measures.Y, "Y", train_share, rng),
    )
    with mute_unconverged():  # any U gives a valid test
        U = prw(x_train, y_train, k=k, n_starts=n_starts, seed=rng, **options).U

    pooled = xp.concat([cast(x_test, wide), cast(y_test, wide)])
    pooled = (pooled - xp.mean(pooled, axis=0)) @ cast(U, wide)
    size, n = pooled.shape[0], x_test.shape[0]
    exact = U.shape[1] == 1 or size <= _EXACT_UP_TO
    clouds_of = _as_points(pooled) if exact else _as_histograms(pooled)

    def statistic(order: np.ndarray) -> float:
        return exact_coupling(clouds_of(indices_like(order[:n], pooled), indices_like(order[n:], pooled))).objective

    observed = statistic(np.arange(size))
    tie = 1e-9 * observed + 1e-14 * dot(pooled, pooled) / size  # ties count against rejection
    as_large = sum(statistic(rng.permutation(size)) >= observed - tie for _ in range(n_permutations))
    return TwoSampleResult(observed, (1 + as_large) / (1 + n_permutations), exact, U)


def _split(cloud: Array, name: str, share: float, rng: np.random.Generator) -> tuple[Array, Array]:
    xp, n = namespace(cloud), cloud.shape[0]
    if n < 2:
        raise ValueError(f"{name} needs at least 2 rows, one to learn the subspace on and one to test on.")
    order, cut = indices_like(rng.permutation(n), cloud), min(max(round(share * n), 1), n - 1)
    return xp.take(cloud, order[:cut], axis=0), xp.take(cloud, order[cut:], axis=0)


def _as_points(pooled: Array) -> Callable[[Array, Array], ProjectedClouds]:
    def clouds_of(*groups: Array) -> ProjectedClouds:
        x, y = (namespace(pooled).take(pooled, rows, axis=0) for rows in groups)
        return ProjectedClouds(x, y, full(x.shape[0], 1 / x.shape[0], x), full(y.shape[0], 1 / y.shape[0], y))

    return clouds_of


def _as_histograms(pooled: Array) -> Callable[[Array, Array], ProjectedClouds]:
    """The cells are made without the labels, so the permutations stay exchangeable."""
    xp, size = namespace(pooled), pooled.shape[0]
    _, cells = grow_tree(pooled, full(size, 1 / size, pooled), _CELLS)

    def histogram(rows: Array) -> tuple[Array, Array]:
        mass = scatter_add(xp.take(cells.labels, rows), full(rows.shape[0], 1 / rows.shape[0], pooled), cells.size)
        used = xp.nonzero(mass > 0)[0]
        return xp.take(cells.centroids, used, axis=0), xp.take(mass, used)

    def clouds_of(*groups: Array) -> ProjectedClouds:
        (x, a), (y, b) = map(histogram, groups)
        return ProjectedClouds(x, y, a, b)

    return clouds_of
