"""Holds gradients against finite differences."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._distances.cost_function import checked_output
from .._utils.backend import Array, ignore_overflow
from ._bench import Bench

_LONGEST_STEP = 0.03  # of the typical distance between the entries
_MOST_ROUNDING = 0.2  # of the slope along the gradient. With more, a wrong gradient could pass


def finite_output(bench: Bench, output: object, arguments: dict[str, Array]) -> tuple[float, list[Array]]:
    try:
        return checked_output(output, arguments)
    except (TypeError, ValueError) as error:
        raise AssertionError(f"{bench.part!r} is at fault: {error}.") from None


def same_value_within(bench: Bench, value: float, variation: float) -> float:
    """How far two solves of one problem may differ. `variation` is the part of the value that is no constant."""
    return max(1e-4, bench.tol) * min(abs(value), variation) + 100 * bench.eps * abs(value)


def check_gradients(
    bench: Bench, evaluate: Callable[..., object], at: dict[str, np.ndarray], rtol: float, least_slope: float = 0.0
) -> None:
    """`at` holds the arguments, each under the name of its gradient."""

    def call(points: dict[str, np.ndarray]) -> tuple[float, list[Array]]:
        arrays = {name: bench.array(each) for name, each in points.items()}
        return finite_output(bench, evaluate(*arrays.values()), arrays)

    value, gradients = call(at)
    bench.check_inputs()
    with ignore_overflow():
        nearby = call({name: 1.001 * each for name, each in at.items()})[0]  # a round value alone may be chance
        works_in_float32 = value != 0 and all(float(np.float32(each)) == each for each in (value, nearby))
    eps = max(bench.eps, float(np.finfo(np.float32).eps)) if works_in_float32 else bench.eps
    unit = max(float(np.median(np.abs(each - np.median(each, axis=0)))) for each in at.values()) or 1.0
    rounding = 4 * eps * abs(value)

    for (name, here), gradient in zip(at.items(), gradients, strict=True):
        gradient = bench.host(gradient, here.shape, name)
        typical_slope = max(float(np.linalg.norm(gradient)) / here.size**0.5, least_slope)
        # A constant in the value adds rounding error to each difference, which only a longer step outweighs.
        needed = 4 * rounding / (rtol * typical_slope) if typical_slope > 1000 * eps else 0.0
        h = max(eps ** (1 / 3) * unit, min(needed, _LONGEST_STEP * unit))
        bench.require(
            not needed or rounding / h <= _MOST_ROUNDING * typical_slope * here.size**0.5,
            f"has a value of {value:.3g}, whose rounding hides the change that its {name} claims; drop any constant",
        )
        for direction in (gradient, *bench.rng.standard_normal((4, *here.shape))):
            direction = direction / (np.linalg.norm(direction) or 1.0)
            expected = float(np.sum(gradient * direction))
            slopes = [(call(at | {name: here + t * direction})[0] - value) / t for t in (h, -h)]
            nearest = min(max(expected, min(slopes)), max(slopes))  # a kink may lie on either side
            allowed = rtol * max(abs(expected), typical_slope) + rounding / h
            bench.require_close(nearest, expected, allowed, f"must return a {name} that matches finite differences")
