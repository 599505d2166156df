"""The default method against closed forms and brute force."""

import pickle
import random
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from truth import displacement_moment, ot_cost, random_frame, random_measures

import prwkit
from prwkit.datasets import fragmented_hypercube, wishart_gaussians


@pytest.mark.parametrize("k", range(1, 6))
def test_value_plan_and_subspace_agree(backend, rng, k):
    X, Y, a, b = measures = random_measures(rng)
    result = prwkit.prw(*map(backend, measures), k=k)
    U, plan, tol = backend.host(result.U), backend.host(result.plan), backend.tol
    assert (result.exact, result.converged) == (True, True)
    assert result.value == pytest.approx(ot_cost(*measures, U=U), rel=tol)
    assert result.value == pytest.approx(np.sum(plan * cdist(X @ U, Y @ U, "sqeuclidean")), rel=tol)
    assert result.distance**2 == pytest.approx(result.value)
    np.testing.assert_allclose(np.r_[plan.sum(1), plan.sum(0)], np.r_[a, b], atol=tol)
    np.testing.assert_allclose(backend.host(result.transport(backend(Y))), plan @ Y / a[:, None], atol=tol)

    moment = U.T @ displacement_moment(X, Y, plan) @ U
    np.testing.assert_allclose(moment, np.diag(np.sort(np.diag(moment))[::-1]), atol=10 * tol)
    assert (U[np.abs(U).argmax(0), range(k)] > 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_bracket_holds_the_optimum_found_by_brute_force(seed):
    measures = random_measures(np.random.default_rng(seed), d=2)
    angles = np.linspace(0, np.pi, 720)
    best = max(ot_cost(*measures, U=np.array([[np.cos(t)], [np.sin(t)]])) for t in angles)
    result = prwkit.prw(*measures, k=1)
    assert 0.999 * best <= result.value
    assert best <= result.upper_bound * (1 + 1e-12)


@pytest.mark.parametrize("k", [1, 2, 3, 5])
@pytest.mark.parametrize("d", [8, 700])
def test_a_stretch_along_known_axes(rng, k, d):
    """With uncorrelated columns, Y = X diag(1 + s) is at the sum of the k largest s²."""
    X = np.linalg.qr(np.c_[np.ones(200), rng.standard_normal((200, 8))])[0][:, 1:] * 200**0.5
    stretch, embed = np.linspace(2, 0, 8), random_frame(rng, d, 8).T
    result = prwkit.prw(X @ embed, X * (1 + stretch) @ embed, k=k)
    assert result.value == pytest.approx(np.sum(stretch[:k] ** 2), rel=1e-3)
    assert result.upper_bound == pytest.approx(np.sum(stretch[:k] ** 2), rel=1e-6)


def test_clouds_with_equal_means_and_covariances_are_told_apart(rng):
    X, Y = rng.standard_normal((2, 4000, 12))
    Y[:, 0] = 0.95 * np.sign(Y[:, 0]) + 0.31 * rng.standard_normal(4000)
    rotation = random_frame(rng, 12, 12)
    assert abs(rotation[0] @ prwkit.prw(X @ rotation, Y @ rotation, k=1).U[:, 0]) > 0.98


@pytest.mark.parametrize("k", [1, 3, 10])
@pytest.mark.parametrize(("load", "labels"), [("load_digits", (3, 8)), ("load_breast_cancer", (0, 1))])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:prw did not converge. no step raises")
def test_real_data_is_solved_as_well_as_by_exact_ascent_from_many_starts(load, labels, k):
    data, target = getattr(pytest.importorskip("sklearn.datasets"), load)(return_X_y=True)
    X, Y = (data[target == label][:120] for label in labels)
    thorough = prwkit.prw(X, Y, k=k, method=prwkit.Solver(inner="network_simplex"), n_starts=6)
    assert prwkit.prw(X, Y, k=k).value >= 0.999 * thorough.value


def test_further_starts_are_skipped_only_where_the_first_plan_rules_them_out(rng):
    clear, murky = fragmented_hypercube(100, 10), rng.standard_normal((2, 100, 10))
    assert {step.start for step in prwkit.prw(*clear).history} == {0}
    assert prwkit.prw(*clear).value >= 0.9995 * prwkit.prw(*clear, n_starts=12).value
    assert len({step.start for step in prwkit.prw(*murky).history}) > 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:prw did not converge. no step raises")
def test_a_difference_in_the_weights_of_a_few_far_points(rng):
    points, weights = rng.standard_normal((200, 10)), rng.uniform(0.5, 1.5, (2, 200))
    points[:6] *= 8
    thorough = prwkit.prw(points, points, *weights, method=prwkit.Solver(inner="network_simplex"), n_starts=4)
    assert prwkit.prw(points, points, *weights).value >= 0.998 * thorough.value


def test_wishart_clouds_lose_nothing_at_twice_their_rank():
    X, Y = wishart_gaussians(60, 20, 3)
    assert prwkit.prw(X, Y, k=6).value == pytest.approx(ot_cost(X, Y), rel=1e-6)


def test_a_seed_fixes_the_result_and_global_state_is_left_alone(rng):
    X, Y = rng.standard_normal((2, 40, 8))
    before = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
    first, again, other = (prwkit.prw(X, Y, seed=seed, n_starts=9) for seed in (3, 3, 4))
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before  # noqa: NPY002
    assert first.history == again.history != other.history
    np.testing.assert_array_equal(first.U, again.U)


def test_the_result_is_never_worse_than_init(rng):
    X, Y = rng.standard_normal((2, 60, 10))
    good = prwkit.prw(X, Y, n_starts=30)
    assert prwkit.prw(X, Y, init=3 * good.U).value >= good.value * (1 - 1e-12)


def test_the_first_fresh_start_after_init_comes_from_the_moments(rng, monkeypatch):
    """A training loop asks for these two starts on every batch, and the starts that look for shapes are dear."""
    monkeypatch.setattr(prwkit.initializers.Sliced, "starts", lambda *_: pytest.fail("looked for shapes"))
    X, Y = rng.standard_normal((2, 200, 10))
    Y[:, 9] *= 1.6
    assert abs(prwkit.prw(X, Y, k=1, init=np.eye(10, 1), n_starts=2).U[9, 0]) > 0.9


def test_the_callback_sees_each_step_in_the_datas_coordinates(rng):
    X, Y = rng.standard_normal((2, 10, 50))
    seen = []
    result = prwkit.prw(X, Y, callback=seen.append)
    assert [it.iteration for it in seen] == list(range(1, result.n_iter + 1))
    assert [it.value for it in seen] == [step.value for step in result.history]
    assert seen[-1].U.shape == (50, 2)


def test_the_callback_can_stop_the_search():
    X, Y = fragmented_hypercube()
    with pytest.warns(prwkit.ConvergenceWarning, match="callback"):
        result = prwkit.prw(X, Y, callback=lambda it: it.iteration == 2)
    assert result.n_iter == 2
    assert result.value == pytest.approx(ot_cost(X, Y, U=result.U))
    assert "NOT converged" in repr(result)


@pytest.mark.parametrize("progress", [False, True])
def test_progress_goes_to_stderr_on_request(capsys, progress):
    prwkit.prw(*fragmented_hypercube(), progress=progress)
    printed = capsys.readouterr()
    assert (printed.out, "steps" in printed.err) == ("", progress)


def test_repr_shows_the_bracket_and_the_reason():
    result = prwkit.prw(*fragmented_hypercube())
    for part in (f"{result.value:.6g}", f"{result.upper_bound:.6g}", result.message):
        assert part in repr(result)


def test_lazy_fields_survive_pickling_and_changes_to_the_input(rng):
    X, Y, a, b = random_measures(rng)
    expected, result = prwkit.prw(X, Y, a, b).upper_bound, prwkit.prw(X, Y, a, b)
    for array in (X, Y, a, b):
        array[:] = 0
    assert pickle.loads(pickle.dumps(result)).upper_bound == expected


def test_import_is_light():
    heavy = "ot", "torch", "scipy", "pandas", "matplotlib", "sklearn", "joblib", "tqdm"
    code = f"import sys, prwkit; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
