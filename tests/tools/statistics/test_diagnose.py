"""The report: its level, the columns and rows that it names, its interval, and rows that depend on each other."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import prwkit
from prwkit import diagnose
from prwkit._tools.statistics.row_scores import row_scores


def said(report):
    return " ".join(repr(report).split())


def test_no_pvalue_depends_on_a_unit_and_the_right_column_is_named(backend, rng):
    X, Y = rng.standard_normal((2, 120, 6))
    Y[:, 1] += 0.8
    X[:, 4] = Y[:, 4] = 0.1
    X[0, 3], units = -9999, np.geomspace(1e-9, 1e9, 6)
    plain, scaled = (
        diagnose(X, Y, n_permutations=99),
        diagnose(backend(X * units), backend(Y * units), n_permutations=99),
    )
    assert (plain.pvalue, plain.kind) == (scaled.pvalue, scaled.kind) == (0.01, "mean")
    np.testing.assert_allclose(scaled.feature_pvalues, plain.feature_pvalues, atol=0.011 * backend.single)
    assert (np.flatnonzero(plain.feature_pvalues <= 0.05).tolist(), plain.feature_pvalues[4]) == ([1], 1)
    assert backend.host(scaled.U).shape == (6, 1)


def test_two_sample_test_runs_the_same_scores_and_threads_change_nothing(rng):
    X, Y = rng.standard_normal((2, 40, 3))
    assert diagnose(X, Y).pvalue == diagnose(X, Y, n_jobs=2).pvalue == prwkit.two_sample_test(X, Y, split=False).pvalue


@pytest.mark.parametrize("change", ["less varied", "skewed pair"])
def test_differences_that_no_column_shows_are_found(rng, change):
    X, Y = rng.standard_normal((2, 200, 30))
    if change == "skewed pair":
        Y[:, 1] = 0.7 * Y[:, 0] + 0.51**0.5 * Y[:, 1]
    report = diagnose(*((X, 0.92 * Y) if change == "less varied" else np.exp([2 * X, 2 * Y])), n_permutations=99)
    assert (report.pvalue, report.kind) == (0.01, "spread")
    assert "No single column stands out" in said(report)


@pytest.mark.parametrize("n", [300, 1500])
def test_the_highest_rows_are_those_of_a_new_cluster(rng, n):
    X, Y = rng.standard_normal((2 * n, 20)), rng.standard_normal((n, 20))
    Y[:25] = 0.3 * Y[:25] + 1
    in_x, in_y = diagnose(X, Y, n_permutations=19).row_scores
    assert (len(in_x), np.argsort(-in_y)[:10].max() < 25, in_y.max() <= 1) == (2 * n, True, True)


@pytest.mark.slow
def test_unchanged_columns_are_seldom_blamed():
    def blamed(rng):
        X, Y = rng.standard_t(2, (2, 40, 12)).round()
        return diagnose(X, Y + 3 * (np.arange(12) == 0), n_permutations=19, seed=rng).feature_pvalues[1:].min() <= 0.1

    assert np.mean([blamed(np.random.default_rng(seed)) for seed in range(100)]) <= 0.16


def series(rng):
    return *lfilter([1], [1, -0.8], rng.standard_normal((2, 400, 3)), axis=1), {"block": 40}


def patients(rng, sizes=None):
    groups = [np.repeat(np.arange(len(each)), each) for each in sizes or rng.integers(1, 9, (2, 20))]
    X, Y = (
        rng.standard_normal((labels.max() + 1, 3))[labels] + 0.3 * rng.standard_normal((len(labels), 3))
        for labels in groups
    )
    return X, Y, {"groups": groups}


@pytest.mark.parametrize("draw", [series, patients, lambda rng: patients(rng, [[12] * 10, [1] * 100])])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The verdict depends")
def test_dependent_rows_keep_the_level_when_they_are_named_and_get_a_caution_when_not(draw):
    draws = [draw(np.random.default_rng(seed)) for seed in range(50)]
    assert np.mean([diagnose(X, Y, n_permutations=19, **how).pvalue <= 0.05 for X, Y, how in draws]) <= 0.14
    X, Y, how = draws[0]
    assert "Pass block= for a time series, or groups=" in said(diagnose(X, Y, n_permutations=19))
    assert "Caution" not in said(diagnose(X, Y, n_permutations=19, **how))


def test_the_noise_floor_relabels_whole_groups():
    x, y = np.array([[0.0], [0], [1], [1]]), np.array([[10.0], [10], [12], [12]])
    with pytest.warns(UserWarning, match="too few groups for a p-value below 0.33"):
        assert set(prwkit.noise_floor(x, y, k=1, block=2, n_permutations=30).null) == {110.5, 2.5}


@pytest.mark.parametrize(("k", "shift"), [(1, 0), (1, 1), (2, 1)])
@pytest.mark.slow
def test_the_interval_covers_the_distance_between_the_laws(k, shift):
    pairs = (np.random.default_rng(seed).standard_normal((2, 200, 4)) for seed in range(30 if k == 1 else 6))
    low, high = np.array([diagnose(X, Y[:150] + shift / 2, k=k, n_permutations=19).interval for X, Y in pairs]).T
    assert np.mean((low <= shift) & (shift <= high)) >= 0.83
    assert (np.mean(low) >= 0.4 * shift, np.mean(high) <= 0.3 + 1.7 * shift) == (True, True)


def test_copies_of_each_row_in_one_group_leave_the_interval_wide(rng):
    X, Y = rng.standard_normal((2, 100, 3))
    once = diagnose(X, Y + 1, n_permutations=19).interval
    copied = diagnose(np.repeat(X, 8, axis=0), np.repeat(Y + 1, 8, axis=0), block=8, n_permutations=19).interval
    assert copied == pytest.approx(once, rel=0.15)


def test_the_report_its_picture_and_its_pickle(rng):
    import pandas as pd
    from matplotlib.figure import Figure

    X, Y = (pd.DataFrame(cloud, columns=list("abcde")) for cloud in rng.standard_normal((2, 100, 5)))
    report = diagnose(X, Y.assign(c=Y.c + 2), max_features=1, n_permutations=99)
    assert "The samples differ (p = 0.01" in said(report)
    assert ("(1 in all): c p = 0.01" in said(report), np.flatnonzero(report.U).tolist()) == (True, [2])
    assert pickle.loads(pickle.dumps(report)).interval == report.interval
    assert f"Its square is {report.interval[0]:.3g} to" in said(report)
    ax = prwkit.plot.diagnosis(report, ax=Figure(figsize=(10, 4), layout="constrained").subplots())
    assert ax.figure.axes[1].get_yticklabels()[0].get_text() == "c"
    ax.figure.draw_without_rendering()
    assert ax.figure.get_tightbbox().x1 < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_permutations": 9}, "too few relabellings.* at least 19"),
        ({"block": 20}, "too few groups"),
        ({"block": 99}, "too few groups"),
    ],
)
def test_too_little_evidence_is_not_called_no_difference(rng, options, message):
    import pandas as pd

    X, Y = rng.standard_normal((2, 40, 2))
    report = diagnose(X, Y + 9, **options)
    assert report.interval[0] == 0
    assert pd.Series([said(report)]).str.contains(message).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [1, 2, 3, 4]}, "groups must be a pair"),
        ({"groups": ([1, 2], [1, 2, 3, 4])}, "each of the 4 rows of X"),
        ({"groups": (["a", "b", "c", "d"], [1, 2, np.nan, 4])}, "no label for row 2 of Y"),
        ({"groups": ([1] * 4, [1] * 4), "block": 2}, "Give one of them"),
        ({"level": 0.05}, "level is a confidence"),
        ({"k": 2, "max_features": 1}, "no room for k=2"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        diagnose(np.eye(4), np.eye(4), **options)


def test_row_scores_are_the_same_with_the_neighbours_that_the_test_has_found(rng, monkeypatch):
    X, Y = rng.standard_normal((2, 150, 6))
    Y[:15] += 3
    with_them = prwkit.diagnose(X, Y, n_permutations=9).row_scores
    monkeypatch.setattr(
        "prwkit._tools.statistics.diagnose.row_scores", lambda pooled, _, *others: row_scores(pooled, None, *others)
    )
    np.testing.assert_allclose(prwkit.diagnose(X, Y, n_permutations=9).row_scores, with_them)
