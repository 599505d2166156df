"""Checks for costs and penalties."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._base._backend import Array
from .._core._interfaces import Cost, Penalty
from .._core._open_objective import checked_output
from ..stiefel import orthonormalize
from ._bench import Bench


def check_cost(part: Cost | str, *, like: Array | None = None, rtol: float = 0.01) -> None:
    """Check that the value is finite and that both gradients match finite differences within `rtol`, at k = 1, 2 and 3.

    A cost may refuse some of these k with ValueError.
    """
    with Bench("costs", part, like) as bench:
        refusals = []
        for k in (1, 2, 3):
            x, y = 1.5 * bench.rng.standard_normal((13, k)) + 1, bench.rng.uniform(-2, 1, (10, k))
            a, b = (bench.array(bench.rng.dirichlet(np.full(size, 5.0))) for size in (13, 10))
            try:
                bench.part.evaluate(bench.array(x), bench.array(y), a, b)
            except ValueError as refusal:
                refusals.append(refusal)
                continue
            _check(bench, lambda x, y, a=a, b=b: bench.part.evaluate(x, y, a, b), {"grad_x": x, "grad_y": y}, rtol)
        bench.require(len(refusals) < 3, f"must accept k = 1, 2 or 3, but raises {refusals[:1]}")


def check_penalty(part: Penalty | str, *, like: Array | None = None, rtol: float = 0.01, d: int = 7) -> None:
    """Check that the value is finite, and that the gradient matches finite differences within `rtol`, for d × k U."""
    with Bench("penalties", part, like) as bench:
        for k in range(1, min(d, 3) + 1):
            _check(bench, bench.part.evaluate, {"gradient": orthonormalize(bench.rng.standard_normal((d, k)))}, rtol)


def _check(bench: Bench, evaluate: Callable[..., object], at: dict[str, np.ndarray], rtol: float) -> None:
    def call(points: dict[str, np.ndarray]) -> tuple[float, list[Array]]:
        arrays = {name: bench.array(each) for name, each in points.items()}
        output = evaluate(*arrays.values())
        try:
            return checked_output(output, arrays)
        except (TypeError, ValueError) as error:
            raise AssertionError(f"{bench.part!r} is at fault: {error}.") from None

    (value, gradients), h = call(at), bench.eps ** (1 / 3)
    bench.check_inputs()
    for (name, here), gradient in zip(at.items(), gradients, strict=True):
        gradient = bench.host(gradient, here.shape, name)
        size = float(np.linalg.norm(gradient))
        for direction in (gradient, *bench.rng.standard_normal((4, *here.shape))):
            direction = direction / (np.linalg.norm(direction) or 1.0)
            ahead, behind = (call(at | {name: here + t * direction})[0] for t in (h, -h))
            expected, slopes = float(np.sum(gradient * direction)), ((ahead - value) / h, (value - behind) / h)
            nearest = min(max(expected, min(slopes)), max(slopes))  # a kink may lie on either side
            allowed = rtol * max(abs(expected), size / here.size**0.5) + 4 * bench.eps * abs(value) / h
            bench.require_close(nearest, expected, allowed, f"must return a {name} that matches finite differences")
