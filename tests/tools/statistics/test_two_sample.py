import numpy as np
import pytest
from scipy import stats

import prwkit
from prwkit._tools.statistics import split_test
from prwkit.stiefel import subspace_distance


@pytest.mark.parametrize("binned", [False, True])
@pytest.mark.slow
def test_pvalues_are_uniform_under_the_null(monkeypatch, binned):
    """With d this large beside n, learning and testing on the same points would reject every time."""
    if binned:
        monkeypatch.setattr(split_test, "_EXACT_UP_TO", 0)
        monkeypatch.setattr(split_test, "_CELLS", 10)
    pvalues, quick = [], prwkit.Solver(stop=prwkit.stopping.MaxIterations(5))
    for seed in range(150):
        X, Y = np.random.default_rng(seed).standard_normal((2, 24, 15))
        pvalues.append(prwkit.two_sample_test(X, Y[:18], n_permutations=19, seed=seed, n_starts=1, method=quick).pvalue)
    counts = np.bincount((np.round(20 * np.array(pvalues)).astype(int) - 1) // 4, minlength=5)
    assert stats.chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize(("n", "exact"), [(120, True), (700, False)])
def test_a_change_of_spread_is_found(backend, rng, n, exact):
    X, Y = rng.standard_normal((2, n, 12))
    Y[:, :2] *= 3
    result = prwkit.two_sample_test(backend(X), backend(Y), split=True, n_permutations=19)
    assert (result.pvalue, result.exact) == (0.05, exact)
    assert result.statistic == pytest.approx(8, rel=0.4)
    assert subspace_distance(np.eye(12, 2), backend.host(result.U)) < 0.6


@pytest.mark.parametrize("split", [False, True])
def test_ties_never_reject(split):
    assert prwkit.two_sample_test(np.ones((9, 3)), np.ones((12, 3)), n_permutations=19, split=split).pvalue == 1


def test_the_seed_fixes_the_result(rng):
    X, Y = rng.standard_normal((2, 30, 4))
    first, again, other = (prwkit.two_sample_test(X, Y, n_permutations=49, seed=seed, split=True) for seed in (1, 1, 2))
    assert (first.statistic, first.pvalue) == (again.statistic, again.pvalue)
    assert first.statistic != other.statistic


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": np.ones((1, 3))}, "at least 2 rows"),
        ({"train_share": 1}, "below 1"),
        ({"a": [1] * 4}, "no weights"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        prwkit.two_sample_test(**{"X": np.ones((4, 3)), "Y": np.ones((4, 3)), **options})
