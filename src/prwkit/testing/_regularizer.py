from __future__ import annotations

import numpy as np

from .._base._backend import Array, ignore_overflow
from .._core._interfaces import Regularizer
from ..inner import Regularized
from ._bench import Bench
from ._inner import check_inner_solver


def check_regularizer(part: Regularizer | str, *, like: Array | None = None) -> None:
    """Check that φ is convex with its minimum φ(1) = 0, that φ* and its derivative belong to it, and that it solves."""
    with Bench("regularizers", part, like) as bench:

        def call(method: str, values: np.ndarray) -> np.ndarray:
            with ignore_overflow():
                return bench.host(getattr(bench.part, method)(bench.array(values)), values.shape, f"{method}(...)")

        tol = 100 * bench.tol
        t = np.concatenate([np.geomspace(1e-6, 0.05, 50, endpoint=False), np.arange(1, 401) / 20])
        phi = call("value", t)
        bench.require(np.isfinite(phi).all(), "must have a finite value for t > 0")
        bench.require(not np.isnan(call("value", np.zeros(1))).any(), "must not give NaN at t = 0")
        bench.require_close(call("value", np.ones(1)), 0, tol, "must have value(1) = 0; add a constant to φ")
        bench.require(phi.min() >= -tol, "must have its minimum at t = 1; add a multiple of t − 1 to φ")
        bench.require((np.diff(phi[50:], 2) >= -tol * (1 + phi[51:-1])).all(), "must have a convex value")

        s = np.concatenate([[-1e6, -1e3, -30.0], np.linspace(-5, 3, 81) + 0.013])
        conjugate = call("conjugate", s)
        bench.require(np.isfinite(conjugate[s <= 0]).all(), "must have a finite conjugate for s ≤ 0")
        s, conjugate = s[np.isfinite(conjugate)], conjugate[np.isfinite(conjugate)]
        density, size = call("conjugate_derivative", s), 1 + np.abs(conjugate)
        bench.require((density >= 0).all(), "must have conjugate_derivative ≥ 0, since the supremum is over t ≥ 0")
        shortfall = np.max(s[:, None] * t - phi, axis=1) - conjugate
        bench.require((shortfall <= tol * size).all(), "must have conjugate(s) ≥ s t − value(t) for every t")
        rule = "must have conjugate(s) = s t − value(t) at t = conjugate_derivative(s)"
        bench.require_close((s * density - call("value", density) - conjugate) / (size + density), 0, tol, rule)
    check_inner_solver(Regularized(bench.part), like=like)
