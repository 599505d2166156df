"""Fit a small generator to a ring that lies in 2 of 20 dimensions, with the PRW distance as the loss."""

import torch

import prwkit

D, BATCH = 20, 128


def real_points(count: int) -> torch.Tensor:
    angles = 2 * torch.pi * torch.rand(count)
    points = 0.05 * torch.randn(count, D)
    points[:, :2] += torch.stack([3 + 2 * angles.cos(), 2 * angles.sin()], dim=1)
    return points


def fit(steps: int = 300) -> list[float]:
    torch.manual_seed(0)
    generator = torch.nn.Sequential(torch.nn.Linear(4, 64), torch.nn.Tanh(), torch.nn.Linear(64, D))
    optimizer = torch.optim.Adam(generator.parameters(), lr=1e-2)
    warm_start, losses = prwkit.WarmStart(steps=1), []
    for step in range(steps):
        loss = prwkit.prw_loss(generator(torch.randn(BATCH, 4)), real_points(BATCH), k=2, warm_start=warm_start)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
        if step % 50 == 0:
            print(f"step {step:3}: loss {losses[-1]:.3f}")
    return losses


if __name__ == "__main__":
    print(f"last loss {fit()[-1]:.3f}")
    print(f"between two real batches {prwkit.prw(real_points(BATCH), real_points(BATCH), k=2).value:.3f}")
