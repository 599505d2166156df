import numpy as np
import ot
import pytest
from prwkit_unbalanced import Unbalanced
from scipy.special import kl_div

import prwkit


def test_conforms():
    prwkit.testing.check_cost("unbalanced")


@pytest.mark.parametrize(("reg_m", "reg"), [(1.0, 0.3), (20.0, 1.0)])
def test_the_value_is_the_objective_at_pots_plan(reg_m, reg):
    rng = np.random.default_rng(0)
    x, y, a, b = rng.random((15, 2)), 2 * rng.random((12, 2)), rng.dirichlet([3] * 15), rng.dirichlet([3] * 12)
    plan = ot.sinkhorn_unbalanced(a, b, ot.dist(x, y), reg, reg_m, numItermax=10**5, stopThr=1e-13)
    marginals = kl_div(plan.sum(1), a).sum() + kl_div(plan.sum(0), b).sum()
    expected = np.sum(plan * ot.dist(x, y)) + reg * kl_div(plan, np.outer(a, b)).sum() + reg_m * marginals
    assert Unbalanced(reg_m, reg).evaluate(x, y, a, b)[0] == pytest.approx(expected, rel=1e-6)


def test_wild_rows_do_not_decide_the_subspace():
    X, Y = prwkit.datasets.fragmented_hypercube(40, 5)
    Y[:2, 4] = 100
    assert np.sum(prwkit.maximize(X, Y, cost="unbalanced", n_starts=2).U[:2] ** 2) > 1.8
