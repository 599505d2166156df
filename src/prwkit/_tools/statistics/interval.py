"""A confidence interval for the squared distance between the laws. Its coverage is measured, and not proven.

A sample's maximum is too high on average (Mak, Morton and Wood 1999), so it gives the upper limit:

    √high = the samples' distance + t · its standard error.

The lower limit, which is prwkit's own, comes from cross-fitting. A subspace is learned without one fold and judged on
it. That cost, less the mean cost of the fold's relabellings, estimates a value that no maximum lies below.

The standard errors come from the Kantorovich potentials f and g, which tell how much each row influences the cost. For
independent rows, the variance of the cost is about var f / n + var g / m.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._distances.prw import prw
from ..._transport.clouds import extended_potentials
from ..._transport.line import line_potential
from ...inner.exact._dispatch import exact_coupling
from .cross_fit import Fold, affordable_rows, cross_fit, projected, split
from .relabel import Design

_FOLDS = 5
# The folds share their training rows, so their mean varies more than independence says, by these factors.
_INFLATION = 1.3
_INFLATION_AT_ZERO = 3.0  # for the part of the variance that is left when the laws are equal


class _Cost(NamedTuple):
    value: float
    variance: float

    @property
    def unit_variance(self) -> float:
        """That of the distance, by the delta method. A cost t has the variance 4 t times this."""
        return self.variance / (4 * self.value or 1.0)


def interval(
    pooled: np.ndarray,
    design: Design,
    *,
    level: float,
    differ: bool,
    seed: int,
    n_jobs: int | None,
    options: dict[str, Any],
) -> tuple[float, float]:
    """The lower limit is 0 unless the test found the samples to `differ`. `options` are for `prw`."""
    from scipy.special import stdtrit

    fewest_groups = min(design.counts)
    if fewest_groups < 2:
        return 0.0, np.inf
    t = float(stdtrit(fewest_groups - 1, (1 + level) / 2))
    rng = np.random.default_rng(seed)

    whole = prw(pooled[design.first], pooled[~design.first], seed=seed, **options)
    cost_variance = _cost_and_variance(projected(pooled, whole.U), design, rng).variance
    standard_error = (cost_variance / (4 * whole.value or 1.0)) ** 0.5  # of the distance, by the delta method
    high = (whole.distance + t * standard_error) ** 2

    n_folds = min(_FOLDS, fewest_groups // 2)
    if not differ or n_folds < 2:
        return 0.0, high
    fold_of_row = design.folds(n_folds, rng)
    held_out = [fold_of_row == fold for fold in range(n_folds)]
    folds = cross_fit(pooled, design, held_out, rng, n_jobs, options | {"n_starts": 1})
    return min(_lower_limit(folds, t, rng), whole.value), high


def _lower_limit(folds: list[Fold], t: float, rng: np.random.Generator) -> float:
    """The least cost c that the estimate does not reject: (estimate − c)² = 2 · slope · c + floor."""
    estimate, unit_variance, null_variance = fold_means(folds, rng)
    slope = t**2 * _INFLATION * 2 * unit_variance / len(folds)
    floor = t**2 * _INFLATION_AT_ZERO * null_variance / len(folds)
    if not estimate > floor**0.5:
        return 0.0
    return max(float(estimate + slope - (slope**2 + 2 * slope * estimate + floor) ** 0.5), 0.0)


def fold_means(folds: list[Fold], rng: np.random.Generator) -> np.ndarray:
    """Of the excess, of the variance of the distance, and of the variance of the relabellings' costs."""
    rows = [
        (fold.excess, _cost_and_variance(fold.points, fold.design, rng).unit_variance, fold.null.var(ddof=1))
        for fold in folds
    ]
    return np.mean(rows, axis=0)


def _cost_and_variance(points: np.ndarray, design: Design, rng: np.random.Generator) -> _Cost:
    """The cost between the two samples, and its variance, from the potentials' sums over groups or pairs."""
    rows = affordable_rows(design, points.shape[1], rng)
    solved = split(points[rows], design.first[rows])
    coupling = exact_coupling(solved)

    x = points[design.first]
    y = points[~design.first]
    solved_g = coupling.potential()
    if solved_g is None:
        f = line_potential(x[:, 0], y[:, 0])
        g = line_potential(y[:, 0], x[:, 0])
    else:
        f, g = extended_potentials(x, y, solved, solved_g)

    influence_of_row = np.empty(len(points))
    influence_of_row[design.first] = (f - f.mean()) / len(f)
    influence_of_row[~design.first] = (g - g.mean()) / len(g)
    return _Cost(coupling.objective, float(np.sum(np.bincount(design.unit, influence_of_row) ** 2)))
