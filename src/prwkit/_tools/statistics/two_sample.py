"""A permutation test of whether two samples come from one law."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..._distances.bracket.referee import cost_at
from ..._utils.backend import Array, asarray_like, cast
from ..._utils.modes import eager
from ..._utils.settings import check_count, check_number
from ..._utils.validation import check_k, check_measures, check_seed
from ...interfaces import Problem
from .equal_rows import pooled_rows
from .relabel import Design
from .report import warn_of_two_verdicts
from .split_test import split_test
from .whole_test import whole_test

_USUAL_LEVEL = 0.05


@dataclass(frozen=True, eq=False)
class TwoSampleResult:
    """What `two_sample_test` returns.

    Attributes
    ----------
    statistic : float
        The squared Wasserstein distance on U: between all the points, or with `split` between the held-out ones.
    pvalue : float
        If both samples come from one law, P(pvalue ≤ α) ≤ α.
    exact : bool
        False if `statistic` is an estimate. The p-value is valid either way.
    U : array, d × k
        Where the samples differ. Without `split`, its first column shows the difference that weighed most.
    kind : {"mean", "spread", "shape"} or None
        What differs most along that column; None with `split`. It means little unless `pvalue` is small.
    """

    statistic: float
    pvalue: float
    exact: bool
    U: Array = field(repr=False)
    kind: str | None = None

    _array_fields: ClassVar = ("U",)


@eager
def two_sample_test(
    X: Any,
    Y: Any,
    *,
    k: int = 2,
    n_permutations: int = 499,
    seed: int | np.random.Generator | None = 0,
    train_share: float = 0.5,
    n_starts: int = 3,
    split: bool | None = None,
    progress: bool = False,
    **options: Any,
) -> TwoSampleResult:
    """Test whether the rows of X and Y are independent draws from one law. P(pvalue ≤ α) ≤ α at any sample size.

    Parameters
    ----------
    X : array, n × d
        The first sample, with at least two rows.
    Y : array, m × d
        The second sample, with the same columns.
    k : int
        The columns of U. Without `split`, the p-value does not depend on it.
    n_permutations : int
        The smallest possible p-value is 1 / (n_permutations + 1).
    seed : int, numpy.random.Generator or None
        The same seed gives the same result.
    train_share : float
        With `split`, the share of each sample that U is learned on.
    n_starts : int
        With `split`, the starts of that search.
    split : bool, optional
        False, which has far more power, is the test of `diagnose`: it scores all the points, anew for each permutation.
        True learns U on a random part of each sample, and permutes the labels of the rest. By default it is False,
        unless you give a setting that only the split test has.
    progress : bool
        Show a progress bar on stderr.
    **options
        With `split`, further arguments for `prw`.

    Returns
    -------
    TwoSampleResult
        The statistic, the p-value and the subspace.

    Raises
    ------
    TypeError
        If weights are given, since weighted points are not exchangeable, or options of a search without `split`.
    ValueError
        With `split`, if the rows are copies or a time series. The other test allows for those.

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(60, 10)
    >>> prwkit.two_sample_test(X, Y, n_permutations=99).pvalue
    0.01
    """
    check_count("n_permutations", n_permutations)
    check_number("train_share", train_share)
    if train_share >= 1:
        raise ValueError(f"train_share must be below 1, to leave points to test on; got {train_share}.")
    if "a" in options or "b" in options:
        raise TypeError("two_sample_test takes no weights. Pass one row for each observation.")
    measures = check_measures(X, Y)
    rng = check_seed(seed)
    if split is not None and not isinstance(split, bool | np.bool_):
        raise TypeError(f"split must be True, False or None; got {split!r}.")
    for_split = [*options, *["train_share"] * (train_share != 0.5), *["n_starts"] * (n_starts != 3)]
    if for_split and split is not None and not split:
        raise TypeError(
            f"{for_split[0]} has no use with split=False, which runs no search. Drop it, or pass split=True."
        )
    pooled = pooled_rows(measures)
    n = measures.X.shape[0]
    design = Design.of(pooled[:n], pooled[n:])
    if split or for_split:
        if design.has_copies or design.block:
            raise ValueError(
                "The split test needs independent rows, but these are copies, as after a join, or a time series. Pass "
                "split=False, which allows for that, or shuffle the rows if they were merely sorted."
            )
        options |= {"k": k, "n_starts": n_starts, "progress": progress}
        return TwoSampleResult(*split_test(measures, train_share, n_permutations, rng, options))

    problem = Problem.from_measures(measures)
    found = whole_test(pooled, design, check_k(k, problem.d), n_permutations, rng, progress)
    warn_of_two_verdicts(found.pvalue, found.other_pvalue, design, _USUAL_LEVEL)
    U = asarray_like(found.U, problem.a)
    statistic, exact = cost_at(problem, U)
    return TwoSampleResult(statistic, found.pvalue, exact, cast(U, measures.dtype), found.kind)
