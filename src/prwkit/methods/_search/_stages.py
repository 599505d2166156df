"""Which objective each stage climbs: how much to smooth, and which inner solver is cheapest for that."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ..._bracket._evaluation import exact_is_affordable
from ..._core._clouds import ProjectedClouds
from ..._core._interfaces import InnerOTSolver, StoppingCriterion
from ...inner import Grid, NetworkSimplex, Quantized, Sinkhorn, Sorted1D
from ...inner._grid import nodes_needed
from ...stopping import GradientNorm, MaxIterations, Stagnation

_CHEAP_DENSE_PAIRS = 4_000_000
_GRID_FROM = 10_000  # pairs of points
_GRID_NODES = 200  # along an axis
_INNER_ITERATIONS = 300


class Choice(NamedTuple):
    inner: InnerOTSolver
    blur: float


@dataclass(frozen=True)
class Stage:
    smoothing: float  # reg as a share of spread / k; 0 for exact OT
    stop: StoppingCriterion
    merge_within: float  # the subspace distance at which two starts count as one

    def objectives(self, clouds: ProjectedClouds, given: InnerOTSolver | None) -> list[Choice]:
        """The inner solvers for a climb. A later one takes over if the one before it ends with a warning."""
        (n, m), k, blur = clouds.shape, clouds.k, self.smoothing * clouds.spread
        reg = blur / k or 1.0
        if given is not None:
            annealed = given.annealed(reg)
            return [Choice(given, 0.0)] if annealed is None else [Choice(annealed, blur)]
        if k == 1 and (blur == 0 or n * m > _GRID_FROM):
            return [Choice(Sorted1D(), 0.0)]
        if self.smoothing == 0:
            return [Choice(NetworkSimplex(), 0.0)]
        fallback: InnerOTSolver = Sinkhorn(reg=reg, max_iter=_INNER_ITERATIONS)
        if n * m > _CHEAP_DENSE_PAIRS and (self is EXPLORE or not exact_is_affordable(n, m, k)):
            fallback = Quantized(reg=reg, cells=512 if self is EXPLORE else 1024, max_iter=_INNER_ITERATIONS)
        # A grid iteration costs about nodes³, and a dense one about n · m.
        # The finest stages resolve single points, which a grid blurs, so they stay dense while that is cheap.
        grid_from = _GRID_FROM if self.smoothing > 0.01 else _CHEAP_DENSE_PAIRS // 2
        if k == 2 and n * m > grid_from and (nodes := nodes_needed(clouds, reg)) <= _GRID_NODES and nodes**3 <= n * m:
            return [Choice(Grid(reg=reg, max_iter=_INNER_ITERATIONS), blur), Choice(fallback, blur)]
        return [Choice(fallback, blur)]


def refine(smoothing: float) -> Stage:
    return Stage(smoothing, GradientNorm(2e-3) | Stagnation(1e-4, 5) | MaxIterations(500), 0.12)


def polish(k: int) -> Stage:
    """Exact OT. A gradient g promises a rise of about k g² / (4 value), so a small one is not worth following."""
    return Stage(0.0, GradientNorm(0.07 / k**0.5) | Stagnation(1e-4, 5) | MaxIterations(40), 0.02)


EXPLORE = Stage(0.1, GradientNorm(1e-2) | Stagnation(5e-4, 5) | MaxIterations(200), 0.25)
REFINE = refine(0.02)
SORTED = Stage(0.0, REFINE.stop, 0.02)


def next_stage(stage: Stage, value_per_spread: float, shape: tuple[int, int]) -> Stage | None:
    """Anneal until the smoothing is small beside both the spread and the distance itself."""
    floor = 2e-4 if exact_is_affordable(*shape, 2) else 4e-3
    target = max(REFINE.smoothing * min(value_per_spread, 1.0), floor)
    if stage.smoothing <= 1.5 * target:
        return None
    if stage.smoothing < 10 * target:
        return refine(target)
    return Stage(stage.smoothing / 5, EXPLORE.stop, REFINE.merge_within)
