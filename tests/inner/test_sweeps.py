"""Sinkhorn's sweeps: their reference plan, their count, and a sparse kernel."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from truth import centred, entropic_plan, random_measures

import prwkit
from prwkit.inner import Sinkhorn, Sweeps


def test_sweeps_take_a_reference_plan(backend, rng):
    x, y, a, b = measures = centred(*random_measures(rng, d=2))
    log_reference = rng.standard_normal((len(x), len(y)))
    solver = Sweeps(reg=0.7, log_reference=backend(log_reference))
    plan = solver.solve(prwkit.ProjectedClouds(*map(backend, measures)), tol=1e-11).to_dense()
    expected = entropic_plan(cdist(x, y, "sqeuclidean") - 0.7 * log_reference, a, b, 0.7)
    np.testing.assert_allclose(backend.host(plan), expected, atol=backend.tol)


@pytest.mark.parametrize("count", [1, 2, 3, 6, 30])
def test_a_count_of_iterations_is_the_count(rng, count):
    x, y, a, b = measures = centred(*random_measures(rng, d=2))
    kernel, v, clouds = np.exp(-cdist(x, y, "sqeuclidean") / 0.1), b, prwkit.ProjectedClouds(*measures)
    for _ in range(count):
        v = b / (a / (kernel @ v) @ kernel)
    plain = Sinkhorn(reg=0.1, max_iter=count, accelerate=False).solve(clouds, tol=1e-14)
    assert plain.marginal_error == pytest.approx(np.abs(v * (a / (kernel @ v) @ kernel) - b).sum())
    assert plain.iterations == Sinkhorn(reg=0.1, max_iter=count).solve(clouds, tol=1e-14).iterations == count


def test_a_sparse_kernel_gives_the_dense_answer(rng):
    measures = centred(*random_measures(rng, 800, 700, 2))
    clouds, solver = prwkit.ProjectedClouds(*measures), Sinkhorn(reg=0.01)
    dense = solver.solve(clouds, tol=1e-6)
    sparse = solver.solve(clouds, dense.warm_start + 0.01 * rng.standard_normal(700), tol=1e-4)
    assert (isinstance(dense._matrix, np.ndarray), isinstance(sparse._matrix, np.ndarray)) == (True, False)
    assert sparse.objective == pytest.approx(dense.objective, rel=1e-4)
    assert np.abs(sparse.to_dense() - dense.to_dense()).sum() < 5e-3
