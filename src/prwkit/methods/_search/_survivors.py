"""Who goes on: when a climb is given up, and which of its results are worth the next stage."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from ..._base._backend import Array, namespace
from ..._base._linalg import eigvalsh
from ..._core._interfaces import Point, Progress, Stop, StoppingCriterion
from ..._core._moments import operator_moment
from ..._core._problem import Problem
from ...stiefel import subspace_distance

_NEGLIGIBLE = 2e-4  # of the value
_DEBIASED_DOUBT = 0.1  # of the blur
_FEW_POINTS = 300
_DEAR_WORK = 2_000_000  # of a step, in entries of a dense kernel
_LOST_DETAIL = 0.2  # of the blur
_HORIZON = 40  # steps
_CERTIFY_UP_TO = 64  # dimensions

UNRESOLVED_BELOW = 0.02  # the debiased value, as a share of the blur
BLURRED = 0.15  # the blur, as a share of the value, from which the first stage is not enough
DROPPED = Stop(True, "met an earlier start, or fell behind it")


@dataclass(frozen=True, eq=False)
class Entrant:
    start: int
    U: Array
    stop: Stop = DROPPED
    potential: Array | None = None
    value: float = 0.0  # a guess at the exact cost
    blur: float = 0.0  # k · reg. Smoothing adds up to half of this to the plan's cost
    objective: float = 0.0
    rise: float = 0.0  # of the objective, in the last climb
    weakest: float = 0.0  # the least cost along a direction of U
    unrivalled: bool = False  # its plan rules out any better subspace far from it


@dataclass(frozen=True, eq=False)
class Meets(StoppingCriterion):
    others: Sequence[Entrant]
    within: float

    def check(self, progress: Progress) -> Stop | None:
        met = any(subspace_distance(progress.point.U, other.U) < self.within for other in self.others)
        return DROPPED if met else None


@dataclass(frozen=True)
class Trails(StoppingCriterion):
    """At its recent pace, the run would not reach `lead` within the horizon."""

    lead: float

    def check(self, progress: Progress) -> Stop | None:
        values = progress.values
        steps = min(len(values) - 1, 5)
        judged = len(values) > (2 if values[-1] < self.lead / 2 else 8)
        hopeless = judged and values[-1] + _HORIZON * (values[-1] - values[-1 - steps]) / steps < self.lead
        return DROPPED if hopeless else None


@dataclass(frozen=True)
class Unresolved(StoppingCriterion):
    """After some steps, the debiased value is still so far below the blur that the climb follows only noise."""

    smoothing: float

    def check(self, progress: Progress) -> Stop | None:
        blur = self.smoothing * progress.point.coupling.clouds.spread
        flat = progress.iteration >= 4 and progress.point.value < UNRESOLVED_BELOW * blur
        return Stop(True, "the smoothed clouds do not differ") if flat else None


def rules_out_others(problem: Problem, point: Point, blur: float) -> bool:
    """Whether more starts cannot help.

    Any plan bounds the cost of every subspace. If U holds the top eigenvectors of this plan's V, with a gap well above
    the blur, then a subspace far from U costs less than U does.
    """
    if problem.d > _CERTIFY_UP_TO:
        return False
    _xp, k = problem.xp, point.U.shape[1]
    least_inside = float(eigvalsh(point.moment)[0])
    spectrum = eigvalsh(operator_moment(problem, point.coupling.apply))
    return least_inside - float(spectrum[-k - 1]) > max(1.5 * blur, 0.2 * least_inside)


def guessed_cost(point: Point, blur: float, debiased: bool) -> float:
    """Entropy adds about half the blur to a plan's cost. Debiasing takes that out, with some fine detail."""
    if debiased or not blur:
        return max(point.value, 0.0) + _LOST_DETAIL * blur
    return max(float(namespace(point.U).linalg.trace(point.moment)) - blur / 2, 0.0)


def ranked(field: list[Entrant]) -> list[Entrant]:
    return sorted(field, key=lambda candidate: -candidate.value)


def distinct_values(field: list[Entrant]) -> int:
    """Maxima of nearly one value are a plateau, where more starts would gain nothing."""
    return 1 + sum(high.value - low.value > 5 * _NEGLIGIBLE * high.value for high, low in itertools.pairwise(field))


def contenders(field: list[Entrant], margin: float, places: int) -> list[Entrant]:
    """The leader, and those whom smoothing may keep from a worthwhile lead, since they are within `margin` of it."""
    leader, *others = field[:places]
    return [leader, *(each for each in others if each.value + margin > leader.value * (1 + _NEGLIGIBLE))]


def doubt(leader: Entrant, close: bool, shape: tuple[int, int]) -> float:
    """By how much a rival could gain on the leader as the smoothing goes.

    Debiasing leaves far less in doubt, except among few points, where the luck of single points counts for much.
    """
    if not (close and leader.blur):
        return leader.blur / 2
    return _DEBIASED_DOUBT * max(min(leader.blur, leader.value), min(_FEW_POINTS / min(shape), 1.0) * leader.value)


def first_places(k: int, close: bool, work: int) -> int:
    """How many go on from the first stage. In many dimensions, plain maxima differ too little to be worth the race."""
    if k > 5 and not close:
        return 1
    return 2 if work > _DEAR_WORK or (k > 3 and not close) else 3 if k > 3 else 6 if close else 5


def next_places(places: int, k: int, close: bool, work: int) -> int:
    if close and work <= _DEAR_WORK / 10:
        return max(places - 2, 2)
    return max(places // 2, 1 if k > 3 else 2)
