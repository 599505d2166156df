"""The cost of a step of each published method, beside a plain NumPy loop of it. And `projected_cost` beside POT."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import ot
from harness import markdown, timed

import prwkit
from prwkit.stopping import MaxIterations

REG = 0.2
STEP = 0.002  # short, so that every run is still moving at its last step
INNER_TOL = 1e-3


def gradient(X: np.ndarray, Y: np.ndarray, U: np.ndarray, plan: np.ndarray) -> np.ndarray:
    """The Riemannian gradient, without a d × d matrix."""
    x, y = X @ U, Y @ U
    G = 2 * (X.T @ (plan.sum(1)[:, None] * x - plan @ y) + Y.T @ (plan.sum(0)[:, None] * y - plan.T @ x))
    return G - U @ (U.T @ G + G.T @ U) / 2


def retract(U: np.ndarray, move: np.ndarray) -> np.ndarray:
    Q, R = np.linalg.qr(U + move)
    return Q * np.sign(np.diag(R))


def entropic_loop(X: np.ndarray, Y: np.ndarray, U: np.ndarray, steps: int, tol: float, adaptive: bool) -> np.ndarray:
    """RGAS and RAGAS. With an infinite `tol` a solve is one sweep, which gives RBCD and RABCD."""
    a, b = ot.unif(len(X)), ot.unif(len(Y))
    v = np.ones(len(Y))
    rows, columns = np.zeros(len(U)), np.zeros(U.shape[1])
    for _ in range(steps):
        kernel = np.exp(-ot.dist(X @ U, Y @ U) / REG)
        row_sums = kernel @ v
        while True:
            u = a / row_sums
            v = b / (u @ kernel)
            row_sums = kernel @ v
            if np.abs(u * row_sums - a).sum() <= tol:
                break
        move = gradient(X, Y, U, u[:, None] * kernel * v)
        if adaptive:
            rows = np.maximum(rows, 0.8 * rows + 0.2 * np.mean(move**2, axis=1))
            columns = np.maximum(columns, 0.8 * columns + 0.2 * np.mean(move**2, axis=0))
            move = move / (rows[:, None] * columns) ** 0.25
        U = retract(U, STEP * move)
    return U


def simplex_loop(X: np.ndarray, Y: np.ndarray, U: np.ndarray, steps: int) -> np.ndarray:
    for step in range(steps):
        plan = ot.emd([], [], ot.dist(X @ U, Y @ U), numItermax=10**9)
        U = retract(U, STEP / (step + 1) ** 0.5 * gradient(X, Y, U, plan))
    return U


def step_milliseconds(run: Callable[[int], object], steps: int) -> float:
    """The difference of two runs, so that the setup and the final exact solve do not count."""
    run(1)
    return 1000 * (timed(partial(run, 5 + steps))[1] - timed(partial(run, 5))[1]) / steps


def step_rows(n: int, steps: int) -> list[list[str]]:
    X, Y = prwkit.datasets.fragmented_hypercube(n, 30)
    U = np.linalg.qr(np.random.default_rng(0).standard_normal((30, 2)))[0]
    entropic = partial(entropic_loop, X, Y, U)
    methods = {
        "RGAS": (partial(prwkit.RGAS, reg=REG), partial(entropic, tol=INNER_TOL, adaptive=False)),
        "RAGAS": (partial(prwkit.RAGAS, reg=REG), partial(entropic, tol=INNER_TOL, adaptive=True)),
        "RBCD": (partial(prwkit.RBCD, reg=REG), partial(entropic, tol=np.inf, adaptive=False)),
        "RABCD": (partial(prwkit.RABCD, reg=REG), partial(entropic, tol=np.inf, adaptive=True)),
        "RSGAN": (prwkit.RSGAN, partial(simplex_loop, X, Y, U)),
    }
    rows = []
    for name, (build, loop) in methods.items():

        def ours(count: int, build: Callable[..., prwkit.Method] = build) -> object:
            return prwkit.prw(X, Y, method=build(step=STEP, stop=MaxIterations(count)), init=U)

        own, plain = (step_milliseconds(each, steps) for each in (ours, loop))
        rows.append([name, f"{n:,}", f"{own:.2f}", f"{plain:.2f}", f"{own / plain:.2f}"])
    return rows


def sliced_row(n: int, m: int, count: int) -> list[str]:
    rng = np.random.default_rng(0)
    X, Y, lines = (rng.standard_normal((rows, 30)) for rows in (n, m, count))
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    costs, own = timed(partial(prwkit.projected_cost, X, Y, lines[:, :, None]))
    distance, peer = timed(partial(ot.sliced_wasserstein_distance, X, Y, projections=lines.T))
    times = f"{1000 * own:.1f}", f"{1000 * peer:.1f}", f"{own / peer:.2f}"
    return [f"{n:,} and {m:,}", f"{count:,}", *times, f"{costs.mean() / distance**2:.6f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that the script runs")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", prwkit.ConvergenceWarning)
    rows = step_rows(30, 3) if quick else step_rows(100, 200) + step_rows(1000, 30)
    print(markdown(["method", "n", "prwkit, ms", "plain loop, ms", "ratio"], rows))
    sizes = [(30, 20, 5)] if quick else [(100, 100, 50), (1000, 1000, 500), (10_000, 7000, 200)]
    print(
        markdown(
            ["points", "directions", "prwkit, ms", "POT, ms", "ratio", "value / POT's"],
            [sliced_row(*each) for each in sizes],
        )
    )
