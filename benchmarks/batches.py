"""Batches at k = 1, beside a loop of prw and POT's random directions, and their constants."""

from __future__ import annotations

import argparse
import subprocess
import sys
import warnings
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import ot
import torch
from harness import markdown, timed

import prwkit
from prwkit._distances import many_pairs
from prwkit._distances.batch import chunks, peaks
from prwkit._tools.loss import looped
from prwkit.initializers import _contrasts, _varied
from prwkit.methods import Tuning

# The batch, the points and the dimensions.
SHAPES = {"shapes": (64, 2048, 3), "latents": (64, 256, 16), "two modes": (32, 600, 12), "close": (32, 1000, 8)}
SHAPES |= {"two modes, wide": (16, 1000, 30), "three modes": (16, 1500, 16), "copies": (32, 200, 100)}
SHAPES |= {"one wider direction": (32, 2000, 256)}
# A module, its constant, the value that takes its effect away, and a batch that shows it.
WITHOUT = [
    (_varied, "_POWER_ITERATIONS", 0, "one wider direction"),
    (_varied, "_PURSUIT_ITERATIONS", 0, "two modes"),
    (_varied, "_MOST_PURSUIT_LINES", 4, "two modes, wide"),
    (_contrasts, "_LEANING_STEPS", 0, "two modes, wide"),
    (peaks, "_PROBES", 1, "copies"),
    (chunks, "_HOST_ENTRIES", 2**30, "shapes"),
    (Tuning, "few_points", 0, "latents"),
]
MEMORY = """
import torch, prwkit
def megabytes(name):
    return next(int(line.split()[1]) / 1000 for line in open("/proc/self/status") if line.startswith(name))
X, Y = torch.randn(2, {batch}, 2048, 3)
before = megabytes("VmRSS")
prwkit.prw_loss(X.requires_grad_(), Y, k=1).sum().backward()
print(megabytes("VmHWM") - before)
"""


def batch_of(kind: str, size: int | None = None) -> tuple[torch.Tensor, torch.Tensor]:
    rng = np.random.default_rng(0)
    batch, n, d = SHAPES[kind]
    X, Y = rng.standard_normal((2, size or batch, n, d))
    if kind == "shapes":  # a sphere against a sheared box
        X /= np.linalg.norm(X, axis=2, keepdims=True)
        Y = rng.uniform(-1, 1, Y.shape) @ (np.eye(d) + 0.3 * rng.standard_normal((len(Y), d, d)))
    elif kind == "latents":
        Y = np.tanh(Y @ rng.standard_normal((len(Y), d, d)) / 2)
    elif kind == "copies":  # that have moved in a plane
        Y = X + 0.003 * Y[..., :2] @ np.linalg.qr(rng.standard_normal((len(Y), d, 2)))[0].swapaxes(1, 2)
    elif kind == "one wider direction":
        Y[..., 0] *= 1.5
        Y = Y @ np.linalg.qr(rng.standard_normal((len(Y), d, d)))[0]
    elif "modes" in kind:
        modes, width = ([-1.68, 0, 0, 0, 0, 1.68], 0.243) if kind == "three modes" else ([-0.95, 0.95], 0.31)
        Y[..., 0] = rng.choice(modes, Y.shape[:2]) + width * Y[..., 0]
        Y = Y @ np.linalg.qr(rng.standard_normal((len(Y), d, d)))[0]
    return torch.tensor(X).float(), torch.tensor(Y).float()


def by_pot(X: torch.Tensor, Y: torch.Tensor) -> torch.Tensor:
    return torch.stack([ot.max_sliced_wasserstein_distance(x, y, seed=0) ** 2 for x, y in zip(X, Y, strict=True)])


def by_loop(X: torch.Tensor, Y: torch.Tensor) -> torch.Tensor:
    return torch.tensor([prwkit.prw(x, y, k=1).value for x, y in zip(X, Y, strict=True)])


