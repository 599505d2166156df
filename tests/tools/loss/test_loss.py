import gc
import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from truth import ot_cost, random_measures

import prwkit
from prwkit.stopping import GradientNorm


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:prw did not converge. no step raises")
def test_the_gradient_matches_finite_differences_of_the_maximum(rng):
    """U is re-optimised at each shifted point. One stretch and one shift keep the plan away from ties."""
    X = rng.standard_normal((7, 4))
    Y = X * [3, 2, 1, 1] + [0, 1, 1, 0] + 0.05 * rng.standard_normal((7, 4))
    solver = prwkit.Solver(inner="network_simplex", stop=GradientNorm(1e-9))
    tensors = [torch.tensor(cloud, requires_grad=True) for cloud in (X, Y)]
    assert torch.autograd.gradcheck(lambda X, Y: prwkit.prw_loss(X, Y, method=solver), tensors, eps=1e-4, atol=1e-4)


@pytest.mark.slow
def test_the_default_gives_the_slope_of_its_value(rng):
    X, Y, a, b = map(torch.tensor, random_measures(rng))
    a[2] = 0
    X.requires_grad_()
    loss = prwkit.prw_loss(X, Y, a, b)
    loss.backward()
    direction = X.grad / X.grad.norm()
    ahead, behind = (prwkit.prw(X + h * direction, Y, a, b).value for h in (0.05, -0.05))
    assert (loss.shape, loss.item()) == ((), pytest.approx(prwkit.prw(X, Y, a, b).value))
    assert (ahead - behind) / 0.1 == pytest.approx(X.grad.norm().item(), rel=0.03)
    assert not X.grad[2].any()


def test_float32_survives_an_offset_and_autocast():
    X, Y = (torch.tensor(cloud + 1e4, dtype=torch.float32) for cloud in prwkit.datasets.fragmented_hypercube(250, 9))
    with torch.autocast("cpu"):
        loss = prwkit.prw_loss(X, Y, k=3)
    assert (loss.dtype, loss.item()) == (torch.float32, pytest.approx(prwkit.prw(X, Y, k=3).value, rel=1e-5))


@pytest.mark.slow
def test_a_warm_start_saves_steps_and_memory_stays_flat():
    X, Y = map(torch.tensor, prwkit.datasets.fragmented_hypercube(60, 20))
    X.requires_grad_()
    warm_start, steps, tensors = prwkit.WarmStart(), [], []
    for _ in range(8):
        seen = []
        prwkit.prw_loss(X, Y, warm_start=warm_start, callback=lambda it, seen=seen: seen.append(it.value)).backward()
        gc.collect()
        steps.append(len(seen))
        tensors.append(sum(type(each) is torch.Tensor for each in gc.get_objects()))
    assert max(steps[1:]) < steps[0]
    assert tensors[-1] <= tensors[1]
    assert not warm_start.U.requires_grad


@pytest.mark.slow
def test_the_example_fits_its_generator():
    losses = runpy.run_path(Path(__file__).parents[3] / "examples/fit_generator.py")["fit"](80)
    assert np.mean(losses[-10:]) < 0.1 * losses[0]


def test_misuse_is_named():
    X = torch.zeros(3, 2)
    with pytest.raises(TypeError, match="Y must be a PyTorch tensor"):
        prwkit.prw_loss(X, X.numpy())
    with pytest.raises(TypeError, match="init=U"):
        prwkit.prw_loss(X, X, warm_start=torch.eye(2))


@pytest.mark.parametrize("k", [1, 2])
def test_a_bounded_search_gives_the_exact_cost_and_follows_a_new_difference(rng, k):
    warm_start = prwkit.WarmStart(steps=1)
    for column in [0] * 3 + [4] * 3:
        X, Y = rng.standard_normal((2, 80, 6))
        Y[:, column] *= 4
        loss = prwkit.prw_loss(torch.tensor(X), torch.tensor(Y), k=k, warm_start=warm_start)
        assert loss.item() == pytest.approx(ot_cost(X, Y, U=warm_start.U.numpy()))
        assert abs(warm_start.U[column]).norm() > 0.95


def test_steps_count_the_exact_solves(rng, monkeypatch):
    X, Y, warm_start, solves = *map(torch.tensor, rng.standard_normal((2, 30, 5))), prwkit.WarmStart(steps=3), []
    first, solve = prwkit.prw_loss(X, Y, warm_start=warm_start), prwkit.inner.NetworkSimplex.solve
    monkeypatch.setattr(prwkit.inner.NetworkSimplex, "solve", lambda *given: solves.append(None) or solve(*given))
    assert prwkit.prw_loss(X, Y, warm_start=warm_start) > 0.8 * first
    assert len(solves) == 3


def test_transforms_give_the_gradient_or_say_what_to_do(rng):
    X, Y = map(torch.tensor, rng.standard_normal((2, 6, 3)))

    def loss(x):
        return prwkit.prw_loss(x, Y + 2, k=1)

    (expected,) = torch.autograd.grad(loss(X.requires_grad_()), X, create_graph=True)
    for transform in (torch.func.grad, torch.func.jacrev):
        torch.testing.assert_close(transform(loss)(X), expected)
    for call, message in [
        (lambda: expected.square().sum().backward(), "no second derivative"),
        (lambda: torch.autograd.functional.hessian(loss, X), "no second derivative"),
        (lambda: torch.func.jacfwd(loss)(X), "no forward-mode"),
        (lambda: torch.vmap(loss)(X[None]), "Loop over the batch"),
        (lambda: loss(X[None, None]), "or B × n × d for a batch"),
        (lambda: loss(X / 0), "has diverged"),
    ]:
        with pytest.raises((RuntimeError, ValueError), match=message):
            call()


@pytest.mark.slow
def test_the_compiler_does_not_trace_the_search():
    (X, Y), graphs = map(torch.tensor, prwkit.datasets.fragmented_hypercube(30, 4)), []
    compiled = torch.compile(
        lambda x: 3 * prwkit.prw_loss(2 * x, Y), backend=lambda graph, _: graphs.append(0) or graph
    )
    assert compiled(X).item() == pytest.approx(3 * prwkit.prw(2 * X, Y).value)
    assert len(graphs) <= 2


def test_autocast_changes_no_result():
    X, Y = (torch.tensor(cloud, dtype=torch.float32) for cloud in prwkit.datasets.fragmented_hypercube(250, 9, 5))

    def numbers():
        result = prwkit.prw(X, Y, k=5)
        test = prwkit.two_sample_test(X, Y, n_permutations=3, split=False)
        return result.value, result.upper_bound, prwkit.cost_shares(result).top(2), test.statistic

    with torch.autocast("cpu"):
        inside = numbers()
    assert inside == numbers()


@pytest.mark.parametrize("steps", [None, 1])
@pytest.mark.parametrize("distinct", [1, 3])
def test_collapsed_outputs_are_pulled_apart(rng, steps, distinct):
    X = torch.tensor(np.repeat(rng.standard_normal((distinct, 3)), 12 // distinct, axis=0), requires_grad=True)
    Y, warm_start = torch.tensor(rng.standard_normal((12, 3))), prwkit.WarmStart(steps=steps)
    prwkit.prw_loss(X, Y, warm_start=warm_start).backward()
    reached = (X - 6 * X.grad).detach()  # under a plan between the rows as given, each lands on a point of its own
    assert ot_cost(reached.numpy(), Y.numpy(), U=warm_start.U.numpy()) == pytest.approx(0, abs=1e-12)
