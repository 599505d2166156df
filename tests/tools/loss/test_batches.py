"""prw_loss on a batch, and the kernel behind it."""

import numpy as np
import pytest
import torch
from truth import ot_cost

import prwkit
from prwkit._distances.batch.chunks import solve_in_chunks
from prwkit._distances.batch.lines import Schedule
from prwkit._utils.backend import to_host


@pytest.fixture
def clouds(rng):
    return rng.standard_normal((3, 30, 4)) * [1, 2, 1, 1], rng.standard_normal((3, 30, 4)) + rng.normal(
        0, 0.5, (3, 1, 4)
    )


@pytest.mark.parametrize(("m", "weighted"), [(30, False), (21, False), (30, True)])
def test_the_kernel_gives_the_exact_cost_of_as_good_a_line_as_prw(backend, rng, clouds, m, weighted):
    X, Y = clouds[0], clouds[1][:, :m]
    a = rng.integers(0, 4, (3, 30)) if weighted else [None] * 3
    found = solve_in_chunks((backend(X), backend(Y), backend(a) if weighted else None, None, None), Schedule(), 0)
    for x, y, weights, value, line in zip(X, Y, a, backend.host(found.value), to_host(found.line), strict=True):
        assert value == pytest.approx(ot_cost(x, y, weights, U=line[:, None]), rel=max(backend.tol, 1e-7))
        assert value >= 0.995 * prwkit.prw(x, y, weights, k=1, n_starts=3).value


def test_the_kernel_finds_modes_that_the_moments_miss(rng):
    X, Y = rng.standard_normal((2, 4, 600, 12))
    Y[..., 5] = 0.95 * rng.choice([-1, 1], (4, 600)) + 0.31 * Y[..., 5]
    warm_start = prwkit.WarmStart()
    prwkit.prw_loss(torch.tensor(X), torch.tensor(Y), k=1, warm_start=warm_start)
    assert warm_start.U[:, 5, 0].abs().min() > 0.95


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e4)])
def test_units_and_offsets_change_nothing(clouds, scale, offset):
    X, Y = (torch.tensor(scale * each + offset, dtype=torch.float32) for each in clouds)
    expected = prwkit.prw_loss(*map(torch.tensor, clouds), k=1)
    np.testing.assert_allclose(prwkit.prw_loss(X, Y, k=1).double() / scale**2, expected, rtol=3e-3)


