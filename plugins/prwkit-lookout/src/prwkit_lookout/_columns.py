import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from array_api_compat import device

import prwkit


@dataclass(frozen=True)
class Columns(prwkit.Initializer):
    """The columns of the data that differ most when each is taken alone."""

    spare: int = 2  # further columns to try in place of the best k

    def starts(self, problem: prwkit.Problem, k: int, rng: np.random.Generator) -> Iterator[Any]:
        xp = problem.xp
        axes = xp.eye(problem.d, dtype=problem.shift.dtype, device=device(problem.shift))

        def cost(column: int) -> float:
            axis = axes[:, column : column + 1]
            return prwkit.inner.Sorted1D().solve(problem.project(axis)).objective + problem.shift_cost(axis)

        best = sorted(range(problem.d), key=cost, reverse=True)[: k + self.spare]
        for chosen in itertools.combinations(best, k):
            yield xp.stack([axes[:, column] for column in chosen], axis=1)
