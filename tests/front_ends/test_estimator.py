import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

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


def test_three_classes_are_refused(rings):
    with pytest.raises(ValueError, match="exactly two classes; it has 3"):
        PRWProjection().fit(rings[0], np.arange(240) % 3)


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
