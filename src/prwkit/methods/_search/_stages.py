"""Which objective each stage climbs: how much to smooth, and which inner solver is cheapest for that."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..._bracket._evaluation import exact_is_affordable
from ..._core._clouds import ProjectedClouds
from ..._core._interfaces import InnerOTSolver, Progress, Stop, StoppingCriterion
from ..._core._objective import tameness
from ...inner import Debiased, Grid, NetworkSimplex, Quantized, Sinkhorn, Sorted1D
from ...inner.grid._grid import nodes_needed
from ...stopping import GradientNorm, MaxIterations, Stagnation
from ._survivors import BLURRED, Entrant

_CHEAP_DENSE_PAIRS = 4_000_000
_SPARSE_PAIRS = 2_000_000  # from here, less smoothing is faster, because it makes the kernel sparse
_CHEAP_EXACT_PAIRS = 250_000
_WORK_PER_POINT = 60  # of a grid or a sort, in entries of a dense kernel
_GRID_FROM = 10_000  # pairs of points
_GRID_NODES = 200  # along an axis
_INNER_ITERATIONS = 500
_CLOSE_TOL = 2e-3  # in the marginals
GROWTH = 2.5
_PAYS = 0.003  # a stage's rise, as a share of the value, from which a finer stage is worth its cost


@dataclass(frozen=True)
class Outgrows(StoppingCriterion):
    """A climb from a narrow subspace can reach so wide a one that its reg is tiny there, and its solves are slow."""

    spread: float

    def check(self, progress: Progress) -> Stop | None:
        outgrown = progress.point.coupling.clouds.spread > GROWTH * self.spread > 0
        return Stop(False, "the clouds have outgrown the smoothing") if outgrown else None


class Choice(NamedTuple):
    inner: InnerOTSolver
    blur: float = 0.0  # k · reg
    debiased: bool = False
    tol: float | None = None
    work: int = 1  # of a step, in entries of a dense kernel


@dataclass(frozen=True)
class Stage:
    smoothing: float  # reg as a share of spread / k; 0 for exact OT
    stop: StoppingCriterion
    merge_within: float  # the subspace distance at which two starts count as one
    close: bool = False  # the clouds differ little, so the bias of smoothing is cancelled
    first: bool = False

    def objectives(self, clouds: ProjectedClouds, given: InnerOTSolver | None) -> list[Choice]:
        """The inner solvers for a climb. A later one takes over if the one before it ends with a warning."""
        (n, m), k, blur = clouds.shape, clouds.k, self.smoothing * clouds.spread
        reg = blur / k or 1.0
        if given is not None:
            annealed = given.annealed(reg)
            return [Choice(given, work=n * m) if annealed is None else self._smoothed(annealed, clouds, n * m)]
        if k == 1 and (blur == 0 or n * m > _GRID_FROM):
            return [Choice(Sorted1D(), work=_WORK_PER_POINT * (n + m))]
        if self.smoothing == 0:
            return [Choice(NetworkSimplex())]
        fallback: InnerOTSolver = Sinkhorn(reg=reg, max_iter=_INNER_ITERATIONS)
        rough = self.first and (k == 2 and n * m > _SPARSE_PAIRS if self.close else n * m > _CHEAP_DENSE_PAIRS)
        if rough or not exact_is_affordable(n, m, k):
            fallback = Quantized(reg=reg, cells=512 if self.first else 1024, max_iter=_INNER_ITERATIONS)
        choices = [self._smoothed(fallback, clouds, min(n * m, _SPARSE_PAIRS) if rough else n * m)]
        # A grid iteration costs about nodes³, and a dense one about n · m. The finest stages resolve single points,
        # which a grid blurs.
        if k == 2 and n * m > _GRID_FROM and self.smoothing > 0.002:
            nodes = nodes_needed(clouds, reg)
            if nodes <= _GRID_NODES and nodes**3 <= n * m:
                choices.insert(
                    0, self._smoothed(Grid(reg=reg, max_iter=_INNER_ITERATIONS), clouds, _WORK_PER_POINT * (n + m))
                )
        return choices

    def _smoothed(self, inner: InnerOTSolver, clouds: ProjectedClouds, work: int) -> Choice:
        blur = self.smoothing * clouds.spread
        if not self.close:
            return Choice(inner, blur, work=work)
        return Choice(Debiased(inner), blur, debiased=True, tol=_CLOSE_TOL * tameness(clouds) ** 0.5, work=work)


_ROUGH = GradientNorm(1e-2) | Stagnation(5e-4, 5) | MaxIterations(200)
_FINE = GradientNorm(2e-3) | Stagnation(1e-4, 5) | MaxIterations(500)
_CLOSE = GradientNorm(2e-2) | Stagnation(1e-3, 3) | MaxIterations(200)

REFINE = Stage(0.02, _FINE, 0.12)
SORTED = Stage(0.0, _FINE, 0.02)


def first_stage(shape: tuple[int, int], k: int, close: bool, gentle: bool) -> Stage:
    """`gentle` is for a caller's own start, which heavy smoothing could carry out of its basin."""
    if close:
        smoothing = 0.02 if k <= 2 else 0.01 if math.prod(shape) > _SPARSE_PAIRS else 0.05
        return Stage(smoothing, _CLOSE, 0.25, close=True, first=True)
    return REFINE if gentle else Stage(0.1, _ROUGH, 0.25, first=True)


def polishes(shape: tuple[int, int], close: bool) -> bool:
    """Whether the last stage is exact OT. Close clouds gain the most by it, so for them it may cost more."""
    return min(shape) > 1 and math.prod(shape) <= _CHEAP_EXACT_PAIRS / (1 if close else 4)


def polish(k: int, small: bool, close: bool) -> Stage:
    """Exact OT. A gradient g promises a rise of about k g² / (4 value), so a small one is not worth following."""
    effort = (
        Stagnation(1e-4, 5 if close else 3) | MaxIterations(40) if small else Stagnation(2e-3, 1) | MaxIterations(8)
    )
    return Stage(0.0, GradientNorm((0.03 if close else 0.07) / k**0.5) | effort, 0.02)


def next_stage(stage: Stage, leader: Entrant, shape: tuple[int, int], exact_finish: bool) -> Stage | None:
    """Anneal while it pays. Without an `exact_finish` to fall back on, at least once."""
    if not stage.close:
        return REFINE if stage.smoothing > REFINE.smoothing else None
    cheap = polishes(shape, True)
    finest = 0.01 if cheap and leader.U.shape[1] > 2 else 0.001 if exact_is_affordable(*shape, 2) else 0.004
    if stage.first:
        pays = leader.blur > BLURRED * leader.value or not exact_finish
    else:  # where steps are cheap, go all the way: exact ascent stalls on ridges that smoothing follows
        pays = cheap or leader.rise > _PAYS * leader.value / (4 if math.prod(shape) <= _CHEAP_DENSE_PAIRS else 1)
    if stage.smoothing < 2 * finest or not pays:
        return None
    return replace(
        stage,
        smoothing=stage.smoothing / 4.5,
        stop=_FINE if cheap and leader.U.shape[1] <= 2 else stage.stop,
        merge_within=0.12,
        first=False,
    )
