"""What a pipeline breaks is found, named and drawn."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import prwkit
from prwkit._cli import main


def diagnose(X, Y, **options):
    return prwkit.diagnose(X, Y, n_permutations=199, **options)


def customers(rng, n):
    return pd.DataFrame(
        {
            "age": rng.integers(18, 70, n),
            "price": rng.lognormal(7, 0.4, n).round(),
            "income": rng.lognormal(11, 0.9, n).round(),
            "debt": rng.exponential(300, n).round() * (rng.random(n) < 0.4),
            "home": rng.choice(["owner", "rent", "other"], n),
        }
    )


def changed(report):
    return {row["name"] for row in report.columns if row["pvalue"] <= 0.05}


def drawn(report):
    figure = Figure(layout="constrained")
    axes = prwkit.plot.columns(report, figure=figure)
    figure.draw_without_rendering()
    return {ax.get_title(): ax for ax in axes}


@pytest.mark.parametrize(("column", "count", "value"), [("price", 100, 1100), ("debt", 50, 250), ("age", 25, -999)])
def test_a_value_that_sticks_is_found_and_its_rows_are_listed(rng, column, count, value):
    X, Y = customers(rng, 1000), customers(rng, 1000)
    Y.loc[: count - 1, column] = value
    report = diagnose(X, Y.sample(frac=1, random_state=0).sort_index())
    assert report.pvalue <= 0.05
    assert changed(report) == {column}
    assert f"the value {value}:" in repr(report)
    assert (Y[column][np.argsort(-report.row_scores[1])[:count]] == value).mean() > 0.9
    assert any(f"{value}: " in text.get_text() for text in drawn(report)[column].texts)


def shops(rng, prefix):
    common, rare = (
        rng.choice([f"shop{i}" for i in range(50)], 1600),
        rng.choice([f"{prefix}{i}" for i in range(20)], 400),
    )
    return pd.DataFrame({"shop": rng.permutation(np.r_[common, rare])})


def test_a_change_among_rare_levels_is_found_and_named(rng):
    X, Y = shops(rng, "old"), shops(rng, "new")
    report = diagnose(X, Y)
    assert report.pvalue == 0.005
    assert "'old" in repr(report) or "'new" in repr(report)
    assert Y.shop[np.argsort(-report.row_scores[1])[:50]].str.startswith("new").all()
    assert all(label.get_text()[:3] in ("old", "new") for label in drawn(report)["shop"].get_yticklabels())


@pytest.mark.slow
def test_the_level_holds_with_common_values_and_rare_levels(rng):
    def draw(n):
        return customers(rng, n)[["age", "debt"]].assign(shop=pd.Categorical(rng.zipf(1.3, n) % 200))

    pvalues = np.array([prwkit.diagnose(draw(60), draw(140), n_permutations=39).pvalue for _ in range(80)])
    assert np.sum(pvalues <= 0.05) <= 9
    assert 0.42 < pvalues.mean() < 0.62


@pytest.mark.parametrize("paired", [False, True])
def test_a_join_with_one_column_of_its_own_gets_a_warning(rng, recwarn, paired):
    rows = rng.permutation(np.repeat(np.arange(100), 3))
    people = [customers(rng, 300) for _ in "XY"]
    X, Y = (each.loc[rows].assign(order=rng.lognormal(size=300)) for each in people)
    diagnose(*(each.assign(order=rng.lognormal(size=300)) for each in people), paired=paired)
    diagnose(X, Y, groups=(rows, rows), paired=paired)
    assert not recwarn
    with pytest.warns(UserWarning, match="repeat in all columns but 'order'"):
        assert "copies of one observation, as after a join" in " ".join(repr(diagnose(X, Y, paired=paired)).split())


def test_a_join_of_pairs_gets_a_warning_and_discrete_pairs_do_not(rng, recwarn):
    answers = rng.integers(5, size=(300, 3))
    diagnose(answers, answers + (rng.random((300, 3)) < 0.1), paired=True)
    alike = 1 * (rng.normal(size=(300, 1)) + 0.5 * rng.normal(size=(300, 12)) > 0)
    diagnose(alike, alike, paired=True)
    diagnose(*(np.c_[rng.integers(3, size=(300, 3)), rng.random(300)] for _ in "XY"))
    assert not recwarn
    X, Y = rng.standard_normal((2, 90, 2))
    Y[:60] = X[:60]
    with pytest.warns(UserWarning, match="why rows repeat"):
        report = diagnose(X.repeat(3, axis=0), Y.repeat(3, axis=0), paired=True)
    assert "in 90 and 90 groups" in repr(report)


def test_the_listed_rows_are_unusual_in_the_changed_columns(rng):
    X, Y = (customers(rng, 600).join(pd.DataFrame(rng.lognormal(size=(600, 30))).add_prefix("c")) for _ in "XY")
    Y.loc[:39, "price"] *= 100
    assert np.sum(np.argsort(-diagnose(X, Y).row_scores[1])[:40] < 40) >= 38


def test_a_cluster_that_one_column_only_hints_at_is_still_listed(rng):
    X, Y = rng.standard_normal((2, 400, 100))
    Y[:25] = rng.choice([-1, 1], 100) + 0.7 * Y[:25]
    Y[:, 0] += 0.4
    report = diagnose(X, Y)
    assert changed(report) == {"column 0"}
    assert (np.argsort(-report.row_scores[1])[:10] < 25).all()


def test_the_text_shows_the_digits_that_differ(rng):
    X, Y = (pd.DataFrame({"latitude": rng.normal(centre, 0.001, 300)}) for centre in (40.716, 40.718))
    assert re.search(r"40\.716 ± \S+ in X, 40\.718 ± ", repr(diagnose(X, Y)))


def test_the_text_names_every_column_that_the_picture_flags(rng):
    X, Y = (pd.DataFrame(rng.normal(size=(100, 12)) + shift).add_prefix("sensor ") for shift in (0, 2))
    report = diagnose(X, Y)
    assert list(map(" ".join(repr(report).split()).count, X.columns[2:])) == [1] * 10
    assert drawn(report).keys() == set(X.columns)
    vars(report)["pvalue"] = 0.06
    assert "No difference found in the table as a whole" in repr(report)
    assert "sensor 11" in " ".join(repr(report).split())


def test_each_change_gets_a_panel_that_suits_it(rng):
    X, Y = customers(rng, 800), customers(rng, 800)
    assert drawn(diagnose(X, X)) == {}
    Y = Y.assign(income=2 * Y.income, debt=3 * Y.debt, home=Y.home.mask(Y.index < 200, "rent"))
    Y = Y.assign(price=np.sort(Y.price)[np.argsort(np.argsort(Y.age, kind="stable"))])
    axes = drawn(diagnose(X, Y))
    assert axes.keys() == {"income", "debt", "home", "age and price"}
    assert axes["income"].get_xscale() == axes["debt"].get_xscale() == "log"
    assert axes["home"].get_yticklabels()[0].get_text() == "rent"
    shares = [bars[0].get_width() for bars in axes["home"].containers]
    assert shares == pytest.approx([np.mean(each.home == "rent") for each in (X, Y)])
    assert axes["income"].patches[0].get_data().values.sum() == pytest.approx(1)


def test_the_command_draws_the_columns_and_shows_their_cells(rng, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, Y = customers(rng, 400), customers(rng, 400)
    Y.loc[::10, "age"] = -999
    X.to_csv("a.csv", index=False)
    Y.to_csv("b.csv", index=False)
    assert not main(["test", "a.csv", "b.csv", "--plot", "p.svg"])
    assert capsys.readouterr().out.count(": age = -999") == 5
    assert "share of rows" in (tmp_path / "p.svg").read_text()
