"""The power and level of `diagnose` beside MMD and a test by column, and the coverage of its interval."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from harness import markdown
from joblib import Parallel, delayed
from scipy import stats
from scipy.signal import lfilter
from scipy.spatial.distance import pdist, squareform

import prwkit
from prwkit._tools.statistics import whole_test
from prwkit._tools.statistics.scores import SHARES

PERMUTATIONS, ALPHA = 119, 0.05
Draw = Callable[[np.random.Generator], tuple[Any, ...]]


def gaussians(n: int, d: int, change: Callable[..., np.ndarray], turned: bool = True) -> Draw:
    """`change` gives the first column of Y from the old columns. A turn hides it among all of them."""

    def draw(rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        X, Y = rng.standard_normal((2, n, d))
        Y[:, 0], turn = change(Y, rng), np.linalg.qr(rng.standard_normal((d, d)))[0] if turned else np.eye(d)
        return X @ turn, Y @ turn

    return draw


def then(draw: Draw, both: Callable[[np.ndarray], np.ndarray]) -> Draw:
    return lambda rng: tuple(map(both, draw(rng)))


def factors(rng: np.random.Generator, along: int, shift: float) -> tuple[np.ndarray, ...]:
    """Sixty columns whose variances along their principal axes fall, as those of embeddings do."""
    X, Y = rng.standard_normal((2, 150, 60)) / np.arange(1, 61) ** 0.8
    Y[:, along] += shift / (along + 1) ** 0.8
    turn = np.linalg.qr(rng.standard_normal((60, 60)))[0]
    return X @ turn, Y @ turn


def clusters(rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    centres = rng.standard_normal((60, 10))
    return tuple(centres[rng.integers(count, size=150)] + 0.2 * rng.standard_normal((150, 10)) for count in (60, 48))


ALTERNATIVES: dict[str, Draw] = {
    "a direction is shifted by 0.5": gaussians(200, 40, lambda Y, rng: Y[:, 0] + 0.5),
    "the widest direction is shifted": lambda rng: factors(rng, 0, 0.35),
    "a narrow direction is shifted": lambda rng: factors(rng, 15, 0.8),
    "a direction is 1.8 times as wide": gaussians(200, 40, lambda Y, rng: 1.8 * Y[:, 0]),
    "a direction has two modes": gaussians(
        500, 16, lambda Y, rng: 0.95 * np.sign(Y[:, 0]) + 0.312 * rng.standard_normal(500)
    ),
    "all directions are 5% narrower": lambda rng: tuple(rng.standard_normal((2, 150, 40)) * [[[1]], [[0.95]]]),
    "a fifth of 60 clusters is lost": clusters,
    "one of 150 columns is shifted": gaussians(150, 150, lambda Y, rng: Y[:, 0] + 0.55, False),
    "the column of the smallest unit is shifted": then(
        gaussians(150, 8, lambda Y, rng: Y[:, 0] + 0.5, False), lambda Z: Z * np.geomspace(1, 1e6, 8)
    ),
    "two skewed columns move together": then(
        gaussians(150, 12, lambda Y, rng: 0.8 * Y[:, 0] + 0.6 * Y[:, 1], False), lambda Z: np.exp(1.5 * Z)
    ),
}


def patients(rng: np.random.Generator, *sizes: np.ndarray) -> tuple[Any, ...]:
    groups = [np.repeat(np.arange(len(each)), each) for each in sizes]
    X, Y = (rng.standard_normal((g[-1] + 1, 4))[g] + 0.5 * rng.standard_normal((len(g), 4)) for g in groups)
    return X, Y, {"groups": groups}


def subjects(rng: np.random.Generator, n: int, shift: float = 0.0, correlation: float = 0.8) -> tuple[Any, ...]:
    """Each before and after, with 8 columns of variance 1."""
    X, Y = correlation**0.5 * rng.standard_normal((n, 8)) + (1 - correlation) ** 0.5 * rng.standard_normal((2, n, 8))
    return X, Y + shift * np.eye(8)[0], {"paired": True}


def census(rng: np.random.Generator, n: int) -> pd.DataFrame:
    table = pd.DataFrame(
        {"age": rng.gamma(8, 5, n), "job": rng.zipf(2, n).clip(max=12).astype(str).astype(object) + "th"}
    )
    return table.mask(rng.random(table.shape) < 0.1)


def sales(rng: np.random.Generator, n: int) -> pd.DataFrame:
    debt = rng.exponential(30, n).round() * (rng.random(n) < 0.5)
    return pd.DataFrame({"age": rng.integers(18, 70, n), "debt": debt, "shop": pd.Categorical(rng.zipf(1.3, n) % 200)})


NULLS: dict[str, Draw] = {
    "Gaussian": lambda rng: (*rng.standard_normal((2, 50, 10)), {}),
    "ties and a constant column": lambda rng: (*rng.poisson([0.5, 0.5, 0.05, 0], (2, 50, 4)), {}),
    "Cauchy tails": lambda rng: (*rng.standard_cauchy((2, 50, 10)), {}),
    "15 against 120 skewed rows": lambda rng: (rng.lognormal(size=(15, 10)), rng.lognormal(size=(120, 10)), {}),
    "100 columns and 20 rows": lambda rng: (*rng.standard_normal((2, 20, 100)), {}),
    "AR(0.8) series of 500, block=50": lambda rng: (
        *lfilter([1], [1, -0.8], rng.standard_normal((2, 500, 3)), axis=1),
        {"block": 50},
    ),
    "the same, not declared": lambda rng: (*lfilter([1], [1, -0.8], rng.standard_normal((2, 500, 3)), axis=1), {}),
    "AR(0.3) series of 300, not declared": lambda rng: (
        *lfilter([1], [1, -0.3], rng.standard_normal((2, 300, 3)), axis=1),
        {},
    ),
    "AR(0.95) series of 300, not declared": lambda rng: (
        *lfilter([1], [1, -0.95], rng.standard_normal((2, 300, 3)), axis=1),
        {},
    ),
    "a join with one column of its own, not declared": lambda rng: (
        *(np.c_[rng.permutation(rng.standard_normal((40, 4)).repeat(5, axis=0)), rng.random(200)] for _ in "XY"),
        {},
    ),
    "groups of 1 to 8 rows": lambda rng: patients(rng, *rng.integers(1, 9, (2, 20))),
    "groups of 10 against single rows": lambda rng: patients(rng, np.full(12, 10), np.full(100, 1)),
    "the same groups, not declared": lambda rng: (*patients(rng, np.full(12, 10), np.full(100, 1))[:2], {}),
    "50 pairs, paired=True": lambda rng: subjects(rng, 50),
    "each row three times": lambda rng: (*np.repeat(rng.standard_normal((2, 50, 5)), 3, axis=1), {}),
    "a category and gaps": lambda rng: (census(rng, 40), census(rng, 90), {"missing": "feature"}),
    "common values and rare levels": lambda rng: (sales(rng, 60), sales(rng, 140), {}),
    "five levels, float64 against float32": lambda rng: (
        rng.integers(0, 5, (300, 4)) / 10,
        np.float32(rng.integers(0, 5, (300, 4)) / 10),
        {},
    ),
}


def moved(draw: Callable[..., np.ndarray], n: int, m: int, d: int, shift: float, **options: Any) -> tuple[Draw, float]:
    """Any law is at the squared length of a shift from its shifted self."""
    return lambda rng: (draw(rng, (n, d)), draw(rng, (m, d)) + shift * np.eye(d)[0], options), shift**2


def stretched(draw: Callable[..., np.ndarray], variance: float, k: int = 1) -> tuple[Draw, float]:
    """Doubling k independent columns of mean 0 costs their variances."""
    return lambda rng: (
        draw(rng, (400, 8)),
        draw(rng, (400, 8)) * np.where(np.arange(8) < k, 2, 1),
        {"k": k},
    ), k * variance


def cost_of_rare_rows() -> float:
    """Between a Gaussian and the same with 1 row in 500 moved by 30, by their quantiles."""
    levels = (np.arange(10**6) + 0.5) / 10**6
    mixture = np.r_[stats.norm.ppf(levels[:998_000] / 0.998), 30 + stats.norm.ppf(levels[:2000] / 0.002)]
    return float(np.mean((stats.norm.ppf(levels) - np.sort(mixture)) ** 2))


NORMAL = np.random.Generator.standard_normal
LAWS = {
    "one Gaussian, n = 500, d = 32": moved(NORMAL, 500, 500, 32, 0),
    "shifted Gaussian, n = 500, d = 32": moved(NORMAL, 500, 500, 32, 0.5),
    "shifted Gaussian, n = 2,000, d = 8": moved(NORMAL, 2000, 2000, 8, 0.5),
    "60 against 600 rows": moved(NORMAL, 60, 600, 8, 1),
    "n = 150, d = 150": moved(NORMAL, 150, 150, 150, 1),
    "n = 150, d = 150, max_features=2": moved(NORMAL, 150, 150, 150, 1, max_features=2),
    "two columns stretched, k = 2": stretched(NORMAL, 1, 2),
    "exponential, stretched": stretched(lambda rng, shape: rng.exponential(size=shape) - 1, 1),
    "Student t₅, stretched": stretched(lambda rng, shape: rng.standard_t(5, shape), 5 / 3),
    "Student t₂.₅, stretched": stretched(lambda rng, shape: rng.standard_t(2.5, shape), 5),
    "shifted counts": moved(lambda rng, shape: rng.poisson(1, shape), 300, 300, 4, 1),
    "shifted groups of 5 rows": (
        lambda rng: (lambda X, Y, how: (X, Y + np.eye(4)[0], how))(*patients(rng, *np.full((2, 60), 5))),
        1,
    ),
    "100 shifted pairs, paired=True": (lambda rng: subjects(rng, 100, 0.5), 0.25),
    "1 row in 500 moved by 30, n = 200": (
        lambda rng: (NORMAL(rng, (200, 1)), NORMAL(rng, (200, 1)) + 30 * (rng.random((200, 1)) < 0.002), {}),
        cost_of_rare_rows(),
    ),
}


def mmd_pvalue(X: np.ndarray, Y: np.ndarray, rng: np.random.Generator) -> float:
    """With a Gaussian kernel of the median width."""
    distances = pdist(np.vstack([X, Y]))
    kernel = np.exp(-(squareform(distances) ** 2) / (2 * np.median(distances) ** 2))
    signs = np.where(np.arange(len(kernel)) < len(X), 1 / len(X), -1 / len(Y))
    labels = np.array([signs, *(rng.permutation(signs) for _ in range(PERMUTATIONS))])
    statistics = np.sum(labels @ kernel * labels, axis=1)
    return float(np.mean(statistics >= statistics[0]))


def pvalues(name: str, trial: int) -> list[float]:
    """Ours, the two rivals', and then ours without each score in turn."""
    rng = np.random.default_rng([1, trial])
    X, Y = ALTERNATIVES[name](rng)
    seen, score_all = [], whole_test._score_all
    with mock.patch.object(whole_test, "_score_all", lambda *given: seen.append(score_all(*given)) or seen[0]):
        ours = prwkit.diagnose(X, Y, n_permutations=PERMUTATIONS, seed=rng).pvalue
    evidence = np.array([np.log(share) - whole_test._log_pvalues(seen[0][score]) for score, share in SHARES.items()])
    fewer = (np.logaddexp.reduce(np.delete(evidence, place, axis=0)) for place in range(len(SHARES)))
    by_column = X.shape[1] * stats.ks_2samp(X, Y, method="asymp").pvalue.min()
    return [ours, mmd_pvalue(X, Y, rng), by_column, *(np.mean(each >= each[0]) for each in fewer)]


