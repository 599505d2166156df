"""`maximize` in the time of exact solves, and what it loses without each of its constants."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import ot
from harness import markdown, referee, timed

import prwkit
from prwkit._distances import cost_schedule, samples
from prwkit.costs import Partial, Power
from prwkit.datasets import fragmented_hypercube

# A module, its constant, the value that takes its effect away, and a problem that shows it.
WITHOUT = [
    (samples, "_FIRST_SIZE", 600, "Power(1)"),
    (cost_schedule, "_LEAST_RISE", 1e-6, "Power(1)"),
    (cost_schedule, "_NEGLIGIBLE_PREDICTED_GAIN", 0.0, "Power(1)"),
]


class OwnCost(prwkit.Cost):
    """It says nothing about its rows, and keeps no warm start."""

    def evaluate(self, x: Any, y: Any, a: Any, b: Any) -> Any:
        return Power(1).evaluate(x, y, a, b)


def problems(n: int) -> dict[str, tuple[np.ndarray, np.ndarray, prwkit.Cost]]:
    rng = np.random.default_rng(1)
    X, Y = fragmented_hypercube(n, 30)
    wild = X.copy()
    wild[: n // 20] = 30 * rng.standard_normal((n // 20, 30))
    return {
        "Power(1)": (X, Y, Power(1)),
        "Power(3)": (X, Y, Power(3)),
        "Partial(0.9), 5% outliers": (wild, Y, Partial(0.9)),
        "Power(1) as a caller's own cost": (X, Y, OwnCost()),
        "Power(1), one Gaussian": (*rng.standard_normal((2, n, 30)), Power(1)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small clouds, to check that the script runs")
    n = 20 if parser.parse_args().quick else 1000
    cases = problems(n)
    calls = {name: partial(prwkit.maximize, X, Y, cost=cost) for name, (X, Y, cost) in cases.items()}
    prwkit.maximize(*fragmented_hypercube(20))  # imports are not timed
    usual = {name: timed(call, 3) for name, call in calls.items()}

    rows = []
    for name, (X, Y, cost) in cases.items():
        best, seconds = usual[name]
        _, one_solve = timed(partial(referee, cases["Power(1)"][0], Y, np.eye(30, 2)))
        planted = cost.evaluate(X[:, :2], Y[:, :2], ot.unif(n), ot.unif(n))[0]
        share = "" if "Gaussian" in name else f"{best.value / planted:.1%}"
        rows.append([name, share, f"{seconds:.2f}", f"{seconds / one_solve:.0f}"])
    print(markdown(["cost", "of the planted value", "seconds", "in exact solves"], rows), flush=True)

    rows = []
    for module, constant, value, name in WITHOUT:
        with mock.patch.object(module, constant, value):
            best, seconds = timed(calls[name], 3)
        ratios = f"{best.value / usual[name][0].value:.2%}", f"{seconds / usual[name][1]:.2f}"
        rows.append([f"`{constant}`", f"{value}", name, *ratios])
    print(markdown(["constant", "changed to", "cost", "value", "time"], rows))
