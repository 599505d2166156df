"""Checks for initializers and methods."""

from __future__ import annotations

import itertools
import warnings
from typing import Any

import numpy as np

from .._distances.prw import prw
from .._distances.result import Result
from .._utils.backend import Array, asarray_like, to_host
from .._utils.validation import check_measures
from .._utils.warnings import ConvergenceWarning
from ..engine import Iterate
from ..engine._part_errors import checked_starts
from ..interfaces import Initializer, Method, Problem
from ..stiefel import subspace_distance
from ._bench import Bench, blamed

_SHAPES = [(30, 22, 6, 2), (25, 25, 4, 1), (9, 12, 5, 4), (5, 4, 14, 3)]  # n, m, d, k


def check_initializer(part: Initializer | str, *, like: Array | None = None) -> None:
    """Check that starts are d × k, finite and of full rank, depend on `rng` alone, and leave the problem unchanged.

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
    with Bench("initializers", part, like) as bench:
        for n, m, d, k in _SHAPES:
            X = bench.rng.standard_normal((n, d))
            Y = 2 * bench.rng.standard_normal((m, d)) + 1
            problem = Problem.from_measures(check_measures(*map(bench.array, (X, Y, bench.rng.uniform(1, 2, n)))))
            for array in (problem.X, problem.Y, problem.a, problem.b, problem.shift):
                bench.watch(array)
            first, again = (_projectors(bench, problem, k) for _ in range(2))
            bench.check_inputs()
            same = len(first) == len(again) and np.allclose(first, again, atol=bench.tol**0.5)
            bench.require(same, "must give the same starts for the same rng; take all random numbers from it")


def _projectors(bench: Bench, problem: Problem, k: int) -> list[np.ndarray]:
    rng = np.random.default_rng(1)
    with blamed():
        starts = list(itertools.islice(checked_starts(bench.given.seeded(rng), problem, k, rng), 4))
    return [to_host(U @ U.T) for U in starts]


def check_method(part: Method | str, *, like: Array | None = None) -> None:
    """Check that a method reaches a known maximum within 1%, follows the seed, and stops when it is asked to.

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
    with Bench("methods", part, like) as bench, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        # With uncorrelated columns, a stretch by 1 + s along each is at the sum of the k largest s².
        points = np.linalg.qr(np.c_[np.ones(40), bench.rng.standard_normal((40, 5))])[0][:, 1:] * 40**0.5
        stretch = np.array([2.0, 1.4, 0.3, 0.1, 0.0])
        turn = np.linalg.qr(bench.rng.standard_normal((5, 5)))[0]
        X = bench.array(points @ turn)
        Y = bench.array(points * (1 + stretch) @ turn)

        def solve(**options: Any) -> Result:
            with blamed():
                return prw(X, Y, method=bench.given, **options)

        def long_there(iterate: Iterate) -> bool:
            """Ends a method that has reached the maximum but is slow to detect convergence."""
            best = turn[: iterate.U.shape[1]].T
            return iterate.iteration >= 200 and subspace_distance(best, to_host(iterate.U)) < 0.03

        for k in (1, 2):
            result = solve(k=k, seed=k, callback=long_there)
            rule = "must find the maximum of an easy problem"
            bench.require_close(result.value / np.sum(stretch[:k] ** 2), 1, 0.01, rule)
        rule = "must give the same result for the same seed; take all random numbers from run.rng"
        bench.require_close(to_host(solve(k=2, seed=2, callback=long_there).U), to_host(result.U), 10 * bench.tol, rule)
        stopped = solve(init=asarray_like(np.eye(5, 2), X), n_starts=3, callback=lambda _: True)
        bench.require(stopped.n_iter <= 1, "must stop when the callback says so")
