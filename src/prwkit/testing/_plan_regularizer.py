"""The check for regularizers of the whole plan."""

from __future__ import annotations

import numpy as np

from .._utils.backend import Array
from .._utils.settings import check_count
from ..interfaces import PlanRegularizer
from ._bench import Bench
from ._gradients import check_gradients


def check_plan_regularizer(
    part: PlanRegularizer | str, shape: tuple[int, int] = (30, 20), *, like: Array | None = None, rtol: float = 0.01
) -> None:
    """Check that the value is finite and that the gradient matches finite differences, at a flat and a sharp plan.

    Parameters
    ----------
    part : Part or str
        An instance of the part to check, or its name.
    shape : (n, m)
        That of the plans. It must fit any labels or graph that the part holds.
    like : array, optional
        An array of the library, device and dtype to check on. By default it is NumPy's float64.
    rtol : float
        The relative error that is allowed in the gradient.

    Raises
    ------
    AssertionError
        At the first property that fails. The message says which.
    """
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise TypeError(f"shape must be (n, m), the numbers of rows of X and of Y; got {shape!r}.")
    for size in shape:
        check_count("shape", size)

    with Bench("plan_regularizers", part, like) as bench:

        def evaluate(plan: Array) -> tuple[float, Array]:
            try:
                value, gradient = bench.part.value(plan), bench.part.gradient(plan)
            except ValueError as error:
                raise AssertionError(f"{bench.part!r} refuses plans of shape={shape}: {error}") from error
            bench.host(gradient, tuple(shape), "the gradient")
            return value, gradient

        for contrast in (2, 20):
            plan = np.exp(bench.rng.uniform(0, np.log(contrast), shape))
            check_gradients(bench, evaluate, {"gradient": plan / plan.sum()}, rtol)
