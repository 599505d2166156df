import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from truth import ot_cost

import prwkit
from prwkit.estimator import PRWProjection


@parametrize_with_checks([PRWProjection()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.fixture
def rings(rng):
    """Two groups with one mean, which differ in spread in 2 of 40 columns."""
    X, y = rng.standard_normal((240, 40)), np.tile(["narrow", "wide"], 120)
    X[:, :2] *= np.where(y == "wide", 3, 0.3)[:, None]
    return X, y


def test_a_pipeline_learns_what_neighbours_alone_miss(rings):
    pipeline = make_pipeline(PRWProjection(), KNeighborsClassifier())
    search = GridSearchCV(pipeline, {"prwprojection__n_components": [2, 40]}, cv=2).fit(*rings)
    projected, unprojected = search.cv_results_["mean_test_score"]
    assert projected > max(0.85, unprojected + 0.1)


def test_pandas_output(rings):
    frame = pd.DataFrame(rings[0]).add_prefix("gene")
    projected = PRWProjection().set_output(transform="pandas").fit_transform(frame, rings[1])
    assert list(projected.columns) == ["prwprojection0", "prwprojection1"]


@pytest.mark.slow
def test_tensors_stay_tensors_under_array_api_dispatch():
    code = """if True:
        import sklearn, torch, prwkit
        sklearn.set_config(array_api_dispatch=True)
        X, y = torch.cat([torch.zeros(5, 3), torch.ones(5, 3)]), torch.arange(10) // 5
        projected = prwkit.estimator.PRWProjection(1).fit_transform(X, y)
        print(projected.dtype, round(float(projected[-1] - projected[0]) ** 2))
    """
    environment = {**os.environ, "SCIPY_ARRAY_API": "1"}  # SciPy reads it at import
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == "torch.float32 3\n"


def test_two_classes_give_the_result_of_prw(rings):
    X, y = rings
    fitted, result = PRWProjection().fit(X, y), prwkit.prw(X[y == "narrow"], X[y == "wide"])
    assert fitted.distance_ == result.distance
    np.testing.assert_array_equal(fitted.components_, result.U.T)


@pytest.mark.parametrize("k", [1, 2])
def test_several_classes_give_the_weighted_mean_of_their_distances(k):
    X, y = load_wine(return_X_y=True)
    X = X / X.std(axis=0)
    fitted, sizes = PRWProjection(k).fit(X, y), np.bincount(y)

    def mean_cost(U):
        pairs = [(0, 1), (0, 2), (1, 2)]
        costs = [ot_cost(X[y == i], X[y == j], U=U) for i, j in pairs]
        return np.average(costs, weights=[sizes[i] * sizes[j] for i, j in pairs])

    assert fitted.distance_**2 == pytest.approx(mean_cost(fitted.components_.T))
    nearby = np.linalg.qr(fitted.components_.T + 0.05 * np.random.default_rng(0).standard_normal((20, 13, k)))[0]
    assert max(map(mean_cost, nearby)) < fitted.distance_**2


@pytest.mark.parametrize("max_features", [None, 2])
@pytest.mark.parametrize("kind", ["spread", pytest.param("shape", marks=pytest.mark.slow)])
def test_three_classes_of_one_mean_give_the_plane_in_which_they_differ(rng, kind, max_features):
    n = 100 if kind == "spread" else 700
    X, y = rng.standard_normal((3 * n, 20)), np.repeat([0, 1, 2], n)
    for label, column in ((1, 3), (2, 11)):
        X[y == label, column] = 3 * X[y == label, column] if kind == "spread" else rng.choice([-1, 1], n)
    components = PRWProjection(max_features=max_features).fit(X, y).components_
    assert np.linalg.svd(components[:, [3, 11]])[1].min() > 0.9
    assert np.count_nonzero(components.any(axis=0)) <= (max_features or 20)


def test_masked_entries_are_refused_and_an_empty_mask_is_not(rings):
    X, y = rings
    fitted = PRWProjection(1).fit(np.ma.masked_invalid(X), y)
    for call in (fitted.transform, lambda masked: PRWProjection(1).fit(masked, y)):
        with pytest.raises(ValueError, match="mask"):
            call(np.ma.masked_greater(X, 3))


def test_float16_is_centred_in_float32(rings):
    X, y = np.float16(rings[0] + 1000), rings[1]
    fitted = PRWProjection(1).fit(X, y)
    expected = (X.astype(float) - X.astype(float).mean(axis=0)) @ fitted.components_.T
    np.testing.assert_allclose(fitted.transform(X), expected, atol=1e-3)


def test_a_fit_on_tensors_transforms_numpy_arrays(rings):
    import torch

    fitted = PRWProjection(1).fit(*rings)
    expected = fitted.transform(rings[0])
    fitted.mean_, fitted.components_ = torch.tensor(fitted.mean_), torch.tensor(fitted.components_)
    np.testing.assert_array_equal(fitted.transform(rings[0]), expected, strict=True)
