from __future__ import annotations

import numpy as np

from .._utils.backend import Array
from ..interfaces import Retraction
from ..stiefel import orthonormalize, projection
from ._bench import Bench
from ._stacks import check_stacked_retraction


def check_retraction(part: Retraction | str, *, like: Array | None = None) -> None:
    """Check that results are orthonormal, that Retr(0) = U, the first-order agreement with U + ξ, and any `bounds`.

    `transport` must give tangent vectors, and change none after a step of zero.

    Parameters
    ----------
    part : Part or str
        An instance of the part to check, or its name.
    like : array, optional
        An array of the library, device and dtype to check on. By default it is NumPy's float64.

    Raises
    ------
    AssertionError
        At the first property that fails. The message says which.
    """
    with Bench("retractions", part, like) as bench:
        for d, k in [(7, 3), (6, 1), (5, 4), (3, 3)]:
            U = orthonormalize(bench.rng.standard_normal((d, k)))
            for start in (U, -U):  # a QR factorisation may flip the signs of either
                _check_at(bench, start)
        if bench.part.accepts_stacks:
            check_stacked_retraction(bench)


def _check_at(bench: Bench, U: np.ndarray) -> None:
    def retract(xi: np.ndarray) -> np.ndarray:
        moved = bench.host(bench.part.retract(bench.array(U), bench.array(xi)), U.shape, "the new point")
        bench.check_inputs()
        return moved

    bench.require_close(retract(0 * U), U, bench.tol, "must return U for a step of zero")
    xi = projection(U, bench.rng.standard_normal(U.shape))
    xi /= np.linalg.norm(xi)
    h = bench.eps ** (1 / 3)
    velocity = (retract(h * xi) - retract(-h * xi)) / (2 * h)
    bench.require_close(velocity, xi, 100 * h * h, "must agree with U + xi to first order")
    for length in (0.01, 0.3, 1.0, 5.0):
        check_step(bench, U, length * xi)

    vector = projection(U, bench.rng.standard_normal(U.shape))
    still, carried = (
        bench.host(bench.part.transport(*map(bench.array, (U, step, vector))), U.shape, "the transported vector")
        for step in (0 * xi, xi)
    )
    bench.require_close(still, vector, 10 * bench.tol, "must transport a vector unchanged along a step of zero")
    bench.require_close(projection(retract(xi), carried), carried, 10 * bench.tol, "must transport to a tangent vector")


def check_step(bench: Bench, U: np.ndarray, xi: np.ndarray) -> None:
    """For one matrix or a stack."""
    moved = bench.host(bench.part.retract(bench.array(U), bench.array(xi)), U.shape, "the new point")
    bench.require_orthonormal(moved, "must return a point")
    if bench.part.bounds is not None:
        L1, L2 = bench.part.bounds
        length, distance, remainder = (np.linalg.norm(each, axis=(-2, -1)) for each in (xi, moved - U, moved - U - xi))
        bench.require(np.all(distance <= L1 * length + bench.tol), "must keep to its bound L₁")
        bench.require(np.all(remainder <= L2 * length**2 + bench.tol), "must keep to its bound L₂")