def rejects_a_true_null(name: str, trial: int) -> bool:
    rng = np.random.default_rng([2, trial])
    X, Y, options = NULLS[name](rng)
    return prwkit.diagnose(X, Y, n_permutations=39, seed=rng, **options).pvalue <= ALPHA


def interval(name: str, trial: int) -> tuple[float, ...]:
    """Its ends, its seconds, and those of one solve."""
    rng = np.random.default_rng([3, trial])
    X, Y, options = LAWS[name][0](rng)
    report, began = prwkit.diagnose(X, Y, n_permutations=39, seed=rng, **options), time.perf_counter()
    ends, between = report.interval, time.perf_counter()
    prwkit.prw(X, Y, k=options.get("k", 1), max_features=options.get("max_features"))
    return *ends, between - began, time.perf_counter() - between


def trials_of(function: Callable[[Any, int], Any], name: Any, count: int) -> np.ndarray:
    return np.array(Parallel(1 if count == 1 else -1)(delayed(function)(name, trial) for trial in range(count)))


def power_table(trials: int) -> str:
    rows = []
    for name in ALTERNATIVES:
        ours, mmd, by_column, *fewer = np.mean(trials_of(pvalues, name, trials) <= ALPHA, axis=0)
        needed = f"{list(SHARES)[np.argmin(fewer)]} ({min(fewer):.2f})" if min(fewer) < ours else ""
        rows.append([name, f"{ours:.2f}", f"{mmd:.2f}", f"{by_column:.2f}", needed])
    return markdown(["difference", "diagnose", "MMD", "by column", "the score most missed"], rows)


