"""Tables as they are: categories, gaps, and what the report says of columns and rows."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch

import prwkit
from prwkit._cli import main


def diagnose(X, Y, **options):
    return prwkit.diagnose(X, Y, n_permutations=39, **options)


def trips(rng, n=150):
    frame = pd.DataFrame(rng.standard_normal((n, 3)), columns=["fare", "tip", "km"])
    return frame.assign(payment=rng.choice(["cash", "card", "app"], n, p=[0.5, 0.48, 0.02]))


def by_name(report):
    return {row["name"]: row for row in report.columns}


LIBRARIES = {
    "text": lambda frame: frame,
    "category": lambda frame: frame.astype({"payment": "category"}),
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "arrow": lambda frame: pa.table(frame.to_dict("list")),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_new_level_is_found_and_named(rng, library):
    before, after = trips(rng), trips(rng).assign(payment="voucher").iloc[:, ::-1]
    report = pickle.loads(pickle.dumps(diagnose(*map(LIBRARIES[library], (before, after)))))
    assert [row["name"] for row in report.columns] == list(before.columns)
    payment = by_name(report)["payment"]
    assert (payment["pvalue"], payment["level"], payment["x_mean"], payment["y_mean"]) == (0.025, "'voucher'", 0, 1)
    assert "'voucher': 0% in X, 100% in Y" in repr(report)


@pytest.mark.parametrize("column", ["tip", "payment"])
def test_gaps_are_tested_if_asked_and_refused_if_not(rng, column):
    before, after = trips(rng), trips(rng)
    after.loc[::3, column] = None
    with pytest.raises(ValueError, match=f"Y has .* row 0 .* '{column}'.*missing='feature'"):
        diagnose(before, after)
    row = by_name(diagnose(before, after, missing="feature"))[column]
    assert (row["pvalue"], row["level"], row["y_mean"]) == (0.025, "missing", pytest.approx(1 / 3))


@pytest.mark.parametrize("convert", [np.asarray, torch.tensor])
def test_arrays_may_have_gaps_too(rng, convert):
    X, Y = rng.standard_normal((2, 60, 2))
    Y[:, 1] = np.nan
    report = diagnose(convert(X), convert(Y), missing="feature")
    assert [row["pvalue"] <= 0.05 for row in report.columns] == [False, True]
    assert type(report.U) is type(convert(X))


@pytest.mark.slow
def test_the_level_holds_with_categories_and_gaps(rng):
    def draw(n):
        return trips(rng, n).mask(rng.random((n, 4)) < 0.1)

    pvalues = np.array([diagnose(draw(40), draw(90), missing="feature").pvalue for _ in range(80)])
    assert np.sum(pvalues <= 0.05) <= 9
    assert 0.42 < pvalues.mean() < 0.62


@pytest.mark.parametrize(
    "cells",
    [
        [f"trip {i}" for i in range(150)],
        [f"patient {i // 3}" for i in range(150)],
        ["2020-01-05"] * 150,
        pd.date_range("2020", periods=150),
        pd.period_range("2020", periods=3, freq="M").repeat(50),
    ],
)
def test_ids_and_dates_are_refused_by_name(rng, cells):
    with pytest.raises(ValueError, match="'odd'"):
        diagnose(trips(rng).assign(odd=cells), trips(rng).assign(odd=cells))


def test_the_effect_is_signed_and_ranks_columns_that_tie(rng):
    X, Y = rng.standard_normal((2, 2000, 4))
    rows = diagnose(X, Y * [1, 1, 1, 0.5] + [1, -3, 0, 0]).columns
    narrowed = -0.5 * (2 / np.pi) ** 0.5 / 0.625**0.5
    assert [row["effect"] for row in rows] == pytest.approx([1, -3, 0, narrowed], abs=0.12)


def test_a_changed_dependence_is_named_and_a_shift_of_two_columns_is_not(rng):
    before, after = trips(rng, 400), trips(rng, 400)
    assert not diagnose(before, after.assign(tip=after.tip + 2, km=after.km + 2)[:100]).changed_pairs
    report = diagnose(before, after.assign(tip=0.6 * after.tip + 0.8 * after.fare))
    (pair,) = report.changed_pairs
    assert (pair["names"], pair["y_correlation"]) == (("fare", "tip"), pytest.approx(0.79, abs=0.06))
    assert "fare and tip" in repr(report)


def test_the_farthest_rows_are_listed_first(rng):
    X, Y = rng.standard_normal((2, 300, 6))
    wild = Y * np.where(np.arange(300) % 20, 1, 100)[:, None]
    assert (np.argsort(-diagnose(X, wild).row_scores[1])[:10] % 20 == 0).all()
    Y += 8
    Y[200] += 30
    scores = diagnose(X, Y).row_scores[1]
    assert scores.argmax() == 200
    assert len(set(scores)) == 300


def test_a_few_values_beyond_all_others_are_found(rng):
    X, Y = rng.standard_normal((1000, 5)), rng.standard_normal((500, 5))
    Y[:10, 2] = 5
    assert prwkit.diagnose(X, Y).columns[2]["pvalue"] <= 0.01


def test_paired_frames_follow_their_index(rng):
    before = pd.DataFrame(rng.standard_normal((40, 3)), columns=list("abc"))
    after = before + 0.1 * rng.standard_normal((40, 3)) + [0.2, 0, 0]
    expected = diagnose(before, after, paired=True)
    assert expected.pvalue <= 0.05
    for other in (after.sample(frac=1, random_state=0), after.set_axis(range(40, 80))):
        np.testing.assert_array_equal(diagnose(before, other, paired=True).feature_pvalues, expected.feature_pvalues)
    with pytest.raises(ValueError, match="agree only in part"):
        diagnose(before[1:], after[:-1], paired=True)


def test_the_command_names_what_it_did_not_test_and_has_flags_for_it(rng, tmp_path, capsys):
    ids = [f"trip {i}" for i in range(150)]
    table = trips(rng).assign(trip=ids)
    table.to_csv(tmp_path / "a.csv", index=False)
    table.assign(payment="voucher", tip=np.nan).to_csv(tmp_path / "b.csv", index=False)

    def run(*flags):
        assert not main(["test", str(tmp_path / "a.csv"), str(tmp_path / "b.csv"), "--json", *flags])
        record = json.loads(capsys.readouterr().out)
        return record, [row["name"] for row in record["columns"] if row["pvalue"] <= 0.01]

    record, changed = run("--exclude", "tip", "--no-categories")
    assert (changed, record["untested"]) == ([], ["payment", "trip"])
    assert "Not tested, since they are not numbers: 'payment'" in record["report"]
    record, changed = run("--missing", "feature", "--standardize")
    assert (changed, record["untested"]) == (["tip", "payment"], ["trip"])
