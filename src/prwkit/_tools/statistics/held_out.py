"""The squared distance without the part that is due to sampling noise."""

from __future__ import annotations

from typing import Any, Literal, overload

import numpy as np

from ..._utils.centring import check_scale
from ..._utils.modes import eager
from ..._utils.validation import check_k, check_measures, check_seed
from ...methods._named import resolve_method
from .cross_fit import Fold, cross_fit
from .equal_rows import pooled_rows, twins
from .interval import fold_means
from .relabel import Design, in_pairs

FEWEST_ROWS = 4  # or groups, in each sample: two folds of two. A single row against another always gives 0
_FOLDS = 4  # a subspace is learned on three quarters of the rows
_REPEATS = 2  # of the split into folds. The second lowers the variance that comes from the split
_INFLATION = 1.6  # of the variance, since the folds share their training rows. benchmarks/two_sample.py checks it
_MANY_ROWS = 2000  # in each sample. From here one split is enough, and saves half the time


@overload
def held_out_value(X: Any, Y: Any, k: int = 1, *, return_error: Literal[False] = False, **options: Any) -> float: ...
@overload
def held_out_value(
    X: Any, Y: Any, k: int = 1, *, return_error: Literal[True], **options: Any
) -> tuple[float, float]: ...
@eager
def held_out_value(
    X: Any,
    Y: Any,
    k: int = 1,
    *,
    groups: tuple[Any, Any] | None = None,
    block: int | None = None,
    paired: bool = False,
    seed: int | np.random.Generator | None = 0,
    return_error: bool = False,
    **options: Any,
) -> float | tuple[float, float]:
    """An estimate of the squared PRW distance between the laws behind two samples, for comparing across sizes.

    The subspace is learned on some rows, and the cost is measured on the others, less the cost that random labels give
    there. Within one law it is 0 on average, at any size. Otherwise **it errs low**, the more so the smaller the
    samples, and nears the laws' value as they grow.

    Parameters
    ----------
    X : array, n × d
        The first sample, with at least four rows. It is copied to NumPy.
    Y : array, m × d
        The second sample, with the same columns.
    k : int
        The dimension of the subspace.
    groups : pair of sequences, optional
        A label for each row of X and of Y. Rows with one label depend on each other, and stay together.
    block : int, optional
        For a time series: groups of this many consecutive rows.
    paired : bool
        Whether row i of X and row i of Y are one subject.
    seed : int, numpy.random.Generator or None
        For the folds and the searches.
    return_error : bool
        Also return a standard error, for how the value varies over samples and seeds. It leaves out how low it errs.
    **options
        Passed to `prw`, for every search.

    Returns
    -------
    float, or (float, float)
        The value, in the data's squared units. It may be below 0. With `return_error`, also its standard error.

    Raises
    ------
    ValueError
        If a sample has fewer than four rows or groups.
    TypeError
        If weights are given. Weighted points cannot be relabelled.

    Examples
    --------
    >>> import numpy as np, prwkit
    >>> X, Y = np.random.default_rng(0).standard_normal((2, 100, 50))  # one law
    >>> prwkit.prw(X, Y, k=1).value > 1 > 0.3 > abs(prwkit.held_out_value(X, Y))
    True
    """
    if "a" in options or "b" in options:
        raise TypeError("held_out_value takes no weights. Pass one row for each observation.")
    if paired:
        Y, groups, _ = in_pairs(X, Y, groups)
    measures = check_measures(X, Y)
    check_scale(measures.X, measures.a, "X")
    check_scale(measures.Y, measures.b, "Y")
    rng = check_seed(seed)
    n, d = measures.X.shape
    options |= {"k": check_k(k, d), "method": resolve_method(options.get("method", "auto"))}
    pooled = pooled_rows(measures)
    design = Design.of(pooled[:n], pooled[n:], groups, block, paired, fewest_blocks=FEWEST_ROWS)
    design.warn_of_dependence()
    if min(design.counts) < FEWEST_ROWS:
        raise ValueError(
            f"X and Y need at least {FEWEST_ROWS} independent rows or groups each; they have {design.counts[0]} and "
            f"{design.counts[1]}. Collect more, or use smaller groups."
        )

    rows = design.comparable_rows(rng)
    if len(rows) < len(pooled):
        pooled = pooled[rows]
        design = design.take(rows)
    offers_others = options.get("max_features") is None  # they use every column
    folds = cross_fit(pooled, design, _held_out_rows(pooled, design, rng), rng, None, options, offers_others)
    value = float(np.mean([fold.excess for fold in folds]))
    return (value, _standard_error(folds, _count_folds(design), rng)) if return_error else value


def _standard_error(folds: list[Fold], n_folds: int, rng: np.random.Generator) -> float:
    """From the variance of one fold: the scatter of the folds, or what their rows predict if that is more."""
    scatter = np.var([fold.excess for fold in folds], ddof=1)
    # The variance of a cost grows in proportion to it, from that of the relabellings.
    excess, unit_variance, null_variance = fold_means(folds, rng)
    predicted = 4 * unit_variance * max(excess, 0.0) + null_variance
    return float(_INFLATION * max(scatter, predicted) / n_folds) ** 0.5


def _count_folds(design: Design) -> int:
    return min(_FOLDS, min(design.counts) // 2)


def _held_out_rows(pooled: np.ndarray, design: Design, rng: np.random.Generator) -> list[np.ndarray]:
    """A mask for each fold of each split."""
    n_folds = _count_folds(design)
    n_repeats = _REPEATS if min(design.counts) < _MANY_ROWS else 1
    twin = twins(*np.split(pooled, [design.first.sum()]))
    masks = []
    for _ in range(n_repeats):
        fold_of_row = design.folds(n_folds, rng)
        # A row that both samples hold must not be seen in one while it is held out in the other.
        if twin is not None and len(set(fold_of_row[twin][~design.first])) == n_folds:
            fold_of_row = fold_of_row[twin]
        masks += [fold_of_row == fold for fold in range(n_folds)]
    return masks
