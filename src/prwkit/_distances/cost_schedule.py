"""The schedule of `maximize`, which is prwkit's own combination of known steps.

    on the smallest sample, climb each start by the generalised power method
    on each larger one, climb only the best in that way
    if the value stopped rising before the gradient was spent, or there is a penalty:
        explore the starts in the rounds of the default search, which drop the worse half again and again
        finish the best by a line search

The generalised power method replaces U by the polar factor of ∇F(U). It has no step size, and it is an ascent if F is
convex. A cost of transport is only a minimum of convex functions, hence the fallback.
"""

from __future__ import annotations

from dataclasses import dataclass

from .._utils.backend import Array, namespace
from .._utils.linalg import svdvals
from ..ascent import LBFGS, PowerMethod
from ..engine import Ascent, Multistart, Run, Stage
from ..interfaces import Point, Progress, Stop, StoppingCriterion, StopReason
from ..methods.search._halving import FEWEST_STARTS, plan_rounds
from ..methods.search._parts import Parts
from ..methods.search._tuning import Tuning
from ..stopping import GradientNorm, MaxIterations, Stagnation
from .cost_function import CostFunction
from .samples import Samples

_CONVERGES = GradientNorm() | Stagnation(1e-4, 10)
_LEAST_RISE = 1e-3  # of the value, for one more step of the power method
_NEGLIGIBLE_PREDICTED_GAIN = 0.04  # of the value. The longer search gains about a fifth of what is predicted
_MOST_POWER_STEPS = 30


def climb_by_given_rule(samples: Samples, parts: Parts, starts: list[Array], run: Run, has_limit: bool) -> Multistart:
    """Every start climbs until the criterion ends it, on the largest sample that the time allows."""
    search = Multistart(run)
    for number, function in enumerate(samples if has_limit else [], 1):
        if number < len(samples):  # one evaluation on each sample tells how long the next would take
            search.climb(parts.stage(function, LBFGS(), steps=0, survivors=0), starts[:1])
    if search.stage is None or not run.interrupted:
        search = Multistart(run)
        search.climb(parts.stage(samples.last(), LBFGS(), converges=_CONVERGES, steps=None), starts)
    return search


def climb_by_default(samples: Samples, parts: Parts, starts: list[Array], run: Run) -> Multistart:
    search = Multistart(run)
    exploring_sample = min(1, len(samples) - 1)  # large enough for a small difference, and still affordable
    for number, function in enumerate(samples):
        if number == 0:
            search.climb(_power_stage(function, parts), starts)
            first_maxima = search.maxima
        else:
            search.climb(_power_stage(function, parts, survivors=1))
            _let_rival_climb(search, starts[0], run)

        # A penalty's kinks form ridges, which the power method cannot follow.
        has_stalled = not _is_spent(search.best.best)
        needs_more = has_stalled or samples.is_cheap or function.penalty is not None
        if needs_more and number == exploring_sample:
            _halve(search, parts, [each for each in first_maxima if each.start != search.best.start])

    if needs_more or parts.stop is not None or not parts.verdict(search.best.stop).converged:
        search.climb(parts.stage(search.stage.function, LBFGS(), converges=_CONVERGES, steps=None, survivors=1))
    return search


def _power_stage(function: CostFunction, parts: Parts, survivors: int | None = None) -> Stage:
    stop = _NoLongerRising() | (parts.stop or _CONVERGES) | MaxIterations(_MOST_POWER_STEPS)
    return Stage(function, PowerMethod(), parts.retraction, stop, survivors)


def _let_rival_climb(search: Multistart, rival: Array, run: Run) -> None:
    """The first start is the caller's, or comes from all the rows. A sample may have led away from it."""
    leader = search.best.best
    if run.interrupted:
        return
    if search.stage.function.evaluate(rival, leader.coupling.warm_start).value > leader.value:
        search.climb(search.stage, [rival])


def _halve(search: Multistart, parts: Parts, others: list[Ascent]) -> None:
    """The rounds of the default search, from the leader and the others. Kinks do not stall their steps."""
    function = search.stage.function
    first, *later = plan_rounds(search.best.U.shape[1], max(1 + len(others), FEWEST_STARTS), Tuning())
    for each, starts in [(first._replace(survivors=1), others), *((each, []) for each in later)]:
        stage = parts.stage(function, each.rule, converges=_CONVERGES, steps=each.steps, survivors=each.survivors)
        search.climb(stage, starts)


@dataclass(frozen=True)
class _NoLongerRising(StoppingCriterion):
    def check(self, progress: Progress) -> Stop | None:
        if progress.previous is None:
            return None
        if progress.point.value - progress.previous.value > _LEAST_RISE * progress.previous._size:
            return None
        message = f"the value rose by less than {_LEAST_RISE:g} of itself in a step"
        return Stop(True, message, reason=StopReason.STAGNATION)


def _is_spent(point: Point) -> bool:
    """Whether the linearised objective predicts little gain: its maximum over all U is the nuclear norm of ∇F."""
    xp = namespace(point.U)
    gradient = point.euclidean_gradient
    predicted_gain = float(xp.sum(svdvals(gradient)) - xp.sum(gradient * point.U))
    return predicted_gain <= _NEGLIGIBLE_PREDICTED_GAIN * point._size
