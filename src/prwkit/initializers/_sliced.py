from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.backend import Array, asarray_like, cast
from .._utils.settings import check_count
from .._utils.sorting import best_rows
from .._utils.spectral import unit_rows
from ..engine._reductions import importance_sample
from ..interfaces import Initializer, Problem
from ._lines import best_distinct, climb_lines, subspaces_of
from ._spectra import summarise

_EXPLORING_LENGTHS = (0.7, 0.2)  # of the first and the last step: enough to leave a poor basin
_REFINING_LENGTHS = (0.2, 0.02)


@dataclass(frozen=True)
class Sliced(Initializer):
    """`sliced`: climbs many single directions at once, by exact one-dimensional OT, and combines the best.

    Half of them begin at the points with the largest weight times squared norm. That finds the frequent words of a
    document, rare classes and outliers. The rest begin where the covariances differ, and at random.

    Parameters
    ----------
    lines : int, optional
        The number of directions. By default 32, or 16 for large and wide data.
    steps : int
        The steps for all of them. The best eight then take twice as many more.
    """

    lines: int | None = None
    steps: int = 12

    relies_on_columns = False

    def __post_init__(self) -> None:
        check_count("lines", self.lines, least=4, optional=True)
        check_count("steps", self.steps)

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        xp = problem.xp
        is_large_and_wide = problem.d > 500 and sum(problem.shape) > 5000
        count = self.lines or (16 if is_large_and_wide else 32)
        quarter = max(min(count // 4, problem.d), k)
        spectrum = summarise(problem, k).gaussian
        sample = importance_sample(problem, min(max(200 * problem.d, 4000), 20_000), rng)

        x_norms, y_norms = sample.squared_norms
        first_lines = [
            spectrum.leading(min(quarter, spectrum.values.shape[0])).T,
            sample.independent_moment(asarray_like(rng.standard_normal((sample.d, quarter)), sample.a)).T,
            cast(best_rows(sample.X, sample.a * x_norms, quarter), sample.a.dtype),
            cast(best_rows(sample.Y, sample.b * y_norms, quarter), sample.a.dtype),
        ]
        lines, costs = climb_lines(sample, unit_rows(xp.concat(first_lines)), self.steps, _EXPLORING_LENGTHS)
        leaders, _ = best_distinct(lines, costs, max(8, k))
        lines, costs = climb_lines(sample, leaders, 2 * self.steps, _REFINING_LENGTHS)
        return subspaces_of(lines, costs, k, filler=spectrum.leading(k))
