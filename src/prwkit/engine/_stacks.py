"""Points that are stacks: U is S × d × k for S starts, or B × S × d × k for a batch of pairs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._transport.clouds import one_of
from .._utils.backend import Array, is_array, namespace, to_host
from .._utils.sorting import take_rows
from ..interfaces import Coupling, Point
from ..interfaces._coupling import PlanlessCoupling, StackedCoupling


class DroppedPlan(PlanlessCoupling):
    """What is left of a coupling once its climb is over. A rule must not be handed one."""


def higher(best: Point, point: Point) -> Point:
    """The point of the higher value. Of two stacks, the higher in each place, where NaN wins so that it is seen."""
    if point.U.ndim == 2:
        return point if point.value >= best.value else best
    xp = namespace(point.U)
    wins: Array = (point.value >= best.value) | xp.isnan(point.value)

    def winner(new: Array, old: Array) -> Array:
        return xp.where(xp.reshape(wins, (*wins.shape, *[1] * (new.ndim - wins.ndim))), new, old)

    members = []
    if _members(point):
        rivals = zip(to_host(wins).tolist(), _members(point), _members(best), strict=True)
        members = [new if has_won else old for has_won, new, old in rivals]
    return _combined(winner, [point, best], point.coupling.clouds, members)


def highest(stack: Point, count: int | None) -> Array:
    """The places of the starts of highest value, best first."""
    values: Array = stack.value
    order = namespace(values).argsort(-values, axis=-1)
    return order if count is None else order[..., : min(count, values.shape[-1])]


def taken(stack: Point, places: Array) -> Point:
    """The stack of the starts at those places."""
    clouds = stack.coupling.clouds
    if clouds is not None:
        clouds = replace(clouds, x=take_rows(clouds.x, places), y=take_rows(clouds.y, places))
    members = [_members(stack)[place] for place in to_host(places).tolist()] if _members(stack) else []
    return _combined(lambda array: take_rows(array, places), [stack], clouds, members)


def each_start(stack: Point) -> list[Point]:
    """The starts of a single pair, as a loop over them would have them. This reads from the device."""
    values = to_host(stack.value).tolist()
    scales = to_host(stack._scale).tolist() if is_array(stack._scale) else [stack._scale] * len(values)
    couplings = _members(stack) or [_dropped(stack.coupling, place, value) for place, value in enumerate(values)]
    return [
        Point(stack.U[i, ...], value, stack.gradient[i, ...], stack.moment[i, ...], couplings[i], _scale=scales[i])
        for i, value in enumerate(values)
    ]


def _dropped(coupling: Coupling, place: int, value: float) -> DroppedPlan:
    """Its clouds are those of the last step, which are near enough to tell their spread."""
    potential = coupling.potential()
    clouds = None if coupling.clouds is None else one_of(coupling.clouds, place)
    at_place = None if potential is None else potential[place, ...]
    return DroppedPlan(clouds, value, potential=at_place, warning=coupling.warning)


def _members(stack: Point) -> list[Coupling]:
    """The starts' own couplings, if they have any."""
    return stack.coupling.members if isinstance(stack.coupling, StackedCoupling) and stack.U.ndim == 3 else []


def _combined(combine: Callable[..., Array], points: list[Point], clouds: Any, members: list[Coupling]) -> Point:
    """The point whose arrays are `combine` of those of the points. Of a shared coupling, the potential is kept."""

    def of(fields: list[Any]) -> Any:
        return combine(*fields) if is_array(fields[0]) else fields[0]

    U, value, gradient, moment, scale = (
        of([getattr(point, name) for point in points]) for name in ("U", "value", "gradient", "moment", "_scale")
    )
    coupling: Coupling
    if members:
        coupling = StackedCoupling(clouds, members)
    else:
        potential = of([point.coupling.potential() for point in points])
        coupling = PlanlessCoupling(clouds, value, potential=potential, warning=points[0].coupling.warning)
    return Point(U, value, gradient, moment, coupling, _scale=scale)
