"""Points that are stacks: U is S × d × k for S starts, or B × S × d × k for a batch of pairs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from .._utils.backend import Array, namespace, to_host
from .._utils.sorting import take_rows
from ..interfaces import Coupling, Point
from ..interfaces._coupling import PlanlessCoupling, StackedCoupling


class DroppedPlan(PlanlessCoupling):
    """What is left of a coupling once its climb is over. A rule must not be handed one."""


def higher(best: Point, point: Point) -> Point:
    """The point of the higher value. Of two stacks, the higher in each place."""
    if point.U.ndim == 2:
        return point if point.value >= best.value else best
    xp = namespace(point.U)
    wins: Array = point.value >= best.value

    def winner(new: Array, old: Array) -> Array:
        return xp.where(xp.reshape(wins, (*wins.shape, *[1] * (new.ndim - wins.ndim))), new, old)

    if not _members(point):
        return _combined(winner, point, best)
    pairs = zip(to_host(wins).tolist(), _members(point), _members(best), strict=True)
    members = [new if has_won else old for has_won, new, old in pairs]
    return replace(_combined(winner, point, best), coupling=StackedCoupling(point.coupling.clouds, members))


def highest(stack: Point, count: int | None) -> Array:
    """The places of the starts of highest value, best first."""
    values: Array = stack.value
    order = namespace(values).argsort(-values, axis=-1)
    return order[..., : min(count or values.shape[-1], values.shape[-1])]


def taken(stack: Point, places: Array) -> Point:
    """The stack of the starts at those places."""
    point = _combined(lambda array: take_rows(array, places), stack)
    clouds = stack.coupling.clouds
    if clouds is not None:
        point.coupling.clouds = replace(clouds, x=take_rows(clouds.x, places), y=take_rows(clouds.y, places))
    if not _members(stack):
        return point
    members = [_members(stack)[place] for place in to_host(places).tolist()]
    return replace(point, coupling=StackedCoupling(point.coupling.clouds, members))


def unstacked(stack: Point, place: int, value: float) -> Point:
    """One start of a single pair, whose value has been read."""
    point = _combined(lambda array: array[place, ...], stack)
    if _members(stack):
        return replace(point, value=value, coupling=_members(stack)[place])
    clouds = stack.coupling.clouds  # of the last step, which is near enough to tell their spread
    if clouds is not None:
        clouds = replace(clouds, x=clouds.x[place, ...], y=clouds.y[place, ...])
    coupling = DroppedPlan(clouds, value, potential=point.coupling.potential())
    return replace(point, value=value, coupling=coupling, _scale=abs(value) if clouds is None else None)


def _members(stack: Point) -> list[Coupling]:
    """The starts' own couplings, if they have any."""
    return stack.coupling.members if isinstance(stack.coupling, StackedCoupling) and stack.U.ndim == 3 else []


def _combined(combine: Callable[..., Array], *points: Point) -> Point:
    """The point whose arrays are `combine` of those of the points. Of a coupling, only the potential is kept true."""
    U, value, gradient, moment = (
        combine(*(getattr(point, name) for point in points)) for name in ("U", "value", "gradient", "moment")
    )
    potentials = [point.coupling.potential() for point in points]
    potential = None if potentials[0] is None else combine(*potentials)
    return Point(U, value, gradient, moment, PlanlessCoupling(points[0].coupling.clouds, value, potential=potential))
