import inspect

import numpy as np
import ot
import pytest
import torch
from truth import entropic_plan

import prwkit
from prwkit.compat import max_sliced_wasserstein_distance as max_sliced
from prwkit.compat import projection_robust_wasserstein as ours
from prwkit.stiefel import subspace_distance

X, Y = prwkit.datasets.fragmented_hypercube(40, 8)
WEIGHTS = ot.unif(40)


def test_the_signature_is_pots():
    from ot.dr import projection_robust_wasserstein as pots

    def summary(function):
        return [(each.name, each.default, each.kind) for each in inspect.signature(function).parameters.values()]

    assert summary(ours) == summary(pots)


@pytest.mark.parametrize("reg", [0.3, 5.0])
def test_solves_the_same_entropic_problem(backend, reg):
    from ot.dr import projection_robust_wasserstein as pots

    expected_plan, expected_U = pots(
        X, Y, WEIGHTS, WEIGHTS, 0.02 * reg, reg=reg, stopThr=1e-6, maxiter=5000, random_state=0
    )
    plan, U = ours(backend(X), backend(Y), backend(WEIGHTS), backend(WEIGHTS), 0.02 * reg, reg=reg)
    assert subspace_distance(backend.host(U), expected_U) < 2e-3
    assert np.abs(backend.host(plan) - expected_plan).sum() < 5e-3


def test_takes_a_start_zero_weights_and_a_random_state(capsys):
    a = np.r_[0, ot.unif(39)]
    plan, U = ours(X, Y, a, WEIGHTS, 0.01, np.eye(8, 3), 0.5, verbose=1, random_state=np.random.RandomState(0))
    assert (U.shape, plan[0].any()) == ((8, 3), False)
    np.testing.assert_allclose(plan[1:], entropic_plan(ot.dist(X[1:] @ U, Y @ U), a[1:], WEIGHTS, 0.5), atol=1e-8)
    assert "iteration 1:" in capsys.readouterr().out


def test_gives_no_nan_where_pot_does():
    from ot.dr import projection_robust_wasserstein as pots

    with np.errstate(all="ignore"):
        assert np.isnan(pots(X, Y + 30, WEIGHTS, WEIGHTS, 0.001, random_state=0)[0]).any()
    np.testing.assert_allclose(ours(X, Y + 30, WEIGHTS, WEIGHTS, 0.001)[0].sum(1), WEIGHTS)


def test_max_sliced_has_pots_signature_and_finds_a_planted_direction(rng):
    assert list(inspect.signature(max_sliced).parameters) == list(
        inspect.signature(ot.max_sliced_wasserstein_distance).parameters
    )
    x, y = rng.standard_normal((2, 500, 60))
    y[:, 0] *= 3
    distance, log = max_sliced(x, y, log=True)
    assert distance**2 >= ot.emd2_1d(x[:, 0], y[:, 0]) > 3 * ot.max_sliced_wasserstein_distance(x, y, seed=0) ** 2
    np.testing.assert_allclose(
        log["projected_emds"], ot.wasserstein_1d(x @ log["projections"], y @ log["projections"], p=2)
    )


@pytest.mark.parametrize("p", [1, 3])
def test_max_sliced_finds_a_planted_direction_for_any_power(rng, p):
    x, y = rng.standard_normal((2, 300, 30))
    y[:, 0] *= 3
    distance, log = max_sliced(x, y, p=p, log=True)
    costs = ot.wasserstein_1d(x @ log["projections"], y @ log["projections"], p=p)
    np.testing.assert_allclose(log["projected_emds"], costs)
    assert distance**p == pytest.approx(costs.max())
    assert distance**p >= ot.wasserstein_1d(x[:, 0], y[:, 0], p=p)


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_max_sliced_honours_projections_weights_and_a_scaler_with_pots_gradient(rng, p):
    a, lines = torch.tensor(rng.dirichlet(np.ones(40))), torch.tensor(rng.standard_normal((8, 5)))
    found = []
    for function in (max_sliced, ot.max_sliced_wasserstein_distance):
        x = torch.tensor(X, requires_grad=True)
        distance = function(x, torch.tensor(Y), a, p=p, projections=lines, scaler=lambda cloud: 2 * cloud)
        found.append((distance.detach(), *torch.autograd.grad(distance, x)))
    torch.testing.assert_close(*found)


@pytest.mark.parametrize(
    ("options", "message"), [({"p": 0.5}, "p must be at least 1"), ({"a": np.ones(40)}, "one sum")]
)
def test_max_sliced_refuses_what_it_cannot_honour(options, message):
    with pytest.raises(ValueError, match=message):
        max_sliced(X, Y, **options)


def test_weights_in_half_precision_need_not_sum_exactly_alike(rng):
    import torch

    x, y = torch.tensor(rng.standard_normal((300, 4))).bfloat16(), torch.ones(200, 4).bfloat16()
    a, b = (torch.full((len(cloud),), 1 / len(cloud), dtype=torch.bfloat16) for cloud in (x, y))
    distance = prwkit.compat.max_sliced_wasserstein_distance
    assert float(distance(x, y, a, b)) == pytest.approx(float(distance(x, y)), rel=0.02)
