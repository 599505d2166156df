"""The loss as training code uses it: checkpoints, targets that change, and weights that learn."""

import io
import shutil

import numpy as np
import pytest
import torch
from torch.utils.checkpoint import checkpoint
from truth import ot_cost

import prwkit

SHAPES = {"pair": ((40, 6), 2), "kernel": ((3, 40, 6), 1), "loop": ((2, 20, 6), 2)}


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize("kind", SHAPES)
def test_a_checkpoint_changes_neither_the_gradient_nor_the_warm_start(rng, kind, reentrant):
    """Three calls wait for one backward pass, and two of them have the same inputs."""
    shape, k = SHAPES[kind]
    X, other, Y = torch.tensor(rng.standard_normal((3, *shape)))

    def run(call):
        points = X.clone().requires_grad_()
        warm_start = prwkit.WarmStart(steps=1)

        def loss(x):
            return prwkit.prw_loss(x, Y, k=k, warm_start=warm_start).sqrt().sum()

        (call(loss, points) + 2 * call(loss, points + other) + 3 * call(loss, points)).backward()
        return points.grad, warm_start.U, loss(points)

    checkpointed = run(lambda loss, x: checkpoint(loss, x, use_reentrant=reentrant))
    torch.testing.assert_close(checkpointed, run(lambda loss, x: loss(x)))


def test_a_checkpoint_repeats_the_random_numbers_of_its_call(rng):
    X, Y = torch.tensor(rng.standard_normal((2, 30, 8)))
    values = []

    def loss(x):
        values.append(prwkit.prw_loss(x, Y, k=1, seed=None, init="random"))
        return values[-1]

    checkpoint(loss, X.requires_grad_(), use_reentrant=True).backward()
    assert values[0] == values[1]


@pytest.mark.parametrize("kind", SHAPES)
def test_a_target_may_be_updated_before_the_backward_pass(rng, kind):
    shape, k = SHAPES[kind]
    X, bank = torch.tensor(rng.standard_normal((2, *shape))).unbind()
    X, bank = X.clone().requires_grad_(), bank.clone()
    weights = torch.ones(shape[-2])
    (expected,) = torch.autograd.grad(prwkit.prw_loss(X, bank, None, weights, k=k, warm_start=stepping()).sum(), X)
    loss = prwkit.prw_loss(X, bank, None, weights, k=k, warm_start=stepping()).sum()
    bank[..., :5, :] = 0
    weights[0] = 9
    torch.testing.assert_close(torch.autograd.grad(loss, X)[0], expected)


def stepping():
    return prwkit.WarmStart(steps=1)


@pytest.mark.parametrize(("batched", "k"), [(False, 1), (False, 2), (True, 1), (True, 2)])
def test_the_gradient_in_the_weights_matches_finite_differences(rng, batched, k):
    X, Y = rng.standard_normal((9, 3)) * [3, 2, 1], rng.standard_normal((7, 3)) + 1
    a, b = rng.uniform(0.5, 3, 9), rng.uniform(5, 9, 7)
    a[4] = 0
    weights = [torch.tensor(each, requires_grad=True) for each in (a, b)]
    warm_start = prwkit.WarmStart()
    clouds = torch.tensor(X)[None] if batched else torch.tensor(X), torch.tensor(Y)
    prwkit.prw_loss(*clouds, *weights, k=k, warm_start=warm_start).sum().backward()

    U, h = warm_start.U.numpy().reshape(3, k), 1e-6
    cost = ot_cost(X, Y, a, b, U)
    np.testing.assert_allclose(
        weights[0].grad, [(ot_cost(X, Y, a + h * e, b, U) - cost) / h for e in np.eye(9)], atol=1e-5
    )
    np.testing.assert_allclose(
        weights[1].grad, [(ot_cost(X, Y, a, b + h * e, U) - cost) / h for e in np.eye(7)], atol=1e-5
    )


def test_at_equal_weights_the_gradient_is_the_mean_of_the_two_slopes(rng):
    x, y = rng.standard_normal((2, 8, 1))
    a = torch.ones(8, dtype=torch.float64, requires_grad=True)
    prwkit.prw_loss(torch.tensor(x), torch.tensor(y), a, k=1).backward()
    central = [(ot_cost(x, y, 1 + 1e-6 * e) - ot_cost(x, y, 1 - 1e-6 * e)) / 2e-6 for e in np.eye(8)]
    np.testing.assert_allclose(a.grad, central, atol=1e-5)


def test_a_warm_start_loads_from_a_checkpoint_of_weights_only():
    torch.save(prwkit.WarmStart(torch.eye(3, 1), steps=2), file := io.BytesIO())
    with torch.serialization.safe_globals([prwkit.WarmStart]):
        assert torch.load(io.BytesIO(file.getvalue()), weights_only=True).steps == 2
    assert b"prwkit\nWarmStart\n" in file.getvalue()  # the path that the checkpoints of every release name


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("g++") is None, reason="the default backend needs a compiler")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_batch_compiles_with_the_default_backend(rng):
    X, Y = torch.tensor(rng.standard_normal((2, 2, 20, 3)))
    X.requires_grad_()
    ours = torch.compile(lambda X: prwkit.prw_loss(X, Y, k=1).sum(), fullgraph=True)(X)
    plain = prwkit.prw_loss(X, Y, k=1).sum()
    torch.testing.assert_close((ours, torch.autograd.grad(ours, X)), (plain, torch.autograd.grad(plain, X)))


@pytest.mark.parametrize("when", ["before", "between"])
@pytest.mark.parametrize("scale", [1, 3])
def test_a_later_call_leaves_a_reentrant_checkpoints_gradient_alone(rng, when, scale):
    X, Y = torch.tensor(rng.standard_normal((2, 64, 6)))
    points, warm_start = X.clone().requires_grad_(), prwkit.WarmStart(steps=1)
    (expected,) = torch.autograd.grad(prwkit.prw_loss(points, Y, k=1, warm_start=prwkit.WarmStart(steps=1)), points)
    loss = checkpoint(lambda x: prwkit.prw_loss(x, Y, k=1, warm_start=warm_start), points, use_reentrant=True)
    for moment in ("before", "between"):
        if moment == when:
            prwkit.prw_loss(scale * X, Y, k=1, warm_start=warm_start)
        loss.backward(retain_graph=True)
    torch.testing.assert_close(points.grad, 2 * expected)


def test_a_checkpoint_whose_inputs_changed_raises_and_a_hook_may_log_a_distance(rng):
    X, Y = torch.tensor(rng.standard_normal((2, 20, 4)))
    points, warm_start, logged = X.clone().requires_grad_(), prwkit.WarmStart(steps=1), []
    loss = checkpoint(lambda x: prwkit.prw_loss(x, Y, k=1, warm_start=warm_start), points, use_reentrant=True)
    loss.register_hook(lambda _: logged.append(prwkit.prw_loss(X, X + 1, k=1, seed=None).item()))
    Y *= 2
    with pytest.raises(RuntimeError, match="gradient would be wrong"):
        loss.backward()
    assert logged == pytest.approx([4])
