"""Trains a small generator, and times prw_loss beside POT's full Wasserstein loss on the same batches."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable

import numpy as np
import ot
import torch
from harness import markdown

import prwkit

D = 20


def real_points(count: int) -> torch.Tensor:
    """A ring in 2 of the dimensions, with a little noise in all."""
    angles = 2 * torch.pi * torch.rand(count)
    points = 0.05 * torch.randn(count, D)
    points[:, :2] += torch.stack([3 + 2 * angles.cos(), 2 * angles.sin()], dim=1)
    return points


def train(k: int, steps: int | None, batch: int, rounds: int) -> tuple[float, float, float]:
    """The mean seconds of a call, ours and POT's, and the squared Wasserstein distance from the model to its target."""
    torch.manual_seed(0)
    generator = torch.nn.Sequential(torch.nn.Linear(4, 64), torch.nn.Tanh(), torch.nn.Linear(64, D))
    optimizer = torch.optim.Adam(generator.parameters(), lr=1e-2)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, rounds)
    warm_start, ours, theirs, even = prwkit.WarmStart(steps=steps), 0.0, 0.0, torch.full((batch,), 1 / batch)
    for _ in range(rounds):
        fake, real, began = generator(torch.randn(batch, 4)), real_points(batch), time.perf_counter()
        loss = prwkit.prw_loss(fake, real, k=k, warm_start=warm_start)
        between = time.perf_counter()
        ot.emd2(even, even, ot.dist(fake, real), numItermax=10**8)
        ours, theirs = ours + between - began, theirs + time.perf_counter() - between
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    fake = generator(torch.randn(2000, 4)).detach()
    return ours / rounds, theirs / rounds, prwkit.wasserstein(fake, real_points(2000)).value


def wide_step(batch: int, rounds: int) -> list[str]:
    """The median time of a warm step at k = 1 on 512-d features, forward and backward, and that of POT's loss."""
    torch.manual_seed(0)
    features = torch.relu(torch.randn(4000, 64) @ torch.randn(64, 512))
    even = torch.full((batch,), 1 / batch)
    warm_start = prwkit.WarmStart(steps=1)

    def milliseconds(loss: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]) -> float:
        times = []
        for _ in range(rounds):
            fake, real = features[torch.randint(len(features), (2, batch))]
            began = time.perf_counter()
            loss(fake.requires_grad_(), real).backward()
            times.append(time.perf_counter() - began)
        return 1000 * float(np.median(times))

    ours = milliseconds(lambda X, Y: prwkit.prw_loss(X, Y, k=1, warm_start=warm_start))
    theirs = milliseconds(lambda X, Y: ot.emd2(even, even, ot.dist(X, Y), numItermax=10**8))
    return [f"{batch}", f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.1f}"]


def max_sliced(d: int, n: int) -> list[str]:
    """The share of the squared distance along a planted direction that each finds."""
    X, Y = np.random.default_rng(0).standard_normal((2, n, d), dtype=np.float32)
    Y[:, 0] = 3 * Y[:, 0]
    planted, cells = float(ot.emd2_1d(X[:, 0], Y[:, 0])), []
    for function in (ot.max_sliced_wasserstein_distance, prwkit.compat.max_sliced_wasserstein_distance):
        began = time.perf_counter()
        found = function(X, Y, n_projections=1000, seed=0) ** 2
        cells.append(f"{found / planted:.1%} in {time.perf_counter() - began:.1f} s")
    return [f"{d:,}", *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few rounds, to check that the script runs")
    quick = parser.parse_args().quick
    rows, rounds = [], 3 if quick else 300
    train(2, 1, 320, 1)  # imports are not timed
    for k, batch in [(2, 64)] if quick else [(1, 256), (2, 256), (8, 256), (2, 1024)]:
        ours, theirs, reached = train(k, 1, batch, rounds)
        rows.append(
            [f"{k}", f"{batch}", f"{1000 * ours:.1f}", f"{1000 * theirs:.1f}", f"{ours / theirs:.1f}", f"{reached:.3f}"]
        )
        full = train(k, None, batch, rounds) if batch <= 256 and k <= 2 else None  # beyond, it takes many minutes
        rows[-1] += [f"{1000 * full[0]:.0f}", f"{full[2]:.3f}"] if full else ["", ""]
        print(rows[-1], flush=True)
    print(
        markdown(["k", "batch", "ms, steps=1", "ms, POT", "ratio", "W² at the end", "ms, full search", "its W²"], rows)
    )
    print(f"W² between two real samples: {prwkit.wasserstein(real_points(2000), real_points(2000)).value:.3f}\n")
    batches = [16] if quick else [64, 128, 256, 1024]
    print(markdown(["batch", "ms, steps=1", "ms, POT", "ratio"], [wide_step(batch, rounds) for batch in batches]))
    sizes = [(20, 200)] if quick else [(256, 10_000), (2048, 10_000)]
    print(markdown(["d", "POT, 1000 directions", "prwkit.compat"], [max_sliced(*size) for size in sizes]))