def quality_table(size: int | None) -> str:
    rows = []
    for kind in SHAPES:
        X, Y = batch_of(kind, size)
        looped, loop_seconds = timed(partial(by_loop, X, Y))
        row = [f"{kind}, {' × '.join(map(str, X.shape))}", f"{loop_seconds:.1f}"]
        for function in (partial(prwkit.prw_loss, k=1), by_pot):
            values, seconds = timed(partial(function, X, Y))
            row += [f"{seconds:.2f}", f"{(values / looped).mean():.1%}, {(values / looped).min():.1%}"]
        rows.append(row)
    return markdown(["batch", "loop, s", "batch, s", "its value: mean, worst", "POT, s", "its value"], rows)


def training_step_table(size: int | None) -> str:
    X, Y = batch_of("shapes", size)
    X.requires_grad_()
    warm_start = prwkit.WarmStart(steps=1)
    prwkit.prw_loss(X, Y, k=1, warm_start=warm_start)
    _, ours = timed(lambda: prwkit.prw_loss(X, Y, k=1, warm_start=warm_start).sum().backward())
    _, theirs = timed(lambda: by_pot(X, Y).sum().backward(), 5)
    command = [sys.executable, "-c", MEMORY.format(batch=size or 256)]
    megabytes = float(subprocess.check_output(command)) if sys.platform == "linux" else np.nan
    header = ["warm step, ms", "POT, ms", "ratio", "MB beyond the input, full search"]
    return markdown(
        header, [[f"{1000 * ours:.0f}", f"{1000 * theirs:.0f}", f"{ours / theirs:.3f}", f"{megabytes:.0f}"]]
    )


def matrix_table(size: int | None) -> str:
    clouds = list(batch_of("latents", size or 40)[1].double().numpy())
    calls = {
        f"pairwise, {len(clouds)} clouds of 256 × 16": lambda: prwkit.pairwise(clouds, k=1, squared=True),
        "noise_floor, two of them": lambda: prwkit.noise_floor(*clouds[:2], k=1, n_permutations=size or 99).null,
    }
    rows = []
    for name, call in calls.items():
        together, seconds = timed(call)
        with mock.patch.object(many_pairs, "_FEWEST_PAIRS", 10**9):
            singly, single_seconds = timed(call)
        shares = together[singly > 0] / singly[singly > 0]
        rows.append([name, f"{seconds:.1f}", f"{single_seconds:.1f}", f"{shares.mean():.1%}, {shares.min():.1%}"])
    return markdown(["call", "as a batch, s", "pair by pair, s", "value: mean, worst"], rows)


def constants_table(cases: list[Any], size: int | None) -> str:
    rows = []
    for module, constant, value, kind in cases:
        call = partial(prwkit.prw_loss, *batch_of(kind, size), k=1)
        usual, usual_seconds = timed(call)
        if module is Tuning:
            values, seconds = timed(partial(call, method=prwkit.Search(tuning=Tuning(**{constant: value}))))
        else:
            with mock.patch.object(module, constant, value):
                values, seconds = timed(call)
        shares = f"{(values / usual).mean():.2%}, {(values / usual).min():.1%}"
        rows.append([f"`{constant}`", f"{value}", kind, shares, f"{seconds / usual_seconds:.2f}"])
    return markdown(["constant", "changed to", "batch", "value: mean, worst", "time"], rows)


def threads_table(sizes: list[int]) -> str:
    rows = []
    for n in sizes:
        X, Y = torch.randn(2, 4, n, 8, generator=torch.Generator().manual_seed(0))
        seconds = []
        for threshold in (0, 10**12):
            with mock.patch.object(looped, "_THREADS_FROM", threshold):
                seconds.append(timed(partial(prwkit.prw_loss, X, 2 * Y, k=2), 3)[1])
        rows.append([f"{n:,}", f"{seconds[0] / seconds[1]:.2f}"])
    return markdown(["points, k = 2", "time on threads / in turn"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny batches, to check that the script runs")
    quick = parser.parse_args().quick
    size = 2 if quick else None
    warnings.simplefilter("ignore", prwkit.ConvergenceWarning)
    by_loop(*batch_of("latents", 1))  # imports are not timed
    for table in (quality_table, training_step_table, matrix_table):
        print(table(size), flush=True)
    print(constants_table(WITHOUT, size), flush=True)
    print(threads_table([20] if quick else [100, 400, 1600, 6400]))
