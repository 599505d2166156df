"""The report says what happened."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import prwkit


def said(X, Y, **options):
    return " ".join(str(prwkit.diagnose(X, Y, n_permutations=99, **options)).split())


def test_a_correlation_with_the_gaps_of_a_column_is_called_that(rng):
    X, Y = (pd.DataFrame(cloud, columns=["age", "income"]) for cloud in rng.standard_normal((2, 400, 2)))
    X.loc[X.age > 0.5, "income"] = Y.loc[Y.age < -0.5, "income"] = np.nan
    assert "income is missing" in said(X, Y, missing="feature")


def test_the_most_changed_pair_comes_first(rng):
    def table(n, common, last):
        correlation = np.eye(6)
        correlation[:4, :4] = common + (1 - common) * np.eye(4)
        correlation[4, 5] = correlation[5, 4] = last
        return pd.DataFrame(rng.multivariate_normal(np.zeros(6), correlation, n), columns=list("abcdef"))

    report = prwkit.diagnose(table(800, 0.2, 0.3), table(2000, 0.5, -0.3) + np.array([3, 3, 3, 3, 0, 0]))
    assert tuple(report.changed_pairs[0]["names"]) == ("e", "f")


def test_a_sentinel_is_named_beside_a_shift_and_whole_degrees_are_not(rng):
    warm, cold = (pd.DataFrame({"degrees": rng.normal(mean, 3, 1000).round()}) for mean in (20, 14))
    assert "the value" not in said(warm, cold)
    assert "the value -200" in said(warm.mask(rng.random((1000, 1)) < 0.2, -200), cold)


def test_years_keep_their_digits():
    offsets = np.random.default_rng(0).permutation(np.arange(-100, 101))[:, None]
    text = said(1924 + offsets, 1963 + offsets)
    assert "1924" in text.replace(",", "")
    assert "1963" in text.replace(",", "")


def test_a_name_cannot_steer_the_terminal(rng):
    X, Y = (pd.DataFrame({"x\x1b[31m": rng.normal(shift, 1, 60)}) for shift in (0, 3))
    assert "[31m" in said(X, Y)
    assert "\x1b" not in said(X, Y)


def test_a_level_is_the_same_in_float32(rng):
    X, Y = (pd.DataFrame({"dose": rng.choice([0.1, 0.2, 0.3], 100)}) for _ in "XY")
    assert said(X, Y.astype("float32"), categorical="dose") == said(X, Y, categorical="dose")


def test_an_id_that_repeats_is_no_quantity(rng):
    X, Y = (pd.DataFrame({"order_id": np.arange(200) // 4 + first, "x": rng.normal(size=200)}) for first in (0, 50))
    with pytest.warns(UserWarning, match="order_id"):
        assert list(prwkit.diagnose(X, Y).feature_names) == ["x"]


def test_an_excluded_column_may_have_any_type(rng):
    X, Y = (pl.DataFrame({"big": pl.Series(range(30), dtype=pl.Int128), "x": rng.normal(size=30)}) for _ in "XY")
    assert said(X, Y, exclude=["big"]) == said(X.drop("big"), Y.drop("big"))
