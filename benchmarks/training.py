"""When does prw_loss help? Two training tasks on scikit-learn's digits, with each loss at equal CPU time."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import ot
import torch
from harness import markdown
from sklearn.datasets import load_digits
from threadpoolctl import threadpool_limits

import prwkit

Loss = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]
BATCH = 256
RATES = (1e-3, 3e-3, 1e-2)  # each loss gets the best of these
PIXELS = torch.tensor(np.random.default_rng(0).permutation(load_digits().data / 16)).float()


def exact(x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    even = torch.full((len(x),), 1 / len(x))
    return ot.emd2(even, even, ot.dist(x, y), numItermax=10**8)


def sliced(x: torch.Tensor, y: torch.Tensor, count: int) -> torch.Tensor:
    """Times the dimension, so that a shift costs what it does in the other losses."""
    lines = torch.nn.functional.normalize(torch.randn(count, x.shape[1]), dim=1)
    return x.shape[1] * ((lines @ x.T).sort().values - (lines @ y.T).sort().values).square().mean()


def losses() -> dict[str, Loss]:
    ours = {
        f"`prw_loss`, k = {k}": partial(prwkit.prw_loss, k=k, warm_start=prwkit.WarmStart(steps=1)) for k in (1, 2, 8)
    }
    slices = {f"{count} random slices": partial(sliced, count=count) for count in (16, 128)}
    return ours | {"exact transport": exact} | slices


def train(network: torch.nn.Module, objective: Callable[[], torch.Tensor], rate: float, seconds: float) -> None:
    optimizer = torch.optim.Adam(network.parameters())
    deadline = time.process_time() + seconds
    while time.process_time() < deadline:
        optimizer.param_groups[0]["lr"] = rate * max(deadline - time.process_time(), 0) / seconds
        optimizer.zero_grad()
        objective().backward()
        optimizer.step()


def batch(rows: torch.Tensor) -> torch.Tensor:
    return rows[torch.randint(len(rows), (BATCH,))]


def undo_a_distortion(loss: Loss, rate: float, seconds: float) -> float:
    """Random 512-d features of the digits are split apart in one plane. The squared error begins at 32."""
    features = torch.relu((PIXELS - PIXELS.mean(dim=0)) @ torch.randn(64, 512))
    features = features - features.mean(dim=0)
    target, clean = (features / features.std()).tensor_split(2)
    plane = torch.linalg.qr(torch.randn(512, 2)).Q
    distorted = clean + 4 * (clean @ plane).sign() @ plane.T
    network = torch.nn.Sequential(torch.nn.Linear(512, 32), torch.nn.ReLU(), torch.nn.Linear(32, 512))
    for parameter in network[2].parameters():
        torch.nn.init.zeros_(parameter)

    def objective() -> torch.Tensor:
        rows = batch(distorted)
        change = network(rows)
        return loss(rows + change, batch(target)) + 0.05 * change.square().sum(dim=1).mean()

    train(network, objective, rate, seconds)
    return float((distorted + network(distorted).detach() - clean).square().sum(dim=1).mean())


def generate_digits(loss: Loss, rate: float, seconds: float) -> float:
    """A generator of the 64 pixels. The error is the squared Wasserstein distance to digits that it has not seen."""
    seen, unseen = PIXELS.tensor_split(2)
    network = torch.nn.Sequential(torch.nn.Linear(8, 128), torch.nn.ReLU(), torch.nn.Linear(128, 64))
    train(network, lambda: loss(network(torch.randn(BATCH, 8)), batch(seen)), rate, seconds)
    return prwkit.wasserstein(network(torch.randn(len(unseen), 8)).detach(), unseen).value


def error(task: Callable[..., float], name: str, seconds: float, n_seeds: int) -> str:
    def run(rate: float, seed: int) -> float:
        torch.manual_seed(seed)
        return task(losses()[name], rate, seconds)

    rate = min(RATES, key=partial(run, seed=n_seeds))  # on a seed of its own
    errors = [run(rate, seed) for seed in range(n_seeds)]
    return f"{np.mean(errors):.2f} ± {np.std(errors):.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a step or two, to check that the script runs")
    quick = parser.parse_args().quick
    seconds, n_seeds = (0.01, 1) if quick else (3, 3)
    torch.set_num_threads(1)
    for loss in losses().values():  # imports are not timed
        loss(PIXELS[:50], PIXELS[50:100])
    tasks = undo_a_distortion, generate_digits
    with threadpool_limits(1):
        names = list(losses())[:: 3 if quick else 1]
        rows = [[name, *(error(task, name, seconds, n_seeds) for task in tasks)] for name in names]
    print(markdown(["loss", "a rank-2 distortion in 512-d", "a generator of digits"], rows))
