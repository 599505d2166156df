"""Where `maximize` starts by default."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast as assume

import numpy as np

from .._utils.backend import Array
from ..costs import Partial, Power
from ..engine import Run
from ..engine._reductions import trimmed
from ..initializers import Gaussian, Principal, Random
from ..interfaces import (
    Cost,
    Initializer,
    Problem,
    Retraction,
)
from ..methods import Search

_KEPT = 0.8  # the share of each cloud behind the start that outliers cannot reach
_SEARCH_TIME = 0.25  # of a time limit, for the start that `prw` would give


@dataclass(frozen=True)
class CostStarts(Initializer):
    cost: Cost
    retraction: Retraction
    time_limit: float | None

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        if isinstance(self.cost, Power | Partial):
            yield self._of_squared_cost(problem, k, rng)
        else:  # its maximum may have nothing to do with that of `prw`
            yield from _typical_subspaces(problem, k, rng)
        yield next(Gaussian().starts(trimmed(problem, _KEPT), k, rng))
        yield from Random().starts(problem, k, rng)

    def _of_squared_cost(self, problem: Problem, k: int, rng: np.random.Generator) -> Array:
        # The points that a partial cost leaves behind must not choose its start.
        leaves_points = isinstance(self.cost, Partial) and self.cost.mass < 1
        moved = trimmed(problem, assume(Partial, self.cost).mass) if leaves_points else problem
        seconds = self.time_limit and _SEARCH_TIME * self.time_limit
        return Search(retraction=self.retraction).search(moved, k, Run.new(rng, time_limit=seconds))[0].U


def _typical_subspaces(problem: Problem, k: int, rng: np.random.Generator) -> list[Array]:
    return [next(each.starts(problem, k, rng)) for each in (Gaussian(), Principal())]
