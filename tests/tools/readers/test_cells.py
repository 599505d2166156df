"""A cell reads alike in any row and in any format, and a guess stays quiet on ordinary data."""

import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from prwkit._tools.readers import Choice, Format, body, delimited, read_samples

WRITERS = {
    "csv": lambda table, path: table.to_csv(path, sep="\t", index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "json": lambda table, path: table.to_json(path, orient="records"),
    "parquet": lambda table, path: table.to_parquet(path),
}


def read(path, **choice):
    (sample,), names = read_samples([str(path)], Format(), Choice(**choice), [])
    return sample.points, names


SPELLINGS = ["{:.0f}", "{:.3f}", "{:,.0f}", "{:,.2f}", "{:+.1f}", "{:.4e}", "{!r}"]


@settings(max_examples=40, deadline=None)
@given(st.floats(-1e7, 1e7), st.sampled_from(SPELLINGS), st.booleans(), st.integers(1, 29), st.sampled_from([*WRITERS]))
@example(8931.0, "{:,.0f}", True, 20, "xlsx")
@example(0.75, "{:.3f}", False, 25, "csv")
def test_a_cell_reads_alike_in_any_row_and_in_any_format(tmp_path_factory, number, spelling, german, row, ending):
    """The cell stands among whole numbers, so only the other column tells the decimal mark."""
    cell = spelling.format(number)
    table = pd.DataFrame(
        {"height": [f"{i * i % 11}.25" for i in range(30)], "mass": [f"{7 * i % 13}" for i in range(30)]}
    )
    table.loc[row, "mass"] = cell
    if german:
        table = table.map(lambda text: text.translate(str.maketrans(".,", ",.")))
    WRITERS[ending](table, path := tmp_path_factory.mktemp("cells") / f"t.{ending}")
    with mock.patch.object(delimited, "HEAD_LINES", 8), mock.patch.multiple(body, _STRETCH=40, _LEAST_FOR_POLARS=0):
        assert read(path, all_rows=True)[0][row, 1] == float(cell.replace(",", ""))


@pytest.mark.parametrize(
    ("separator", "line"), [(" ", "1.5  9.5"), (",", '"5"6,1.5,2'), (",", "1,2"), (",", "1,2,3,4")]
)
@mock.patch.object(body, "_LEAST_FOR_POLARS", 0)
def test_a_broken_line_is_refused_far_down_too(tmp_path, separator, line):
    lines = [f"{i % 7}.5 0.5 {i % 3}".replace(" ", separator) for i in range(400)]
    lines[300] = line
    (tmp_path / "t.txt").write_text("\n".join(["p q r".replace(" ", separator), *lines]))
    with pytest.raises(ValueError, match="line 302"):
        read(tmp_path / "t.txt", columns=["p", "q"])


def test_an_outlier_is_no_row_of_totals_and_a_flag_overrules_a_real_one(rng, tmp_path):
    for _ in range(4):
        rows = rng.standard_normal((5000, 3))
        rows[100] = -9999
        pd.DataFrame(rows, columns=list("pqr")).to_csv(tmp_path / "t.csv", index=False)
        assert len(read(tmp_path / "t.csv")[0]) == 5000
    pd.DataFrame([*rows, rows.mean(axis=0)], columns=list("pqr")).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(ValueError, match="--all-rows"):
        read(tmp_path / "t.csv")
    assert len(read(tmp_path / "t.csv", all_rows=True)[0]) == 5001


def test_hours_are_a_feature_and_periods_are_not(rng, tmp_path):
    months = pd.period_range("2020", periods=8, freq="M").repeat(30)
    pd.DataFrame({"load": rng.random(240), "hour": np.arange(240) % 24, "month": months}).to_parquet(tmp_path / "t.pq")
    assert read(tmp_path / "t.pq")[1] == ("load", "hour")


def test_vectors_by_id_need_the_users_word(rng, tmp_path):
    vectors = rng.random((40, 3))
    (path := tmp_path / "t.json").write_text(json.dumps({f"doc{i}": row for i, row in enumerate(vectors.tolist())}))
    with pytest.raises(ValueError, match="--transpose for points"):
        read(path)
    np.testing.assert_array_equal(read(path, columns=["*"])[0], vectors.T)
    np.testing.assert_array_equal(read_samples([str(path)], Format(transpose=True), Choice(), [])[0][0].points, vectors)


def test_the_columns_that_cost_the_rows_are_named(tmp_path):
    (tmp_path / "t.csv").write_text("age,cabin,deck\n" + "1.5,3,\n2.5,,8\n" * 5)
    with pytest.raises(ValueError, match="'cabin' lacks 5"):
        read(tmp_path / "t.csv", drop_missing=True)
