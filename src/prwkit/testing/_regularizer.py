from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._utils.backend import Array, ignore_overflow
from ..inner import Regularized
from ..interfaces import Regularizer
from ._bench import Bench
from ._inner import check_inner_solver

_DENSITIES = np.unique(np.r_[np.geomspace(1e-6, 1e6, 241), np.arange(1, 401) / 20].round(12))
_SLACKS = np.unique(np.r_[-np.geomspace(5, 1e6, 30), np.linspace(-5, 3, 161) + 0.013, np.geomspace(3, 1e6, 60)])
_HIGHEST = 1e6  # density; a plan between a million points has none higher

Call = Callable[[str, np.ndarray], np.ndarray]


def check_regularizer(part: Regularizer | str, *, like: Array | None = None) -> None:
    """Check that φ is convex with its minimum φ(1) = 0, that φ* and its derivative belong to it, and that it solves.

    φ may have a bounded domain, beyond which its value is infinite. φ* may be infinite from some positive s on.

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
    with Bench("regularizers", part, like) as bench:

        def call(method: str, values: np.ndarray) -> np.ndarray:
            with ignore_overflow():
                return bench.host(getattr(bench.part, method)(bench.array(values)), values.shape, f"{method}(...)")

        t, phi = _check_value(bench, call)
        _check_conjugate(bench, call, t, phi)
        for method, values in (
            ("value", t[:12]),
            ("conjugate", _SLACKS[30:42]),
            ("conjugate_derivative", _SLACKS[30:42]),
        ):
            whole = call(method, values.reshape(3, 4)).ravel()
            alone = [call(method, each[None])[0] for each in values]
            bench.require(np.allclose(whole, alone, rtol=100 * bench.tol), f"must apply {method} to each entry alone")
    check_inner_solver(Regularized(bench.part), like=like)


def _check_value(bench: Bench, call: Call) -> tuple[np.ndarray, np.ndarray]:
    """The densities in the domain, and φ there."""
    tol = 100 * bench.tol
    phi = call("value", _DENSITIES)
    inside = np.isfinite(phi)
    one_interval = np.count_nonzero(np.diff(np.r_[False, inside, False])) == 2 and not (phi == -np.inf).any()
    around_one = inside[np.abs(_DENSITIES - 1) < 0.06].all()
    bench.require(one_interval and around_one, "must have a finite value on one interval of t, around t = 1")
    at_zero = call("value", np.zeros(1))[0]
    t = _DENSITIES[inside]
    phi = phi[inside]
    bench.require(not np.isnan(at_zero) or not inside[0], "must not give NaN at t = 0")
    bench.require_close(call("value", np.ones(1)), 0, tol, "must have value(1) = 0; add a constant to φ")
    bench.require(phi.min() >= -tol, "must have its minimum at t = 1; add a multiple of t − 1 to φ")
    share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    below_chord = (1 - share) * phi[:-2] + share * phi[2:] - phi[1:-1]
    convex = (below_chord >= -tol * (1 + phi[1:-1])).all() and not at_zero < phi[0] * (1 - tol) - tol
    bench.require(convex, "must have a convex value, at t = 0 too")
    return t, phi


def _check_conjugate(bench: Bench, call: Call, t: np.ndarray, phi: np.ndarray) -> None:
    tol = 100 * bench.tol
    conjugate = call("conjugate", _SLACKS)
    density = call("conjugate_derivative", _SLACKS)
    bench.require(np.isfinite(conjugate[_SLACKS <= 0]).all(), "must have a finite conjugate for s ≤ 0")
    gains = _SLACKS[:, None] * t - phi
    # Where the best density is the highest one tried, the supremum may lie beyond it, and may be infinite.
    attained = (gains.argmax(axis=1) < len(t) - 1) & (t[gains.argmax(axis=1)] < _HIGHEST / 10)
    rule = "must have a finite conjugate and derivative wherever the supremum of s t − value(t) is attained"
    moderate = np.abs(_SLACKS) < 50  # beyond, a plain formula may overflow on its way to a finite result
    bench.require(np.isfinite(conjugate + density)[attained & moderate].all(), rule)
    finite = np.isfinite(conjugate) & (np.isfinite(density) | moderate)
    s, conjugate, density, gains = (each[finite] for each in (_SLACKS, conjugate, density, gains))
    bench.require((density >= 0).all(), "must have conjugate_derivative ≥ 0, since the supremum is over t ≥ 0")
    size = 1 + np.abs(conjugate)
    enough = gains - conjugate[:, None] <= tol * (size[:, None] + np.abs(s[:, None] * t))
    bench.require(enough.all(), "must have conjugate(s) ≥ s t − value(t) for every t")
    # At the very edge of a bounded domain, φ itself may be 0 · log 0.
    at_best = call("value", density)
    usable = (density <= _HIGHEST) & (np.isfinite(at_best) | (density < t[-1]) & (density > t[0]) | (np.abs(s) < 5))
    rule = "must have conjugate(s) = s t − value(t) at t = conjugate_derivative(s)"
    with ignore_overflow():
        gap = (s * density - at_best - conjugate) / (size + density + np.abs(s * density))
    bench.require_close(gap[usable], 0, tol, rule)
    bench.require_close(call("conjugate_derivative", np.zeros(1)), 1, tol, "must have conjugate_derivative(0) = 1")
