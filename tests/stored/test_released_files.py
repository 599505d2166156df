"""What each release wrote keeps opening. Never regenerate these fixtures."""

import json
import pickle
import pickletools
import runpy
import shutil
import typing
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import ot
import pandas as pd
import pytest
import torch
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from truth import displacement_moment, ot_cost

import prwkit

FIXTURES = Path(__file__).parents[1] / "fixtures"
X = np.array([[0.0, 0, 0], [1, 0, 2], [0, 3, 1], [2, 2, 0], [4, 1, 1], [3, 5, 2]])
Y = X * [2, 1, 1] + [3, 0, 4]
FULL_COST = ot_cost(X, Y)  # the points move within a plane, so this is the distance at k = 2 too


def true_value(k):
    """On a line, SciPy maximises the sorted cost from the best of many directions. The relaxation is tight here."""

    def loss(u):
        return -np.mean((np.sort(X @ u) - np.sort(Y @ u)) ** 2) / (u @ u)

    start = min(np.random.default_rng(0).standard_normal((500, 3)), key=loss)
    return FULL_COST if k > 1 else -minimize(loss, start).fun


@pytest.fixture
def old():
    return pickle.loads((FIXTURES / "pickles_v1.pkl").read_bytes())


def test_solvers_and_parts_still_run(old):
    assert (old["rgas"].ascent.step_size, old["builder"]) == (0.01, prwkit.RAGAS)
    assert prwkit.prw(X, Y, method=old["solver"]).value == pytest.approx(39.998, rel=1e-3)
    assert [part == type(part)() for part in old["parts"] if "Regularized" not in repr(part)] == [True] * 19


@pytest.mark.parametrize("name", ["result", "estimate", "tightened"])
def test_results_are_whole(old, name, tmp_path):
    old[name].save(tmp_path / "again.npz")
    for result in (old[name], prwkit.load_result(tmp_path / "again.npz"), pickle.loads(pickle.dumps(old[name]))):
        assert result.value == pytest.approx(ot_cost(X, Y, U=result.U))
        assert result.lower_bound >= 0.9 * ot_cost(X, Y, U=result.U)
        assert result.upper_bound == pytest.approx(true_value(result.U.shape[1]))
        assert (result.n_iter > 0, "converged" in repr(result)) == (True, True)
        np.testing.assert_allclose(result.transport(Y), 6 * result.plan @ Y)
    assert old[name].tighten().upper_bound == pytest.approx(true_value(old[name].U.shape[1]))


def test_the_other_results_are_whole(old):
    assert old["estimator"].transform(X).shape == (6, 1)
    assert old["estimator"].fit(np.r_[X, Y], [0] * 6 + [1] * 6).distance_ == pytest.approx(6.248, rel=1e-3)
    for name in ("srw", "srw_sinkhorn", "srw_quantized", "wasserstein"):
        np.testing.assert_allclose(old[name].plan.sum(1), 1 / 6)
    assert (old["profile"].values[-1], old["loaded"].upper_bound) == pytest.approx((40, 25))
    assert (old["test"].pvalue, old["test"].statistic) == pytest.approx((0.2, 16.632306))
    assert old["shares"].features == pytest.approx([0.6, 0, 0.4], abs=1e-3)  # the mean squared moves are 24, 0 and 16


