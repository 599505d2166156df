"""Training

Can the PRW distance teach a small network a ring that lies in 2 of 20 dimensions? `WarmStart` carries the subspace from
one step to the next, so a step needs only one transport solve.
The loss cannot fall below the distance between two real batches.
"""

import matplotlib.pyplot as plt
import torch

import prwkit

D, BATCH = 20, 128


def real_points(count):
    angles = 2 * torch.pi * torch.rand(count)
    points = 0.05 * torch.randn(count, D)
    points[:, :2] += torch.stack([3 + 2 * angles.cos(), 2 * angles.sin()], dim=1)
    return points


def fit(steps=300):
    torch.manual_seed(0)
    generator = torch.nn.Sequential(torch.nn.Linear(4, 64), torch.nn.Tanh(), torch.nn.Linear(64, D))
    optimizer = torch.optim.Adam(generator.parameters(), lr=1e-2)
    warm_start = prwkit.WarmStart(steps=1)
    losses = []
    for _ in range(steps):
        loss = prwkit.prw_loss(generator(torch.randn(BATCH, 4)), real_points(BATCH), k=2, warm_start=warm_start)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    return losses


if __name__ == "__main__":
    losses = fit()
    floor = sum(prwkit.prw(real_points(BATCH), real_points(BATCH), k=2).value for _ in range(5)) / 5
    print(f"the last 20 losses average {sum(losses[-20:]) / 20:.2f}, and two real batches are at {floor:.2f}")

    figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
    ax.semilogy(losses, label="the loss")
    ax.axhline(floor, color="grey", linestyle=":", label="between two real batches")
    ax.set(xlabel="step", ylabel="squared distance")
    ax.legend()
    plt.show()
