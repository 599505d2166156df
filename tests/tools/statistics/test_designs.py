"""Rounding, copied rows and pairs: the level on true nulls, and the power that must stay."""

import pickle
import re

import numpy as np
import pytest
import torch

import prwkit

pytestmark = pytest.mark.filterwarnings("ignore:The verdict depends", "ignore:Rows repeat within a sample")


def pvalue(X, Y, **options):
    return prwkit.diagnose(X, Y, n_permutations=39, **options).pvalue


@pytest.mark.parametrize(
    "narrow",
    [
        lambda x: x.astype("f4"),
        lambda x: x.astype("f2"),
        lambda x: np.c_[x[:, :2].astype("f4"), x[:, 2:]],
        lambda x: torch.tensor(x).bfloat16(),
    ],
)
def test_rounding_is_no_difference(rng, narrow):
    levels = rng.integers(0, 5, (300, 4)) / 10
    narrowed = narrow(levels)
    wide = torch.tensor(levels) if torch.is_tensor(narrowed) else levels
    assert pvalue(wide, narrowed) == pvalue(narrowed, wide) > 0.5
    assert prwkit.two_sample_test(wide, narrowed, split=False, n_permutations=39).pvalue > 0.5


def test_a_difference_in_the_tenth_digit_counts_at_full_precision(rng):
    X, Y = 1 + 1e-10 * rng.standard_normal((2, 100, 3))
    assert pvalue(X, Y + 1e-10) == 0.025


COPIES = {
    "tripled": lambda rng: np.repeat(rng.standard_normal((2, 40, 5)), 3, axis=1),
    "one column": lambda rng: np.repeat(rng.standard_normal((2, 40, 1)), 3, axis=1),
    "discrete": lambda rng: np.repeat(rng.integers(0, 5, (2, 40, 5)), 3, axis=1),
    "resampled": lambda rng: [rng.choice(each, 120) for each in rng.standard_normal((2, 40, 5))],
}


@pytest.mark.parametrize("kind", COPIES)
def test_copied_rows_keep_the_level(rng, kind):
    reports = [prwkit.diagnose(*COPIES[kind](rng), n_permutations=39) for _ in range(20)]
    assert sum(report.pvalue <= 0.05 for report in reports) <= 4
    assert "groups=" in repr(reports[0])


def stuck(rng):
    x, y = rng.standard_normal((2, 200, 3))
    y[:100] = 0
    x[10:20] = x[:10]
    y[110:120] = y[100:110]
    return x, rng.permutation(y)


REPEATS_THAT_DIFFER = {
    "collapse": lambda rng: (rng.standard_normal((200, 3)), rng.choice(rng.standard_normal((20, 3)), 200)),
    "stuck sensor": stuck,
    "stuck after a join": lambda rng: np.repeat(stuck(rng), 2, axis=1),
    "rounded and offset": lambda rng: rng.standard_normal((2, 800, 1)).round(1) + np.array([0, 0.25])[:, None, None],
    "two atoms each": lambda rng: np.repeat(rng.standard_normal((2, 2, 10)), 50, axis=1),
}


@pytest.mark.parametrize("kind", REPEATS_THAT_DIFFER)
def test_repeats_that_are_the_difference_are_found(rng, kind):
    assert sum(pvalue(*REPEATS_THAT_DIFFER[kind](rng)) <= 0.05 for _ in range(5)) == 5


@pytest.mark.parametrize(
    ("copies", "chosen"), [((4, 4), "first"), ((1, 12), "second"), (([20] * 2 + [1] * 38,) * 2, "second")]
)
def test_a_verdict_that_depends_on_copies_is_given_both_ways(copies, chosen):
    rows = np.random.default_rng(1).standard_normal((2, 40, 3))
    X, Y = (np.repeat(each, count, axis=0) for each, count in zip(rows, copies, strict=True))
    both = rf"no difference is found \(p = .* the samples differ \(p = .* is the {chosen}"
    with pytest.warns(UserWarning, match=both):
        report = prwkit.diagnose(X, Y, n_permutations=99)
    assert re.search(both, " ".join(repr(report).split()))
    with pytest.warns(UserWarning, match=both):
        prwkit.two_sample_test(X, Y, split=False, n_permutations=99)