@pytest.mark.parametrize("k", [1, 2])
def test_the_gradient_is_that_of_the_cost_at_its_subspace(rng, clouds, k):
    X, Y, a = clouds[0][:2, :9], clouds[1][0, :7], rng.uniform(1, 2, (2, 9))
    tensors = [torch.tensor(each, requires_grad=True) for each in (X, Y)]
    warm_start = prwkit.WarmStart(steps=1)
    (prwkit.prw_loss(*tensors, torch.tensor(a), k=k, warm_start=warm_start) * torch.tensor([1, 3])).sum().backward()
    dX, dY = rng.standard_normal(X.shape), rng.standard_normal(Y.shape)

    def total(h):
        return np.dot([1, 3], [ot_cost(X[i] + h * dX[i], Y + h * dY, a[i], U=warm_start.U[i].numpy()) for i in (0, 1)])

    slope = np.sum(tensors[0].grad.numpy() * dX) + np.sum(tensors[1].grad.numpy() * dY)
    assert slope == pytest.approx((total(1e-6) - total(-1e-6)) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("padding", [0.0, 3e38, -1e20])
def test_rows_of_weight_zero_are_padding(clouds, k, padding):
    X, Y = (torch.tensor(each, dtype=torch.float32) for each in clouds)
    padded = torch.cat([torch.full((3, 4, 4), padding), X], dim=1).requires_grad_()
    a = (torch.arange(34) >= 4).float().requires_grad_()
    losses = prwkit.prw_loss(padded, Y, a, k=k, warm_start=prwkit.WarmStart(steps=1))
    losses.sum().backward()
    torch.testing.assert_close(
        losses, prwkit.prw_loss(X, Y, k=k, warm_start=prwkit.WarmStart(steps=1)), rtol=2e-3, atol=0
    )
    assert not padded.grad[:, :4].any()
    assert a.grad.isfinite().all()
    assert a.grad[4:].abs().max() < 10


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("fault", ["NaN", "infinity", "negative weight", "no weight"])
def test_a_fault_in_one_pair_gives_nan_there_alone(clouds, k, fault):
    X, Y = map(torch.tensor, clouds)
    a = torch.ones(3, 30)
    expected = prwkit.prw_loss(X, Y, a, k=k, warm_start=prwkit.WarmStart(steps=1))
    X[1, 2, 3] = {"NaN": torch.nan, "infinity": torch.inf}.get(fault, 0)
    a[1] = {"negative weight": torch.arange(-1, 29), "no weight": 0}.get(fault, 1)
    warm_start = prwkit.WarmStart(steps=1)
    losses = prwkit.prw_loss(X.requires_grad_(), Y, a, k=k, warm_start=warm_start)
    losses.sum().backward()
    assert losses.isnan().tolist() == X.grad.isnan().any(dim=(1, 2)).tolist() == [False, True, False]
    assert torch.equal(losses[::2], expected[::2])
    assert prwkit.prw_loss(Y + 1, Y, k=k, warm_start=warm_start).isfinite().all()  # the warm start has survived


@pytest.mark.parametrize(("n", "steps"), [(20, 2), (210, 1), pytest.param(20, None, marks=pytest.mark.slow)])
def test_a_batch_at_a_higher_k_gives_what_a_loop_gives(rng, n, steps):
    X, Y = torch.tensor(rng.standard_normal((2, 2, n, 4)))
    whole, each = prwkit.WarmStart(steps=steps), [prwkit.WarmStart(steps=steps) for _ in X]
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        for _ in range(2):
            looped = [prwkit.prw_loss(x, y, warm_start=own) for x, y, own in zip(X, Y, each, strict=True)]
            torch.testing.assert_close(prwkit.prw_loss(X, Y, warm_start=whole), torch.stack(looped))
    finally:
        torch.set_num_threads(threads)


def test_a_warm_start_follows_a_new_difference_and_refuses_another_shape(rng):
    warm_start = prwkit.WarmStart(steps=1)
    for column in (0, 4, 4):
        X, Y = torch.tensor(rng.standard_normal((2, 5, 200, 6)))
        Y[..., column] *= 3
        prwkit.prw_loss(X, Y, k=1, warm_start=warm_start)
        assert warm_start.U[:, column, 0].abs().min() > 0.95
    with pytest.raises(ValueError, match=r"\(5, 6, 1\), but this call needs B × d × k, here \(5, 4, 1\)"):
        prwkit.prw_loss(X[..., :4], Y[..., :4], k=1, warm_start=warm_start)
    with pytest.raises(ValueError, match="needs d × k"):
        prwkit.prw_loss(X[0], Y[0], k=1, warm_start=warm_start)


@pytest.mark.parametrize("weighted", [False, True])
def test_nothing_is_read_from_the_device(weighted):
    """A tensor on the meta device has no values, so any read raises."""
    X, Y, a = (torch.empty(shape, device="meta", requires_grad=True) for shape in [(4, 70, 3), (70, 3), (4, 70)])
    warm_start = prwkit.WarmStart(steps=1)
    for _ in range(2):
        prwkit.prw_loss(X, Y, a if weighted else None, k=1, warm_start=warm_start).sum().backward()
    assert (X.grad.shape, Y.grad.shape, warm_start.U.shape) == (X.shape, Y.shape, (4, 3, 1))
    assert (a.grad is not None) == weighted


@pytest.mark.slow
def test_a_batch_compiles_to_one_graph_that_serves_every_step(rng, clouds):
    X, Y, a = (torch.tensor(each, requires_grad=True) for each in (*clouds, rng.uniform(1, 2, 30)))
    graphs = []

    def loss(warm_start):
        return prwkit.prw_loss(2 * X, Y, a, k=1, warm_start=warm_start).sum()

    def backend(graph, inputs):
        graphs.append(graph)
        return torch._dynamo.lookup_backend("aot_eager")(graph, inputs)

    class Criterion(torch.nn.Module):
        warm_start = prwkit.WarmStart(steps=1)

        def forward(self):
            return loss(self.warm_start)

    compiled = torch.compile(Criterion(), fullgraph=True, backend=backend)
    second = prwkit.WarmStart(steps=1)
    for _ in range(12):
        ours, plain = compiled(), loss(second)
        torch.testing.assert_close(ours, plain)
        torch.testing.assert_close(torch.autograd.grad(ours, (X, Y, a)), torch.autograd.grad(plain, (X, Y, a)))
    assert len(graphs) <= 3


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_autocast_changes_no_value(clouds, dtype):
    X, Y = (torch.tensor(each, dtype=dtype) for each in clouds)
    with torch.autocast("cpu"):
        losses = prwkit.prw_loss(X.requires_grad_(), Y, k=1)
        losses.sum().backward()
    assert torch.equal(losses, prwkit.prw_loss(X.float(), Y.float(), k=1))
    assert X.grad.dtype == dtype


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([(3, 5, 2), (2, 5, 2)], "X holds 3 clouds but Y holds 2"),
        ([(3, 5, 2), (3, 5, 4)], "X has 2 columns but Y has 4"),
        ([(3, 5, 2), (3, 5, 2), (3, 4)], r"a must hold one weight for each row of X, in the shape \(3, 5\)"),
        ([(0, 5, 2), (5, 2)], "X is empty"),
    ],
)
def test_a_wrong_shape_is_named(shapes, message):
    with pytest.raises(ValueError, match=message):
        prwkit.prw_loss(*map(torch.ones, shapes), k=1)
