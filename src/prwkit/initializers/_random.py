from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.backend import Array, asarray_like
from ..interfaces import Initializer, Problem
from ..stiefel import orthonormalize


@dataclass(frozen=True)
class Random(Initializer):
    """`random`: uniformly random subspaces, as most papers use."""

    relies_on_columns = False

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        while True:
            yield orthonormalize(asarray_like(rng.standard_normal((problem.d, k)), problem.shift))
