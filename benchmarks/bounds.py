"""How often the bracket proves the answer, what `srw` and the bounds take, and their constants."""

from __future__ import annotations

import argparse
import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from harness import markdown
from sklearn.datasets import load_breast_cancer, load_digits, load_wine

import prwkit
from prwkit._distances.bracket import bounds, relaxation

Pair = tuple[np.ndarray, np.ndarray]

# A constant of `relaxation.py` or `bounds.py`, the value that takes its effect away, and a pair that shows it.
WITHOUT = [
    ("_NEW_DIRECTIONS", 1, "halves of a wide sample"),
    ("_STEPS", 3, "halves of a wide sample"),
    ("_FIRST_REG", 0.01, "one Gaussian"),
    ("_ROUNDING_SHARE", 1e-4, "one Gaussian"),
    ("_STALLED", 9.0, "a copy with 20 new rows"),
    ("_SHARES_OF_IDENTITY", (), "a jittered copy"),
]
OF_THE_BOUND = [("_QUICK_GAP", 0.005, "pixels 3 and 8"), ("_WORK_PER_POINT", 2e5, "5,000 points")]
OF_THE_BOUND += [("_QUICK_SAMPLE", 4000, "30,000 points")]


def class_pairs(points: np.ndarray, labels: np.ndarray) -> list[Pair]:
    return list(itertools.combinations([points[labels == each].astype(float) for each in np.unique(labels)], 2))


def families(folder: Path | None) -> Iterator[tuple[str, list[Pair]]]:
    yield "pixels of digits", class_pairs(*load_digits(return_X_y=True))
    tables = (load(return_X_y=True) for load in (load_wine, load_breast_cancer))
    yield "wines and tumours, standardized", [pair for X, y in tables for pair in class_pairs(X / X.std(axis=0), y)]
    for path in sorted(folder.glob("*.npz")) if folder else []:
        with np.load(path) as stored:
            if {"X", "label"} <= set(stored):
                yield path.stem, class_pairs(stored["X"], stored["label"])
            elif "d0" in stored:
                yield path.stem, list(itertools.combinations([each.astype(float) for each in stored.values()], 2))
    yield "two samples of one Gaussian", [tuple(each) for each in np.random.default_rng(0).normal(size=(5, 2, 300, 20))]


def proof_row(name: str, pairs: list[Pair], k: int) -> list[str]:
    """The share of the pairs whose bracket is within so much of the value, by default and after `tighten`."""
    results = [prwkit.prw(*pair, k=k) for pair in pairs]
    row = [name, f"{k}", f"{len(pairs)}"]
    for bracketed in (results, [result.tighten() for result in results]):
        excess = np.array([result.upper_bound / result.value - 1 for result in bracketed])
        row += [f"{np.median(excess):.1%}", f"{np.mean(excess <= 0.05):.0%}"]
    return row


def pair_of(name: str) -> Pair:
    rng = np.random.default_rng(0)
    if name == "pixels 3 and 8":
        pixels, digit = load_digits(return_X_y=True)
        return pixels[digit == 3], pixels[digit == 8]
    if name.endswith("points"):
        X, Y = rng.standard_normal((2, int(name.split()[0].replace(",", "")), 10))
        return X, Y * np.r_[1.5, 1.5, np.ones(8)]
    if name == "halves of a wide sample":
        return tuple(rng.standard_normal((2, 100, 200)) * np.arange(1, 201) ** -0.5)
    X, Y = rng.standard_normal((2, 300, 20))
    return {
        "one Gaussian": (X, Y),
        "heavy tails": tuple(rng.standard_t(3, (2, 300, 20))),
        "a jittered copy": (X, X + 0.01 * Y),
        "a copy, jittered by 0.2": (X, X + 0.2 * Y),
        "a copy with 20 new rows": (X, np.r_[X[20:], Y[:20]]),
    }[name]


RELAXED = ["pixels 3 and 8", "halves of a wide sample", "one Gaussian", "heavy tails", "a jittered copy"]
RELAXED += ["a copy, jittered by 0.2", "a copy with 20 new rows"]


def clocked(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def gap_of_srw(name: str) -> tuple[float, float]:
    result, seconds = clocked(lambda: prwkit.srw(*pair_of(name)))
    return result.gap / result.value, seconds


def default_bound(name: str) -> tuple[float, float]:
    result = prwkit.prw(*pair_of(name))
    return clocked(lambda: result.upper_bound / result.value - 1)


def constants_table(module: Any, cases: list[Any], measure: Callable[[str], tuple[float, float]], what: str) -> str:
    rows = []
    for constant, value, name in cases:
        usual = measure(name)
        with mock.patch.object(module, constant, value):
            changed = measure(name)
        setting = f"{value:g}" if isinstance(value, float) else f"{value}"
        rows.append(
            [f"`{constant}`", setting, name, f"{usual[0]:.1%}", f"{changed[0]:.1%}", f"{changed[1] / usual[1]:.2f}"]
        )
    return markdown(["constant", "changed to", "pair", what, "once changed", "time"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few rows, to check that the script runs")
    parser.add_argument("--data", type=Path, help="a folder of .npz files, with X and label, or with d0, d1, ...")
    options = parser.parse_args()
    warnings.simplefilter("ignore", prwkit.ConvergenceWarning)
    prwkit.srw(*prwkit.datasets.fragmented_hypercube(400))  # imports are not timed

    some = slice(1 if options.quick else None)
    rows = [proof_row(name, pairs[some], k) for name, pairs in list(families(options.data))[some] for k in (1, 2)]
    header = ["classes of", "k", "pairs", "median width", "within 5%", "after `tighten`", "within 5%"]
    print(markdown(header, rows), flush=True)
    gaps = {name: gap_of_srw(name) for name in RELAXED[some]}
    rows = [[name, f"{gap:.1%}", f"{seconds:.2f}"] for name, (gap, seconds) in gaps.items()]
    print(markdown(["pair", "gap of `srw`", "seconds"], rows), flush=True)
    print(constants_table(relaxation, WITHOUT[some], gap_of_srw, "gap"), flush=True)
    print(constants_table(bounds, OF_THE_BOUND[some], default_bound, "width"))
