"""The level and the power of the two-sample test, beside the split test, Gaussian-kernel MMD and the energy test."""

from __future__ import annotations

import argparse
import time

import numpy as np
from harness import markdown
from joblib import Parallel, delayed
from scipy.spatial.distance import pdist, squareform

import prwkit

PERMUTATIONS, ALPHA = 199, 0.05
ALTERNATIVES = {
    "shifted by 0.5": (200, 40),
    "1.8 times as wide": (200, 40),
    "5% of the points moved by 7": (200, 40),
    "two modes, same variance": (500, 16),
    "correlation 0.6 with another": (200, 40),
}
NULLS = {
    "Gaussian": lambda rng: (rng.standard_normal((50, 10)), rng.standard_normal((50, 10))),
    "ties": lambda rng: (rng.poisson(0.5, (50, 4)), rng.poisson(0.5, (50, 4))),
    "Cauchy tails": lambda rng: (rng.standard_cauchy((50, 10)), rng.standard_cauchy((50, 10))),
    "15 against 120 points": lambda rng: (rng.lognormal(size=(15, 10)), rng.lognormal(size=(120, 10))),
    "d = 100 > n = 20": lambda rng: (rng.standard_normal((20, 100)), rng.standard_normal((20, 100))),
}


def samples(name: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    n, d = ALTERNATIVES[name]
    X, Y = rng.standard_normal((2, n, d))
    changes = [
        Y[:, 0] + 0.5,
        1.8 * Y[:, 0],
        Y[:, 0] + 7 * (rng.random(n) < 0.05),
        0.95 * rng.choice([-1, 1], n) + (1 - 0.95**2) ** 0.5 * Y[:, 0],
        0.8 * Y[:, 0] + 0.6 * Y[:, 1],
    ]
    Y[:, 0] = changes[list(ALTERNATIVES).index(name)]
    return X, Y


def kernel_pvalue(kernel: np.ndarray, n: int, rng: np.random.Generator) -> float:
    signs = np.where(np.arange(len(kernel)) < n, 1 / n, -1 / (len(kernel) - n))
    labels = np.array([signs, *(rng.permutation(signs) for _ in range(PERMUTATIONS))])
    statistics = np.sum(labels @ kernel * labels, axis=1)
    return float(np.mean(statistics >= statistics[0]))


def rejections(name: str, trial: int) -> list[bool]:
    X, Y = samples(name, rng := np.random.default_rng([1, trial]))
    distances = squareform(condensed := pdist(np.vstack([X, Y])))
    kernels = np.exp(-(distances**2) / (2 * np.median(condensed) ** 2)), -distances
    ours = (
        prwkit.two_sample_test(X, Y, k=1, n_permutations=PERMUTATIONS, seed=rng, split=split) for split in (False, True)
    )
    return [
        p <= ALPHA for p in (*(test.pvalue for test in ours), *(kernel_pvalue(each, len(X), rng) for each in kernels))
    ]


def rejects_a_true_null(name: str, trial: int) -> bool:
    rng = np.random.default_rng([2, trial])
    return prwkit.two_sample_test(*NULLS[name](rng), k=1, n_permutations=39, seed=rng, split=False).pvalue <= ALPHA


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few trials, to check that the script runs")
    trials = 1 if (quick := parser.parse_args().quick) else 200
    rows = []
    for name, (n, d) in ALTERNATIVES.items():
        runs = Parallel(-1)(delayed(rejections)(name, trial) for trial in range(trials))
        rows.append([name, f"{n}, {d}", *(f"{power:.2f}" for power in np.mean(runs, axis=0))])
    print(markdown(["one direction is", "n, d", "split=False", "split=True, k = 1", "MMD", "energy"], rows), flush=True)
    levels = [
        np.mean(Parallel(-1)(delayed(rejects_a_true_null)(name, trial) for trial in range(5 * trials)))
        for name in NULLS
    ]
    print(markdown(["one law", *NULLS], [[f"level in {5 * trials} trials", *(f"{level:.3f}" for level in levels)]]))
    n, began = 1000 if quick else 100_000, time.perf_counter()
    prwkit.two_sample_test(*np.random.default_rng(0).standard_normal((2, n, 40)), split=False)
    print(f"n = {n:,}, d = 40, 499 permutations: {time.perf_counter() - began:.0f} s")
