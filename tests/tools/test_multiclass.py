"""The subspace of more than two classes."""

import numpy as np
import pytest

from prwkit._tools import multiclass
from prwkit.estimator import PRWProjection


def test_a_far_row_that_all_classes_share_only_thins_their_mass(rng):
    labels = np.arange(90) % 3
    rows = rng.standard_normal((90, 5)) + 2 * labels[:, None] * np.eye(5)[0]
    near, far = (PRWProjection(2).fit(np.r_[rows, np.full((3, 5), x)], np.r_[labels, 0, 1, 2]) for x in (1e3, 1e20))
    assert far.distance_ == pytest.approx(near.distance_, rel=0.05)


@pytest.mark.slow
def test_the_work_for_many_classes_is_bounded(monkeypatch, rng):
    solves = []
    cost_at = multiclass.cost_at
    monkeypatch.setattr(multiclass, "cost_at", lambda *arguments: solves.append(1) or cost_at(*arguments))
    labels = np.arange(1000) % 100
    rows = rng.standard_normal((1000, 4)) + labels[:, None] * np.eye(4)[0]
    model = PRWProjection(1).fit(rows, labels)
    assert len(solves) <= 1225
    assert not model.exact_
    assert model.distance_**2 == pytest.approx(100 * 101 / 6, rel=0.1)  # the mean of (i − j)²
