"""The test on all the points, and the noise floor."""

import numpy as np
import pytest
from scipy import stats
from truth import ot_cost

import prwkit

NULLS = {
    "ties": lambda rng: (rng.poisson(0.7, (30, 3)), rng.poisson(0.7, (30, 3))),
    "heavy tails, unequal sizes": lambda rng: (rng.standard_cauchy((8, 4)), rng.standard_cauchy((40, 4))),
    "wide": lambda rng: (rng.standard_normal((8, 30)), rng.standard_normal((10, 30))),
}


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.slow
def test_pvalues_are_uniform_under_the_null(null):
    rngs = map(np.random.default_rng, range(150))
    pvalues = [
        prwkit.two_sample_test(*NULLS[null](rng), n_permutations=19, seed=rng, split=False).pvalue for rng in rngs
    ]
    counts = np.bincount((np.round(20 * np.array(pvalues)).astype(int) - 1) // 4, minlength=5)
    assert stats.chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize("kind", ["mean", "spread", "shape"])
def test_each_kind_of_difference_is_found_and_named(backend, rng, kind):
    X, Y = rng.standard_normal((500, 10)), rng.standard_normal((400, 10))
    Y[:, 3] = {"mean": Y[:, 3] + 0.8, "spread": 2 * Y[:, 3], "shape": np.sign(Y[:, 3])}[kind]
    result = prwkit.two_sample_test(backend(X), backend(Y), n_permutations=49, split=False)
    U = backend.host(result.U)
    assert (result.pvalue, result.kind, abs(U[3, 0]) > 0.9) == (0.02, kind, True)
    assert result.statistic == pytest.approx(ot_cost(X, Y, U=U), rel=10 * backend.tol)


def test_a_correlation_between_two_of_many_columns_is_found(rng):
    X, Y = rng.standard_normal((2, 200, 40))
    Y[:, 7] = 0.6 * Y[:, 7] + 0.8 * Y[:, 20]
    result = prwkit.two_sample_test(X, Y, n_permutations=99, split=False)
    assert (result.pvalue, sorted(np.argsort(-np.abs(result.U[:, 0]))[:2])) == (0.01, [7, 20])


@pytest.mark.parametrize("d", [1, 3, 700])
def test_constant_samples_never_reject(d):
    assert prwkit.two_sample_test(np.ones((9, d)), np.ones((2, d)), k=1, n_permutations=19, split=False).pvalue == 1


def test_options_of_the_search_are_not_ignored():
    with pytest.raises(TypeError, match="method has no use with split=False"):
        prwkit.two_sample_test(np.eye(3), np.eye(3), split=False, method="rgas")


def test_the_noise_floor_is_the_distance_between_relabelled_samples():
    from matplotlib.figure import Figure

    x, y = np.array([[0.0], [1.0]]), np.array([[10.0], [12.0]])
    floor = prwkit.noise_floor(x, y, k=1, n_permutations=30)
    assert floor.value == 110.5
    assert set(floor.null) == {110.5, 2.5}  # the three ways to split four points cost 110.5, 2.5 and 2.5
    assert floor.pvalue == (1 + np.sum(floor.null == 110.5)) / 31
    assert prwkit.plot.noise_floor(floor, ax=Figure().subplots()).lines[0].get_xdata()[0] == 110.5


@pytest.mark.slow
def test_the_noise_floor_does_not_depend_on_the_workers(rng):
    X, Y = rng.standard_normal((2, 30, 4))
    alone, shared = (prwkit.noise_floor(X, Y, k=1, n_permutations=4, n_jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(alone.null, shared.null)
    assert alone.value == pytest.approx(prwkit.prw(X, Y, k=1).value)
