"""One call for the whole answer: whether two laws differ, in which columns and rows, and by how much."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from ..._distances.prw import prw
from ..._utils.backend import Array, asarray_like
from ..._utils.modes import eager
from ..._utils.settings import check_count, check_number
from ..._utils.validation import check_k, check_max_features, check_seed
from ...stiefel import orthonormalize
from .columns import ChangedPair, ColumnComparison, plainness
from .encoding import Feature, RareLevels, encode
from .equal_rows import pooled_rows
from .interval import interval
from .pool import standardised
from .relabel import Design, in_pairs
from .report import describe, warn_of_two_verdicts
from .row_scores import row_scores
from .whole_test import whole_test


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnosis:
    """What `diagnose` returns. Print it for a report, or draw it with `prwkit.plot.columns` or `.diagnosis`.

    Attributes
    ----------
    pvalue : float
        If both samples come from one law, P(pvalue ≤ α) ≤ α.
    kind : {"mean", "spread", "shape"}
        What differs most plainly. Like U and `row_scores`, it means little unless `pvalue` is small.
    U : array, d × k
        Orthonormal directions in the data's units. The first shows the difference that weighed most.
    feature_pvalues : ndarray of length d
        One for each feature, adjusted for their number: P(any unchanged feature has one ≤ α) ≤ α. A feature is a column
        of numbers, a level of a category, or the gaps of a column.
    row_scores : (ndarray, ndarray), n and m
        Near 1 for a row that is far from the other sample or has few like it there. Near 0 where the samples mix.
        If some columns or pairs of columns differ, only those count, unless the rows part clearly better in all.
    feature_names : tuple of str, or None
        The names of the columns, if the input had them.
    level : float
        The confidence of the interval.
    n_permutations : int
        The number of relabellings behind the p-values.
    """

    pvalue: float
    kind: str
    U: Array
    feature_pvalues: np.ndarray
    row_scores: tuple[np.ndarray, np.ndarray]
    feature_names: tuple[str, ...] | None
    level: float
    n_permutations: int
    _strongest: str  # the score that weighed most
    _correlated: bool = False  # in a report from before 0.4, whose p-value did not allow for that
    _block: int | None = None  # the length of the blocks, if the rows were found to be a series
    _tested_rows: int
    _pooled: np.ndarray
    _groups: np.ndarray
    _options: dict[str, Any] = field(default_factory=dict)  # of the interval
    _pairs: np.ndarray | None = None
    _has_copies: bool = False
    _other_pvalue: float | None = None  # under the other reading of repeated rows
    _features: tuple[Feature, ...] | None = None  # if categories or gaps were encoded
    _pair_pvalues: tuple[tuple[int, int, float], ...] = ()
    _rare: tuple[RareLevels, ...] = ()
    _notes: tuple[str, ...] = ()  # on the columns that were left out
    _rows_are_in_flagged: bool = False  # whether `row_scores` count only the columns that differ
    _joined_but: str | None = None  # the one column in which the rows do not repeat

    _array_fields: ClassVar = ("U",)

    @property
    def _design(self) -> Design:
        return Design(np.arange(len(self._groups)) < len(self.row_scores[0]), self._groups, self._pairs)

    @property
    def _alpha(self) -> float:
        return round(1 - self.level, 12)

    @property
    def _comparison(self) -> ColumnComparison:
        names = self.feature_names or [f"column {column}" for column in range(len(self.feature_pvalues))]
        features = self._features or [Feature(*each) for each in enumerate(names)]
        return ColumnComparison(self._pooled, len(self.row_scores[0]), features, self._rare)

    @property
    def _changed_columns(self) -> list[tuple[int, dict[str, Any]]]:
        """Their places and their rows of `columns`, the plainest first."""
        changed = [(place, row) for place, row in enumerate(self.columns) if row["pvalue"] <= self._alpha]
        return sorted(changed, key=lambda each: plainness(each[1]))

    @cached_property
    def _changed_pairs(self) -> list[ChangedPair]:
        return self._comparison.changed_pairs(each for each in self._pair_pvalues if each[2] <= self._alpha)

    @property
    def _flagged_columns(self) -> list[int]:
        """Those that differ, alone or in a pair."""
        places = [place for pair, _ in self._changed_pairs for place in pair]
        in_pairs = [self._features[place].column for place in places] if self._features else places
        return list(dict.fromkeys([*(column for column, _ in self._changed_columns), *in_pairs]))

    @cached_property
    def columns(self) -> list[dict[str, Any]]:
        """A dict for each tested column of the given table, in its order, ready for `pandas.DataFrame`.

        - `name`, and `pvalue`, which is adjusted for the number of columns.
        - `effect`: the W₁ distance between the samples in this column, in standard deviations. It is positive if Y is
          higher or wider, whichever change is the larger. It ranks columns whose p-values tie.
        - `level`: None for numbers. Otherwise the category, or "missing", whose share differs most.
        - `x_mean`, `x_deviation`, `y_mean` and `y_deviation`. For a level, the mean is its share of the rows.
        """
        return self._comparison.rows(self.feature_pvalues)

    @cached_property
    def changed_pairs(self) -> list[dict[str, Any]]:
        """A dict for each pair of columns whose dependence has changed, with the plainest first.

        It has their `names`, a `pvalue` that is adjusted for the number of pairs, and the rank correlations
        `x_correlation` and `y_correlation`. `levels` has None for a column's numbers, and otherwise the category, or
        "missing", whose mark was correlated. Pairs are tested up to 640 features.
        """
        return [pair for _, pair in self._changed_pairs]

    @cached_property
    @eager
    def interval(self) -> tuple[float, float]:
        """A confidence interval, at `level`, for the squared PRW distance between the two laws.

        It is computed on first use, for at most ten solves. Its coverage is measured and not proven. It knows nothing
        of rows that are too rare to be in the samples, and those could add any distance.
        """
        options = dict(self._options)
        seed = options.pop("seed")
        n_jobs = options.pop("n_jobs")
        differ = self.pvalue <= self._alpha
        return interval(
            self._pooled, self._design, level=self.level, differ=differ, seed=seed, n_jobs=n_jobs, options=options
        )

    def __repr__(self) -> str:
        return describe(self)


@eager
def diagnose(
    X: Any,
    Y: Any,
    k: int = 1,
    *,
    max_features: int | None = None,
    groups: tuple[Any, Any] | None = None,
    block: int | None = None,
    paired: bool = False,
    missing: Literal["error", "feature"] = "error",
    exclude: Sequence[Any] | None = None,
    categorical: Sequence[Any] | None = None,
    level: float = 0.95,
    n_permutations: int = 499,
    seed: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Diagnosis:
    """Test whether the rows of X and Y come from one law, and say where and by how much the laws differ.

    It assumes that the groups or pairs of rows are independent of each other. If you name none, it looks for copies
    of rows, as after a join, and for a time series, and allows for what it finds. The p-values do not depend on the
    columns' units. The interval does, as the distance does.

    Parameters
    ----------
    X : array or data frame, n × d
        The first sample, with at least two rows. The test runs on a copy in NumPy. A data frame may hold categories and
        text of few levels, which become a feature of 0 or 1 for each common level.
    Y : array or data frame, m × d
        The second sample, with the same columns.
    k : int
        The dimension of U and of the interval. It has no bearing on the p-values.
    max_features : int, optional
        The most features that U and the interval may use.
    groups : pair of sequences, optional
        A label for each row of X, and one for each row of Y. Rows of one sample with one label depend on each other, as
        the visits of a patient do.
    block : int, optional
        For a time series: groups of this many consecutive rows. Take several times the span over which rows are alike.
    paired : bool
        Row i of X and row i of Y are one subject, as before and after. Two pandas frames are paired by their index,
        unless they share none of it. Labels are then swapped only within pairs, which tests whether the two rows are
        exchangeable. With `groups` or `block`, the pairs of a group swap together.
    missing : {"error", "feature"}
        With "feature", a column with gaps gains a feature that marks them, and they are filled with its median.
    exclude : list, optional
        Columns to leave out, by their names, or by their numbers from 0 if they have none.
    categorical : list, optional
        Columns to take as categories, whatever they hold, such as postcodes.
    level : float
        The confidence of the interval. The report calls a p-value of at most 1 − level a difference.
    n_permutations : int
        The number of relabellings. The smallest possible p-value is 1 / (n_permutations + 1).
    seed : int, numpy.random.Generator or None
        The same seed gives the same result.
    n_jobs : int, optional
        The number of threads, or −1 for all cores. The result does not depend on it.
    progress : bool
        Show a progress bar on stderr.

    Returns
    -------
    Diagnosis
        The p-value, and the columns, pairs of columns and rows that differ.

    Raises
    ------
    ValueError
        If a column holds ids, dates or free text, or has gaps while `missing` is "error". It names all such columns.

    Warns
    -----
    UserWarning
        If rows seem to depend on each other, and the verdict depends on whether they do. The warning gives both
        verdicts. Also if a column of ids is left out, or if a column could be read in two ways.

    Examples
    --------
    >>> import numpy as np, prwkit
    >>> X, Y = np.random.default_rng(0).standard_normal((2, 300, 20))
    >>> Y[:, 3] += 1  # the squared distance between the laws is 1
    >>> report = prwkit.diagnose(X, Y)
    >>> report.pvalue, report.kind, np.flatnonzero(report.feature_pvalues <= 0.05).tolist()
    (0.002, 'mean', [3])
    >>> report.interval[0] < 1 < report.interval[1]
    True
    """
    check_count("n_permutations", n_permutations)
    check_number("level", level)
    if not 0.5 <= level < 1:
        raise ValueError(f"level is a confidence, such as 0.95, from 0.5 to below 1; got {level!r}.")
    order = None
    if paired:
        Y, groups, order = in_pairs(X, Y, groups)
    measures, features, rare, notes, n_left_out = encode(X, Y, missing, exclude, categorical)
    rng = check_seed(seed)
    n, d = measures.X.shape
    pooled = pooled_rows(measures)
    k = min(check_k(k, d + n_left_out), d)
    origins = np.arange(d) if features is None else np.array([feature.column for feature in features])
    design = Design.of(pooled[:n], pooled[n:], groups, block, paired, origins)
    options = {"k": k, "max_features": check_max_features(max_features, k)}

    found = whole_test(pooled, design, k, n_permutations, rng, progress, n_jobs, origins, rare)
    U = found.U if max_features is None else _few_columns(pooled, n, rng, options)
    report = Diagnosis(
        pvalue=found.pvalue,
        kind=found.kind,
        U=asarray_like(U, measures.a, measures.dtype),
        feature_pvalues=found.feature_pvalues,
        row_scores=(np.zeros(n), np.zeros(len(pooled) - n)),  # they depend on the columns that the report flags
        feature_names=measures.feature_names,
        level=level,
        n_permutations=int(n_permutations),
        _strongest=found.strongest,
        _block=design.block,
        _tested_rows=found.tested_rows,
        _pooled=pooled,
        _groups=design.group,
        _pairs=design.pair,
        _has_copies=design.has_copies,
        _other_pvalue=found.other_pvalue,
        _features=features,
        _pair_pvalues=found.pair_pvalues,
        _options=options | {"seed": int(rng.integers(2**32)), "n_jobs": n_jobs},
        _rare=rare,
        _notes=notes,
    )
    is_flagged = np.any(found.feature_pvalues <= report._alpha) or report.changed_pairs
    flagged = report._comparison.in_columns(report._flagged_columns) if is_flagged else None
    scores, are_in_flagged = row_scores(pooled, found.near, flagged, design, rng)
    joined_but = None if design.joined_but is None else report.columns[design.joined_but]["name"]
    # Unlike `replace`, this keeps the columns and pairs that have just been worked out.
    vars(report).update(row_scores=scores, _rows_are_in_flagged=are_in_flagged, _joined_but=joined_but)
    warn_of_two_verdicts(report.pvalue, report._other_pvalue, design, report._alpha, report._joined_but)
    return report if order is None else _in_callers_order(report, order)


def _few_columns(pooled: np.ndarray, n: int, rng: np.random.Generator, options: dict[str, Any]) -> np.ndarray:
    """The best subspace between the standardised samples, in the data's units."""
    points, deviations = standardised(pooled)
    U = prw(points[:n], points[n:], seed=rng, **options).U.astype(float)
    used = U.any(axis=1)
    U[used] = orthonormalize(U[used] / np.where(deviations > 0, deviations, 1.0)[used, None])
    return U


def _in_callers_order(report: Diagnosis, order: np.ndarray) -> Diagnosis:
    """Y's rows were taken in that order, to pair them."""
    back = np.argsort(order)
    rows = np.r_[np.arange(len(order)), len(order) + back]
    assert report._pairs is not None
    return replace(
        report,
        row_scores=(report.row_scores[0], report.row_scores[1][back]),
        _pooled=report._pooled[rows],
        _groups=report._groups[rows],
        _pairs=report._pairs[rows],
        _rare=tuple(each._replace(codes=each.codes[rows]) for each in report._rare),
    )
