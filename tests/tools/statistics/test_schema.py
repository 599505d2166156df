"""One reading of each column for both samples, in every library and on the command line."""

import json
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import prwkit
from prwkit._cli import main
from prwkit._tools.statistics.schema import read_schema

KINDS = {
    "money": lambda rng, n: rng.lognormal(7, 1, n).round(2).tolist(),
    "rating": lambda rng, n: rng.choice([1.0, 2.0, 3.0], n).tolist(),
    "count": lambda rng, n: rng.poisson(3, n).tolist(),
    "flag": lambda rng, n: (rng.random(n) < 0.3).tolist(),
    "shop": lambda rng, n: rng.choice(["north", "south", "east", "3+"], n).tolist(),
    "zone": lambda rng, n: [f"zone {each}" for each in rng.integers(20, size=n)],
}


def diagnose(X, Y, **options):
    return prwkit.diagnose(X, Y, n_permutations=39, **options)


@st.composite
def tables(draw, gaps=True):
    """Two samples, as dicts of lists."""
    names = draw(st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=4, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    samples = [
        {"size": rng.normal(size=n).round(4).tolist()} | {name: KINDS[name](rng, n) for name in names} for n in (60, 50)
    ]
    for _ in range(draw(st.integers(0, 3 if gaps else 0))):
        draw(st.sampled_from(samples))[draw(st.sampled_from(names))][draw(st.integers(0, 49))] = None
    if draw(st.booleans()):
        samples = [
            {"customer_id": list(range(first, first + len(each["size"])))} | each
            for first, each in zip((1, 500), samples, strict=True)
        ]
    return samples


@pytest.mark.filterwarnings("ignore:Not tested")
@given(samples=tables())
def test_a_table_gives_one_report_as_pandas_polars_arrow_and_csv(samples, tmp_path_factory, capsys):
    libraries = pd.DataFrame, pl.DataFrame, pa.table, lambda columns: pa.table(pl.DataFrame(columns))
    first, *others = (diagnose(*map(library, samples), missing="feature") for library in libraries)
    assert all(repr(other) == repr(first) and other.columns == first.columns for other in others)

    paths = [str(tmp_path_factory.mktemp("table") / "rows.csv") for _ in samples]
    for columns, path in zip(samples, paths, strict=True):
        pd.DataFrame(columns).to_csv(path, index=False)
    assert not main(["test", *paths, "--json", "--categories", "--missing", "feature", "--permutations", "39"])
    record = json.loads(capsys.readouterr().out)
    assert (record["pvalue"], record["feature_names"]) == (first.pvalue, list(first.feature_names))
    assert record["columns"] == [pytest.approx(row) for row in first.columns]


def kinds(samples, missing):
    """Whether each column is a category; None if a warning or an error speaks of the reading."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            schema = read_schema(*map(pd.DataFrame, samples), missing, None, None)
        except ValueError:
            return None
    return None if said else {column.name: column.is_category for column in schema.columns}


@settings(max_examples=150)
@given(
    samples=tables(gaps=False),
    cell=st.sampled_from(["?", "", " ", "n/a", "oops", "1.50", "2", "01", "TRUE", None, 7, 1e9]),
    missing=st.sampled_from(["error", "feature"]),
    as_text=st.booleans(),
    data=st.data(),
)
def test_no_single_cell_changes_the_kind_of_a_column_in_silence(samples, cell, missing, as_text, data):
    samples = [{name: each[name] for name in each if name != "customer_id"} for each in samples]
    before = kinds(samples, missing)
    sample = data.draw(st.sampled_from(samples))
    name = data.draw(st.sampled_from(list(sample)))
    sample[name] = list(map(str, sample[name])) if as_text else sample[name]  # as a reader of CSV would leave it
    sample[name][data.draw(st.integers(0, 49))] = cell
    assert before is not None
    assert kinds(samples, missing) in (before, None)


@pytest.mark.parametrize(("typed", "spelled"), [([1.0, 2.0], ["1.0", "2.0"]), ([True, False], ["TRUE", "FALSE"])])
def test_a_stray_cell_splits_no_level(typed, spelled):
    X, Y = pd.DataFrame({"rating": typed * 50}), pd.DataFrame({"rating": ["?", *(spelled * 50)[1:]]})
    with pytest.warns(UserWarning, match=r"Y has '\?' in row 0 .* 'rating'.*taken as a category"):
        assert diagnose(X, Y).pvalue > 0.5
    assert diagnose(X, Y, missing="feature").feature_names == ("rating", "rating is missing")


def test_versions_stay_apart():
    X, Y = (pd.DataFrame({"version": ["1.1"] * n + ["1.10"] * (100 - n)}) for n in (20, 80))
    with pytest.warns(UserWarning, match=r"both '1\.1' and '1\.10'"):
        assert diagnose(X, Y).pvalue < 0.05


@pytest.mark.parametrize("how", ["pandas", "arrow", "argument", "array"])
def test_a_declared_category_is_one_whatever_its_labels(rng, how):
    zips = rng.choice([10001, 60601, 94105], (2, 100))
    samples, options = {
        "pandas": ([pd.DataFrame({"zip": pd.Categorical(each)}) for each in zips], {}),
        "arrow": ([pa.table({"zip": pa.array(each).dictionary_encode()}) for each in zips], {}),
        "argument": ([pl.DataFrame({"zip": each}) for each in zips], {"categorical": "zip"}),
        "array": (zips[..., None], {"categorical": [0]}),
    }[how]
    assert sorted(name[-7:] for name in diagnose(*samples, **options).feature_names) == [
        "'10001'",
        "'60601'",
        "'94105'",
    ]
    if not options:
        with pytest.raises(ValueError, match="'zip' is of type Categorical"):
            prwkit.prw(*samples, k=1)


def test_many_zones_are_a_category_and_the_customers_of_a_join_are_not(rng):
    zones = [pd.DataFrame({"zone": rng.integers(123, size=325).astype(str)}).add(" st") for _ in "XY"]
    assert len(diagnose(*zones).feature_names) > 10
    orders = [pd.DataFrame({"who": (first + rng.integers(80, size=325)).astype(str)}).add(" c") for first in (0, 99)]
    with pytest.raises(ValueError, match=r"'who'.*ids or free text.*exclude="):
        diagnose(*orders)


def test_one_error_names_every_faulty_column_and_exclude_mends_it(rng):
    X, Y = (pd.DataFrame(rng.normal(size=(40, 4)), columns=["a", "b", "c", "fine"]) for _ in "XY")
    X = X.assign(when=pd.date_range("2020", periods=40), c=[*X.c[:9], "oops", *X.c[10:]])
    Y = Y.assign(when=X.when, extra=1.0).iloc[:, ::-1]
    X.loc[3, "a"], Y.loc[5, "b"] = np.inf, np.nan
    with pytest.raises(ValueError, match="X lacks 'extra'"):
        diagnose(X, Y)
    with pytest.raises(ValueError, match=r"X has inf.* row 3 .*'a'.*Y has NaN.* row 5 .*'b'.*'oops' in row 9 .*'when'"):
        diagnose(X, Y, exclude="extra")
    assert diagnose(X, Y, exclude=["a", "b", "c", "when", "extra"]).feature_names == ("fine",)
    with pytest.raises(ValueError, match="categorical names 'zip', which neither"):
        diagnose(X, Y, categorical=["zip"])


def test_an_id_is_left_out_with_a_warning_and_a_measurement_is_not(rng, recwarn):
    X, Y = (pd.DataFrame({"order_id": np.arange(50) + first, "no": rng.normal(size=50)}) for first in (0, 50))
    diagnose(X, Y, exclude=["order_id"])
    assert not recwarn
    with pytest.warns(UserWarning, match="Not tested: 'order_id' as an identifier"):
        report = diagnose(X, Y, k=2)
    assert report.feature_names == ("no",)
    assert "Not tested: 'order_id'" in repr(report)


def test_gaps_are_filled_alike_at_any_offset(rng):
    X, Y = rng.standard_normal((2, 200, 1))
    X[:10] = Y[:80] = np.nan
    near, far = (diagnose(X + offset, Y + offset, missing="feature").interval for offset in (0, 1.7e9 + 50))
    assert far == pytest.approx(near, rel=1e-3)


@pytest.mark.parametrize("convert", [np.asarray, lambda values: pd.DataFrame(values).assign(other=0.5)])
def test_integers_that_floats_would_merge_keep_their_differences(rng, convert, recwarn):
    x, y = rng.integers(1000, size=(2, 20, 1))
    found = prwkit.wasserstein(convert(10**18 + x), convert(10**18 + y))
    assert found.value == pytest.approx(np.mean((np.sort(x, axis=0) - np.sort(y, axis=0)) ** 2))
    assert not recwarn


def test_the_command_takes_categorical_and_names_every_gap(rng, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, share in (("a.csv", 0.2), ("b.csv", 0.8)):
        table = pd.DataFrame(
            {"version": np.where(rng.random(90) < share, "1.1", "1.10"), "p": 0.5, "q": rng.random(90)}
        )
        table.loc[3, "p"] = table.loc[7, "q"] = np.nan
        table.to_csv(name, index=False)
    assert main(["test", "a.csv", "b.csv"])
    assert "--missing feature or --drop-missing" in (error := capsys.readouterr().err)
    assert "('q') in line 9" in error
    assert main(["distance", "a.csv", "b.csv"])
    assert "--missing" not in capsys.readouterr().err
    assert not main(["test", "a.csv", "b.csv", "--drop-missing", "--categorical", "version"])
    assert ": version = '1.10'" in capsys.readouterr().out


def test_answers_that_are_joined_by_a_comma_are_levels(rng):
    X, Y = (pd.DataFrame({"answers": rng.choice(["1", "2", "1,3"], 60)}) for _ in range(2))
    assert prwkit.diagnose(X, Y, n_permutations=9).columns[0]["level"] is not None
