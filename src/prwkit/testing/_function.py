"""The check for a new objective."""

from __future__ import annotations

import numpy as np

from .._utils.backend import Array, to_host
from .._utils.settings import check_count
from ..engine import Function, FunctionValue
from ..stiefel import orthonormalize, projection
from ._bench import Bench
from ._gradients import check_gradients, same_value_within
from ._stacks import check_stacked_function

_TOL = 1e-9  # for an inner solve


def check_function(
    function: Function, d: int = 6, k: int = 2, *, like: Array | None = None, rtol: float = 0.01
) -> None:
    """Check that the gradient matches finite differences on the manifold, and that a warm start keeps the value.

    Only the tangent part of the gradient counts, so the function need not be defined off the manifold.

    Parameters
    ----------
    function : Function
        The objective to check.
    d : int
        The rows of U.
    k : int
        Its columns.
    like : array, optional
        An array of the library, device and dtype to check on. By default it is NumPy's float64.
    rtol : float
        The relative error that is allowed in the gradient.

    Raises
    ------
    AssertionError
        At the first property that fails. The message says which.
    """
    if not isinstance(function, Function):
        raise TypeError(f"function must be an instance of prwkit.Function; got {function!r}.")
    check_count("d", d)
    check_count("k", k)
    if k > d:
        raise ValueError(f"k must be at most d = {d}; got {k}.")

    bench = Bench(None, function, like)  # a function may keep state, so it is not held to staying as it is
    with bench.portable():
        for _ in range(3):
            _check_at(bench, orthonormalize(bench.rng.standard_normal((d, k))), rtol)
        if function.accepts_stacks:
            check_stacked_function(bench, d, k)


def _check_at(bench: Bench, U: np.ndarray, rtol: float) -> None:
    def evaluate(U: np.ndarray, warm_start: object = None) -> FunctionValue:
        output = bench.part.evaluate(bench.array(U), warm_start, _TOL)
        bench.require(isinstance(output, tuple | list) and len(output) >= 2, "must return (value, gradient)")
        found = FunctionValue(*output)
        return found._replace(gradient=bench.host(found.gradient, U.shape, "the gradient"))

    def at_nearest_frame(V: Array) -> tuple[float, np.ndarray]:
        """On the manifold, this function's ordinary gradient is the Riemannian gradient of the given one."""
        left, _, right = np.linalg.svd(to_host(V).astype(float), full_matrices=False)
        found = evaluate(left @ right)
        return found.value, projection(left @ right, found.gradient)

    cold = evaluate(U)
    size = float(np.linalg.norm(cold.gradient))
    check_gradients(bench, at_nearest_frame, {"gradient": U}, rtol, least_slope=1e-3 * size)

    nearby = evaluate(orthonormalize(U + 0.02 * bench.rng.standard_normal(U.shape)))
    warm = evaluate(U, nearby.warm_start if nearby.coupling is None else nearby.coupling.warm_start)
    allowed = same_value_within(bench, abs(float(cold.value)) + size, 2 * size)
    bench.require_close(float(warm.value), float(cold.value), allowed, "must reach the same value from a warm start")
