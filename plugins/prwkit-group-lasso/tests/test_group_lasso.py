import numpy as np
import ot
import pytest
from prwkit_group_lasso import GroupLasso

import prwkit
from prwkit.costs import Regularized
from prwkit.testing import parametrize_with_checks

LABELS = np.arange(30) % 3


@parametrize_with_checks(["group_lasso", GroupLasso(LABELS, strength=2.0)])
def test_conforms(part, check, backend):
    check(part, backend)


@pytest.fixture
def clouds():
    rng = np.random.default_rng(0)
    return rng.standard_normal((30, 3)) + np.eye(3)[LABELS], rng.standard_normal((20, 3)) + 1


def slope(plan, labels, strength):
    norms = np.array([np.linalg.norm(plan[labels == label], axis=0) for label in labels])
    return strength * plan / np.maximum(norms, 1e-300)


@pytest.mark.parametrize("strength", [0.3, 3, 30])
def test_the_plan_is_sinkhorns_for_its_own_cost(clouds, strength):
    X, Y = clouds
    best = prwkit.maximize(X, Y, cost=Regularized(GroupLasso(LABELS, strength), reg=0.5), n_starts=1)
    cost = ot.dist(X @ best.U, Y @ best.U) + slope(best.plan, LABELS, strength)
    expected = ot.sinkhorn([], [], cost, 0.5, method="sinkhorn_log", numItermax=10**5, stopThr=1e-12)
    assert np.abs(best.plan - expected).sum() < 1e-5


@pytest.mark.parametrize(("strength", "distance"), [(0.005, 0.005), (0.5, 0.2)])
def test_in_the_full_space_it_is_near_pots_plan_and_no_worse(backend, clouds, strength, distance):
    """POT stops short of the minimum, the more so the stronger the lasso is."""
    X, Y = clouds
    lasso, cost = GroupLasso(LABELS, strength), ot.dist(X, Y)
    pots = ot.da.sinkhorn_l1l2_gl(ot.unif(30), LABELS, ot.unif(20), cost, 1.0, eta=strength, numItermax=200)
    pots_value = np.sum(pots * (cost + np.log(pots * pots.size))) + lasso.value(pots)
    best = prwkit.maximize(backend(X), backend(Y), k=3, cost=Regularized(lasso, reg=1.0), n_starts=1)
    assert np.abs(backend.host(best.plan) - pots).sum() < distance
    assert 0.99 * pots_value < best.value < pots_value * (1 + 1e-6)


def test_repeated_rows_and_rows_of_no_weight_keep_their_places(clouds):
    X, Y = clouds
    X[4] = X[3]  # of another class
    a = 1.0 * (np.arange(30) % 7 > 0)
    best = prwkit.maximize(X, Y, a, k=3, cost=Regularized(GroupLasso(LABELS, 3.0), reg=0.5), n_starts=1)
    kept = prwkit.maximize(X[a > 0], Y, k=3, cost=Regularized(GroupLasso(LABELS[a > 0], 3.0), reg=0.5), n_starts=1)
    np.testing.assert_allclose(best.plan[a > 0], kept.plan, atol=1e-7)
    assert not best.plan[a == 0].any()
    assert np.abs(best.plan[3] - best.plan[4]).sum() > 0.01


def test_labels_of_any_kind_give_one_penalty():
    plan = np.random.default_rng(0).random((30, 20))
    assert GroupLasso(np.array(["a", "b", "c"])[LABELS]).value(plan) == GroupLasso(list(LABELS)).value(plan)


@pytest.mark.parametrize(
    ("labels", "message"),
    [(LABELS[:-1], "29 entries, but X has 30 rows"), (np.eye(30), "flat sequence"), ([np.nan] * 30, "a gap")],
)
def test_wrong_labels_are_named(clouds, labels, message):
    with pytest.raises(ValueError, match=f"^labels .*{message}"):
        prwkit.maximize(*clouds, cost=Regularized(GroupLasso(labels)))
