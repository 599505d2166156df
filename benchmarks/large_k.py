"""Ways to handle large clouds at k > 2: the bias of estimates of the value, and the cost of a step of the search."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np
from harness import markdown, timed

import prwkit
from prwkit._distances.bracket.estimate import estimate
from prwkit.inner import NetworkSimplex, Quantized, Sinkhorn

BATCH = 1000


def shapes(n: int, k: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(3)
    X, Y = rng.standard_normal((2, n, k))
    yield "hypercube", *prwkit.datasets.fragmented_hypercube(n, k, k, seed=3)
    yield "Gaussian, 1.5 times wider", X, 1.5 * Y
    yield "Gaussian against Student t₃", X, rng.standard_t(3, (n, k))
    yield "one law", X, Y
    yield "a copy, jittered by 0.05", X, X + 0.05 * Y


def clouds(X: np.ndarray, Y: np.ndarray) -> prwkit.ProjectedClouds:
    return prwkit.ProjectedClouds(X, Y, np.full(len(X), 1 / len(X)), np.full(len(Y), 1 / len(Y)))


def minibatches(X: np.ndarray, Y: np.ndarray, solver: prwkit.InnerOTSolver) -> float:
    batches = (slice(start, start + BATCH) for start in range(0, len(X), BATCH))
    return float(np.mean([solver.solve(clouds(X[rows], Y[rows]), tol=1e-2).objective for rows in batches]))


def blockwise_half_iteration(x: np.ndarray, y: np.ndarray, reg: float) -> np.ndarray:
    """One product with a float32 kernel that is never stored. A Sinkhorn solve needs dozens."""
    left = np.c_[2 * x, -np.sum(x * x, axis=1), np.ones(len(x))].astype(np.float32) / np.float32(reg)
    right = np.c_[y, np.ones(len(y)), -np.sum(y * y, axis=1)].astype(np.float32).T
    ones, sums = np.ones(len(y), np.float32), []
    for start in range(0, len(x), 16):
        block = left[start : start + 16] @ right
        sums.append(np.exp(np.maximum(block, -60, out=block), out=block) @ ones)
    return np.concatenate(sums)


def bias_table(n: int) -> str:
    rows = []
    for k in (2, 3, 5):
        for name, X, Y in shapes(n, k):
            Y = np.random.default_rng(0).permutation(Y)
            exact = prwkit.wasserstein(X, Y).value
            problem = prwkit.Problem.new(X, Y)
            evaluation, doubt = estimate(problem.unprojected())
            first = evaluation.cost + problem.shift @ problem.shift
            result = prwkit.prw(X, Y, k=k, exact=False)
            errors = [f"{each / exact - 1:+.1%}" for each in (first, result.value, minibatches(X, Y, NetworkSimplex()))]
            reported = "exact" if result.exact else errors[1]
            rows.append([str(k), name, f"{exact:.3g}", errors[0], f"{doubt / exact:.1%}", reported, errors[2]])
    return markdown(["k", "clouds", "exact", "first estimate", "its doubt", "reported", "minibatches"], rows)


def step_table(n: int) -> str:
    _, X, Y = next(shapes(n, 5))
    reg = clouds(X, Y).default_reg
    steps = {
        "quantisation, a whole solve": lambda: Quantized(reg=reg).solve(clouds(X, Y), tol=1e-2),
        f"minibatches of {BATCH}, a whole solve": lambda: minibatches(X, Y, Sinkhorn(reg=reg)),
        "blockwise Sinkhorn, half an iteration": lambda: blockwise_half_iteration(X, Y, reg),
    }
    return markdown([f"n = {n:,}, k = 5", "seconds"], [[name, f"{timed(step)[1]:.2f}"] for name, step in steps.items()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that the script runs")
    quick = parser.parse_args().quick
    print(step_table(2000 if quick else 100_000), flush=True)
    print(bias_table(200 if quick else 10_000))