def test_new_pickles_name_public_paths(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        runpy.run_path(str(FIXTURES / "write.py"))["write"](tmp_path)
    stored = (tmp_path / "pickles.pkl").read_bytes()
    sales = [pd.DataFrame({"shop": pd.Categorical(np.arange(200) % count)}) for count in (70, 90)]
    others = pickle.dumps([prwkit.RGAS, prwkit.pairwise, prwkit.diagnose(*sales, n_permutations=9)])
    strings = {text for each in (stored, others) for _, text, _ in pickletools.genops(each) if isinstance(text, str)}
    assert {text for text in strings if text.startswith("prwkit") and "._" in text} == set()

    again = pickle.loads(stored)
    assert again["methods"]["Search(lbfgs)"].ascent == prwkit.ascent.LBFGS()
    assert again["cost_comparison"].curves[-1]["value"] == pytest.approx(again["cost_comparison"].rows[-1]["value"])
    assert again["table_diagnosis"].columns[-1]["name"] == "kind"
    for relaxed in again["srw"]:
        assert relaxed.value == pytest.approx(np.linalg.eigvalsh(displacement_moment(X, Y, relaxed.plan))[1:].sum())


def test_the_annotations_of_public_classes_resolve():
    assert typing.get_type_hints(prwkit.inner.Regularized)["max_iter"] is int
    assert typing.get_type_hints(prwkit.Point)["coupling"] is prwkit.Coupling


def higher_in_the_cache(source, folder):
    """A copy of an old cache whose values are all 100, which no search finds."""
    folder.mkdir()
    for path in source.iterdir():
        (folder / path.name).write_text(json.dumps(json.loads(path.read_text()) | {"value": 100.0}))
    return {path: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("options", [{}, {"k": 1, "seed": 3, "n_starts": 2}])
def test_the_first_cache_is_read(options, tmp_path):
    higher_in_the_cache(FIXTURES / "pair_cache_v1", tmp_path / "pairs")
    assert prwkit.pairwise([X, Y], cache=tmp_path / "pairs", **options)[0, 1] == 10


RELEASES = "40d69c1", "ce9410e", "8e462a0", "45663f3", "72366dd", "463d383"


def written_by(release):
    return pickle.loads((FIXTURES / release / "pickles.pkl").read_bytes())


@pytest.mark.parametrize("release", RELEASES)
def test_old_pairs_are_searched_again_and_the_default_keeps_a_higher_value(release, tmp_path, monkeypatch):
    def distance(folder, **options):
        return prwkit.pairwise([X, Y], cache=tmp_path / folder, **options)[0, 1]

    before = higher_in_the_cache(FIXTURES / release / "pairs", tmp_path / "higher")
    assert distance("higher") == 10
    assert distance("higher", method="rgas") == prwkit.prw(X, Y, method="rgas").distance
    assert {path: path.read_bytes() for path in before} == before

    shutil.copytree(FIXTURES / release / "pairs", tmp_path / "lower")
    monkeypatch.setattr(
        "prwkit._distances.many_pairs.prw", lambda *_, **__: SimpleNamespace(value=49.0, exact=True, converged=True)
    )
    assert distance("lower") == 7
    monkeypatch.setattr("prwkit._distances.many_pairs.prw", None)
    assert (distance("lower"), distance("higher", method=prwkit.Search())) == (7, 10)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.filterwarnings("ignore::prwkit.ConvergenceWarning")
def test_each_releases_methods_still_find_the_distance(release):
    found = {name: prwkit.prw(X, Y, method=method).value for name, method in written_by(release)["methods"].items()}
    assert found == pytest.approx(dict.fromkeys(found, FULL_COST), rel=0.04)


@pytest.mark.parametrize("release", RELEASES)
def test_each_releases_pickles_and_results_are_whole(release):
    old = written_by(release)
    for result in (old["result"], prwkit.load_result(FIXTURES / release / "result.npz")):
        assert result.value == pytest.approx(ot_cost(X, Y, U=result.U))
        assert result.upper_bound == pytest.approx(FULL_COST)
        np.testing.assert_allclose(result.transport(Y), 6 * result.plan @ Y)
    for relaxed in old["srw"]:
        np.testing.assert_allclose(relaxed.plan.sum(1), 1 / 6)
    assert old["estimator"].fit(np.r_[X, Y], [0] * 6 + [1] * 6).distance_ == pytest.approx(6.248, rel=1e-3)
    profile, test, warm_start, *floor = old["others"]
    assert profile.values[-1] == pytest.approx(FULL_COST)
    assert (0 < test.pvalue <= 1, test.U.shape[0], warm_start.U) == (True, 3, None)
    assert [(each.value, len(each.null)) for each in floor] == [(pytest.approx(FULL_COST, rel=1e-3), 2)] * len(floor)
    assert old["methods"]["RGAS(all)"].retraction == prwkit.retractions.Cayley()
    assert old["methods"].get("Search()", prwkit.Search()).ascent is None
    if "Search(lbfgs)" in old["methods"] and release != "45663f3":  # which could not tell it from the default
        assert old["methods"]["Search(lbfgs)"].ascent == prwkit.ascent.LBFGS()


def test_what_the_third_release_added_is_whole():
    old = written_by("8e462a0")
    assert old["costs"] == [prwkit.costs.Power(3), prwkit.costs.Partial(0.8), prwkit.penalties.RowNorms(0.2)]
    assert old["maximum"].value == pytest.approx(prwkit.maximize(X, Y, cost="power").value, rel=1e-3)
    assert old["diagnosis"].interval == pytest.approx(prwkit.diagnose(X, Y, n_permutations=39).interval, rel=1e-3)
    assert old["estimate"].lower_bound == pytest.approx(FULL_COST, rel=0.01)
    assert old["comparison"].curves[-1]["value"] == pytest.approx(old["comparison"].rows[0]["value"])
    loss = prwkit.prw_loss(torch.tensor(X), torch.tensor(Y), warm_start=old["warm_start"])
    assert loss.item() == pytest.approx(FULL_COST, rel=1e-3)


def test_what_the_fourth_release_added_is_whole():
    old = written_by("45663f3")
    assert [part == type(part)() for part in old["parts"] if "Regularized" not in repr(part)] == [True] * 24
    assert old["stop"] == prwkit.Stop(True, "done")
    assert old["ascent"].best.value == pytest.approx(ot_cost(X, Y, U=old["ascent"].best.U))
    assert old["ascent"].best.scale == old["problem"].project(old["ascent"].best.U).spread
    np.testing.assert_allclose(old["maximum"].plan.sum(1), 1 / 6)
    distance = old["classes"].distance_
    assert old["classes"].fit(np.r_[X, Y, -X], np.repeat([0, 1, 2], 6)).distance_ == pytest.approx(distance, rel=1e-3)
    assert old["cost_comparison"].curves[-1]["value"] == pytest.approx(old["cost_comparison"].rows[-1]["value"])
    assert "Power(p=1) less RowNorms" in repr(old["cost_comparison"])
    clouds = torch.tensor(np.stack([X + shift for shift in range(5)]))
    losses = prwkit.prw_loss(clouds, torch.tensor(Y), k=1, warm_start=old["batch_start"])
    assert losses[0].item() == pytest.approx(true_value(1), rel=0.01)


def test_pairs_that_were_solved_as_a_batch_are_read(tmp_path):
    higher_in_the_cache(FIXTURES / "45663f3" / "pairs", tmp_path / "pairs")
    matrix = prwkit.pairwise([X + shift for shift in range(5)], k=1, cache=tmp_path / "pairs")
    np.testing.assert_array_equal(matrix, 10 - 10 * np.eye(5))


def test_what_the_fifth_release_added_is_whole():
    old = written_by("72366dd")
    clouds = old["problem"].project(np.eye(3, 1))
    for solver, coupling in old["couplings"]:
        assert solver.solve(clouds, coupling.warm_start).objective == pytest.approx(coupling.objective, rel=0.05)
    for search in old["searches"]:
        search.climb(prwkit.Stage(prwkit.TransportFunction(old["problem"], "network_simplex")))
        assert search.best.best.value == pytest.approx(ot_cost(X, Y, U=search.best.best.U))
    assert old["objective"].evaluate(np.eye(3, 2)).value == pytest.approx(ot_cost(X, Y, U=np.eye(3, 2)))
    assert prwkit.prw(X, Y, method=prwkit.Search(tuning=old["tuning"])).value == pytest.approx(FULL_COST, rel=1e-3)
    assert len(old["table_diagnosis"].feature_names) == 5
    assert f"p = {old['table_diagnosis'].pvalue:.2g}" in str(old["table_diagnosis"])
    assert [row["y_mean"] for row in old["table_diagnosis"].columns[:3]] == pytest.approx(Y.mean(axis=0))
    assert np.count_nonzero(old["few_features"].U.any(axis=1)) == 2


def test_what_the_sixth_release_added_is_whole():
    old, other = written_by("463d383"), Y[::-1, ::-1]
    relaxed = old["relaxed"]
    assert relaxed.value == pytest.approx(np.linalg.eigvalsh(displacement_moment(X, other, relaxed.plan))[-1])
    assert old["tightened"].value == pytest.approx(ot_cost(X, other, U=old["tightened"].U))
    assert old["tightened"].upper_bound == pytest.approx(prwkit.srw(X, other, k=1).value, rel=0.01)
    assert old["poor"].plan.shape == (13, 13)
    assert old["poor"].tighten().upper_bound == pytest.approx(12 / 13 * true_value(1), rel=0.01)
    np.testing.assert_allclose(old["regularized"].plan.sum(1), 1 / 6)
    weights = np.full((2, 6), 1 / 6)
    cubes = ot.emd2(*weights, cdist(X, Y) ** 3)
    assert prwkit.costs.Power(3).evaluate_warm(X, Y, *weights, old["power_start"])[0] == pytest.approx(cubes)
    clouds = old["problem"].project(np.eye(3, 2))
    warm = prwkit.inner.NetworkSimplex().solve(clouds, old["basis"])
    assert warm.objective == pytest.approx(ot_cost(clouds.x, clouds.y))


def test_an_old_held_out_value_is_not_kept_for_being_higher(tmp_path):
    higher_in_the_cache(FIXTURES / "72366dd" / "pairs", tmp_path / "pairs")
    value = prwkit.pairwise([X, Y], k=1, held_out=True, squared=True, cache=tmp_path / "pairs")[0, 1]
    assert value == pytest.approx(prwkit.held_out_value(X, Y, k=1))
