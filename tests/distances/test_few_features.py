"""`max_features`, against brute force and planted columns."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
import torch
from truth import ot_cost, random_measures

import prwkit
from prwkit.estimator import PRWProjection


def used(U):
    return np.flatnonzero(np.any(U, axis=1)).tolist()


@pytest.mark.parametrize(("k", "count"), [(1, 1), (1, 2), (2, 2)])
def test_the_bracket_holds_the_best_choice_of_columns(backend, rng, k, count):
    X, Y, a, b = measures = random_measures(rng)
    result = prwkit.prw(*map(backend, measures), k=k, max_features=count)
    best = max(prwkit.prw(X[:, each], Y[:, each], a, b, k=k).value for each in itertools.combinations(range(5), count))
    assert len(used(U := backend.host(result.U))) <= count
    assert result.value == pytest.approx(ot_cost(*measures, U=U), rel=backend.tol)
    assert 0.99 * best <= result.value
    assert best <= result._bounds.quick(result.U) * (1 + backend.tol)


@pytest.mark.parametrize("change", ["mean", "variance", "correlation"])
@pytest.mark.parametrize("method", ["auto", "irbbs"])
def test_two_changed_columns_are_found_among_many(rng, change, method):
    X, Y = rng.standard_normal((2, 200, 300))
    tied = np.c_[Y[:, 7], 0.95 * Y[:, 7] + 0.31 * Y[:, 99]]
    Y[:, [7, 99]] = {"mean": Y[:, [7, 99]] + 0.7, "variance": 2 * Y[:, [7, 99]], "correlation": tied}[change]
    assert used(prwkit.prw(X, Y, k=1 + (change == "variance"), method=method, max_features=2).U) == [7, 99]


def test_memory_is_linear_in_the_columns(rng):
    X, Y = rng.standard_normal((2, 60, 20_000))
    Y[:, -1] += 4
    tracemalloc.start()
    result = prwkit.prw(X, Y, k=1, max_features=2)
    bound = result.upper_bound
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 19_999 in used(result.U)
    # The bound holds for two directions in any two columns, so it lies above the cost of the whole plane.
    assert bound >= ot_cost(X[:, used(result.U)], Y[:, used(result.U)]) > 1.001 * result.value
    assert peak < 0.2e9  # a d × d matrix takes 3.2e9


def test_a_shared_far_point_and_a_start_do_not_add_columns():
    X, Y = prwkit.datasets.fragmented_hypercube(40, 6)
    X[0] = Y[0] = 1e3 * np.eye(6)[5]
    result = prwkit.prw(X, Y, max_features=2, init=np.eye(6, 2) + 0.1)
    assert (used(result.U), result.value) == ([0, 1], pytest.approx(ot_cost(X, Y, U=result.U)))


def test_it_reaches_every_tool_and_what_they_store(tmp_path):
    X, Y = prwkit.datasets.fragmented_hypercube(30, 6)
    result, options = prwkit.prw(X, Y, k=1, max_features=1), {"k": 1, "max_features": 1}
    assert prwkit.pairwise([X, Y], k=1, squared=True, cache=tmp_path / "pairs")[0, 1] > 1.01 * result.value
    result.save(tmp_path / "r.npz")
    loaded, warm_start = prwkit.load_result(tmp_path / "r.npz"), prwkit.WarmStart(steps=1)
    assert (loaded.settings["max_features"], loaded.upper_bound) == (1, pickle.loads(pickle.dumps(result)).upper_bound)
    found = [
        prwkit.pairwise([X, Y], squared=True, cache=tmp_path / "pairs", **options)[0, 1],
        prwkit.noise_floor(X, Y, n_permutations=1, **options).value,
        PRWProjection(1, max_features=1).fit(np.r_[X, Y], [0] * 30 + [1] * 30).distance_ ** 2,
        *(prwkit.prw_loss(torch.tensor(X), torch.tensor(Y), warm_start=warm_start, **options).item() for _ in range(2)),
    ]
    assert found == pytest.approx([result.value] * 5)
    assert [len(used(each.U)) for each in prwkit.k_profile(X, Y, max_features=2, n_starts=2).results] == [2, 2]