@pytest.mark.filterwarnings("error")
def test_there_is_no_warning_if_both_readings_agree_or_the_caller_chose(rng):
    X, Y = COPIES["tripled"](rng)
    assert pvalue(X, Y + 2) == pvalue(X, Y, block=1) == 0.025


def test_the_other_tests_allow_for_copies_or_refuse_them(rng):
    X, Y = COPIES["tripled"](rng)
    groups = (np.arange(120) // 3,) * 2
    assert prwkit.two_sample_test(X, Y, k=1, n_permutations=39).pvalue == pvalue(X, Y)
    floors = [prwkit.noise_floor(X, Y, k=1, n_permutations=5, groups=each).null for each in (None, groups)]
    np.testing.assert_array_equal(*floors)
    with pytest.raises(ValueError, match="split=False"):
        prwkit.two_sample_test(X, Y, k=1, split=True, n_permutations=9)


HONEST = {
    "counts": lambda rng: (rng.poisson(2, (200, 3)), rng.poisson(2.6, (200, 3))),
    "no level shared": lambda rng: (rng.integers(0, 5, (200, 4)), rng.integers(0, 5, (200, 4)) + 0.5),
    "one column": lambda rng: (rng.integers(0, 5, (200, 1)), rng.integers(5, 10, (200, 1))),
    "one-hot": lambda rng: (np.eye(30)[rng.integers(0, 30, 200)], np.eye(30)[rng.integers(15, 30, 200)]),
    "rows of zeros": lambda rng: (rng.random((200, 3)) * (rng.random((200, 1)) < 0.6), rng.random((200, 3))),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", HONEST)
def test_honest_ties_keep_their_power(rng, kind):
    report = prwkit.diagnose(*HONEST[kind](rng), n_permutations=39)
    assert report.pvalue == 0.025
    assert "groups" not in repr(report)


def before_and_after(rng, shift, n=40):
    X, Y = rng.standard_normal((n, 5)) + 0.2 * rng.standard_normal((2, n, 5))
    Y[:, 1] += shift
    return X, Y


@pytest.mark.parametrize("copies", [1, 3])
def test_pairs_hold_the_level(rng, copies):
    pvalues = np.array([pvalue(*np.repeat(before_and_after(rng, 0), copies, axis=1), paired=True) for _ in range(60)])
    assert np.sum(pvalues <= 0.05) <= 7
    assert 0.4 < pvalues.mean() < 0.65


def test_pairs_show_a_small_change(rng):
    X, Y = before_and_after(rng, 0.3, n=100)
    report = pickle.loads(pickle.dumps(prwkit.diagnose(X, Y, paired=True)))
    assert np.flatnonzero(report.feature_pvalues <= 0.05).tolist() == [1]
    assert report.pvalue < 0.05 < pvalue(X, Y)
    assert 0 < report.interval[0] < 0.09 < report.interval[1]
    assert "100 pairs of rows" in repr(report)


def test_too_few_pairs_give_no_verdict(rng):
    assert "too few" in repr(prwkit.diagnose(*before_and_after(rng, 5, n=5), paired=True))


def test_pairs_need_rows_that_match(rng):
    X, Y = before_and_after(rng, 0)
    with pytest.raises(ValueError, match="have 40 and 39 rows"):
        prwkit.diagnose(X, Y[1:], paired=True)
    with pytest.raises(ValueError, match="must be in one group"):
        prwkit.diagnose(X, Y, paired=True, groups=(np.arange(40) // 2, np.arange(40) % 20))
    with pytest.raises(TypeError, match="True or False"):
        prwkit.diagnose(X, Y, paired="yes")