def with_and_without_pairs(correlation: Any, trial: int) -> list[float]:
    X, Y, _ = subjects(np.random.default_rng([4, trial]), 50, 0.35, correlation)
    return [prwkit.diagnose(X, Y, paired=paired, n_permutations=PERMUTATIONS).pvalue for paired in (True, False)]


def pairs_table(trials: int) -> str:
    rows = []
    for correlation in (0.0, 0.5, 0.8, 0.95):
        powers = np.mean(trials_of(with_and_without_pairs, correlation, trials) <= ALPHA, axis=0)
        rows.append([f"{correlation:g}", *(f"{power:.2f}" for power in powers)])
    return markdown(["correlation of before and after", "paired=True", "paired=False"], rows)


def coverage_table(trials: int) -> str:
    rows = []
    for name, (_, truth) in LAWS.items():
        low, high, ours, one = trials_of(interval, name, trials).T
        covered, cost = np.mean((low <= truth) & (truth <= high)), np.median(ours / one)
        rows.append([name, f"{truth:.3g}", f"{low.mean():.2f} to {high.mean():.2f}", f"{covered:.2f}", f"{cost:.1f}"])
    return markdown(["laws", "truth", "mean interval", "covered", "time in solves"], rows)


def narrow_directions(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Along a narrow direction the noise costs (√1.0001 − 0.01)² = 0.98."""
    X, Y = rng.standard_normal((2, n, 60)) * np.r_[np.full(12, 6.0), np.full(48, 0.01)]
    return X, Y + rng.standard_normal(Y.shape)


def changed(change: Callable[[np.ndarray], np.ndarray], draw: Any = NORMAL) -> Callable[..., tuple[np.ndarray, ...]]:
    return lambda rng, n: (draw(rng, (n, 32)), change(draw(rng, (n, 32))))


DOUBLED = np.r_[2, np.ones(31)]
HELD_OUT = {
    "one law (0)": (changed(lambda Y: Y), (25, 100, 400, 1600)),
    "a shift (1)": (changed(lambda Y: Y + 32**-0.5), (25, 100, 400, 1600)),
    "one column twice as wide (1)": (changed(lambda Y: Y * DOUBLED), (25, 100, 400, 1600)),
    "the same, skewed (1)": (
        changed(lambda Y: Y * DOUBLED, lambda rng, shape: rng.exponential(size=shape) - 1),
        (400,),
    ),
    "noise in narrow directions (0.98)": (narrow_directions, (200,)),
}


def held_out_row(name: str, n: int, trials: int) -> list[str]:
    found = []
    for trial in range(trials):
        X, Y = HELD_OUT[name][0](np.random.default_rng([5, trial]), n)
        start = time.perf_counter()
        value = prwkit.prw(X, Y, k=1).value
        middle = time.perf_counter()
        held_out, error = prwkit.held_out_value(X, Y, seed=trial, return_error=True)
        found.append([value, held_out, error, (time.perf_counter() - middle) / (middle - start)])
    values, held_outs, errors, times = np.array(found).T
    within = np.mean(np.abs(held_outs - held_outs.mean()) <= 2 * errors)
    figures = held_outs.std(), np.mean(errors**2) ** 0.5
    cells = [f"{values.mean():.2f}", f"{held_outs.mean():.2f}", *(f"{each:.3f}" for each in figures), f"{within:.2f}"]
    return [name, f"{n:,}", *cells, f"{np.median(times):.1f}"]


def held_out_table(quick: bool) -> str:
    cases = [(name, n) for name, (_, sizes) in HELD_OUT.items() for n in sizes[: 1 if quick else None]]
    header = ["laws (true value)", "n", "`prw`", "held out", "its deviation", "standard error", "within two", "time"]
    return markdown(header, [held_out_row(name, n, 1 if quick else 60) for name, n in cases])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one trial each, to check that the script runs")
    quick = parser.parse_args().quick
    print(held_out_table(quick), flush=True)
    print(power_table(1 if quick else 100), flush=True)
    levels = [[name, f"{trials_of(rejects_a_true_null, name, 1 if quick else 500).mean():.3f}"] for name in NULLS]
    print(markdown(["one law", "share rejected"], levels), flush=True)
    print(pairs_table(1 if quick else 100), flush=True)
    print(coverage_table(1 if quick else 60), flush=True)
    for n, d in [(300, 384), (100_000, 40)][: 0 if quick else None]:
        began = time.perf_counter()
        prwkit.diagnose(*np.random.default_rng(0).standard_normal((2, n, d)))
        print(f"n = {n:,}, d = {d}, 499 relabellings: {time.perf_counter() - began:.1f} s")
