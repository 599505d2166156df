"""Batches with far rows, invalid pairs, another size, or a narrow difference."""

import threading

import numpy as np
import pytest
import torch

import prwkit
from prwkit._distances.batch import lines
from prwkit._utils.threads import map_on_threads


@pytest.mark.parametrize(("far", "dtype", "weighted"), [(9999, torch.float64, True), (1e12, torch.float32, False)])
def test_a_far_row_that_both_clouds_share_only_thins_the_mass_of_a_batch(rng, far, dtype, weighted):
    x, y = rng.standard_normal((2, 200, 5)) + np.array([0, 2])[:, None, None] * np.eye(5)[0]
    a = torch.tensor(np.r_[rng.random(200) + 0.5, 1]) if weighted else None
    x, y = (torch.tensor(np.r_[cloud, np.full((1, 5), far)], dtype=dtype) for cloud in (x, y))
    alone = prwkit.prw_loss(x, y, a, a, k=1).item()
    assert prwkit.prw_loss(x[None], y[None], a, a, k=1).item() == pytest.approx(alone, rel=0.01)


def test_the_search_for_far_rows_changes_nothing_where_it_is_skipped(monkeypatch, rng):
    x, y = torch.tensor(rng.standard_t(2, (2, 3, 50, 4)))
    skipped = prwkit.prw_loss(x, y, k=1)
    monkeypatch.setattr(lines, "may_share_rows", lambda *_: True)
    assert torch.equal(prwkit.prw_loss(x, y, k=1), skipped)


@pytest.mark.parametrize("k", [1, 2])
def test_a_pair_that_is_left_out_of_the_loss_adds_nothing_to_a_gradient(rng, k):
    clouds, a = torch.tensor(rng.standard_normal((3, 20, 4))), torch.ones(3, 20)
    target = torch.tensor(rng.standard_normal((20, 4)), requires_grad=True)
    a[1] = 0
    losses = prwkit.prw_loss(clouds, target, a, k=k).sqrt()
    without = prwkit.prw_loss(clouds[::2], target, a[::2], k=k).sqrt()
    gradients = (torch.autograd.grad(each.sum(), target) for each in (losses[losses.isfinite()], without))
    torch.testing.assert_close(*gradients)


def test_a_short_last_batch_keeps_its_warm_start(rng):
    warm_start = prwkit.WarmStart(steps=1)
    for size in (4, 2, 4):
        x = torch.tensor(rng.standard_normal((size, 32, 3)))
        np.testing.assert_allclose(prwkit.prw_loss(x + 1, x, k=1, warm_start=warm_start), 3, rtol=0.02)


def test_a_lazily_negated_tensor_is_read_with_its_sign(rng):
    x = torch.complex(*torch.tensor(rng.standard_normal((2, 2, 50, 3)) + 3)).conj().imag
    np.testing.assert_allclose(prwkit.prw_loss(x, x.resolve_neg().clone(), k=1), 0, atol=1e-9)


def test_a_warm_step_finds_a_narrow_difference_beside_the_noise_of_wide_directions(rng):
    scales = np.r_[1, 10 / np.arange(1, 128) ** 0.7]
    warm_start = prwkit.WarmStart(torch.eye(128)[:, -1:], steps=1)
    for _ in range(3):
        x, y = rng.standard_normal((2, 256, 128)) * scales
        x[:, 0] += 4 * np.sign(x[:, 0])
        prwkit.prw_loss(torch.tensor(x), torch.tensor(y), k=1, warm_start=warm_start)
    assert abs(warm_start.U[0, 0]) > 0.9


def test_an_interruption_ends_the_searches_on_other_threads(rng):
    X, Y = rng.standard_normal((2, 30, 4))
    is_running = threading.Event()
    endless = prwkit.Solver(ascent="normalized", stop=prwkit.stopping.TimeLimit(60) & prwkit.stopping.TimeLimit(60))
    steps = []

    def task(number):
        if number == 0:
            is_running.wait()
            raise KeyboardInterrupt
        prwkit.prw(X, Y, method=endless, callback=lambda step: steps.append(step) or is_running.set())
        steps.append("finished")

    with pytest.raises(KeyboardInterrupt):
        map_on_threads(task, [0, 1], 2)
    assert steps[-1] != "finished"
