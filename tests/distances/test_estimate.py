"""An estimate is reported only where it resolves the distance, and the bounds do not depend on it."""

from unittest import mock

import numpy as np
import pytest
from truth import ot_cost

import prwkit
from prwkit._distances.bracket import referee


@pytest.fixture
def few_cells():
    """So that clouds which POT can judge are large beside the estimate's cells."""
    with mock.patch.object(referee, "CELLS", 200):
        yield


def test_a_distance_far_below_the_cells_size_is_solved_exactly(rng, few_cells):
    X = rng.standard_normal((1500, 3))
    Y = rng.permutation(X + 0.01 * rng.standard_normal((1500, 3)))
    result = prwkit.prw(X, Y, k=3, exact=False)
    assert result.exact
    assert result.value == pytest.approx(ot_cost(X, Y))


def test_a_plain_distance_stays_an_estimate(rng, few_cells):
    X, Y = rng.standard_normal((2, 1500, 3)) * [[[1]], [[2]]]
    result = prwkit.prw(X, Y, k=3, exact=False)
    assert not result.exact
    assert result.value == pytest.approx(ot_cost(X, Y), rel=0.05)


def test_what_neither_an_estimate_nor_exact_transport_can_reach_is_refused(rng, few_cells, monkeypatch):
    X = rng.standard_normal((1500, 3))
    monkeypatch.setattr(referee, "exact_is_affordable", lambda *sizes: False)
    with pytest.raises(ValueError, match=r"too small for an estimate.*exact=True"):
        prwkit.prw(X, X + 0.01 * rng.standard_normal((1500, 3)), k=3, exact=False)


@pytest.mark.parametrize("error", [0.5, 2.0])
def test_no_bound_follows_an_estimate_that_is_wrong(rng, error):
    X, Y = rng.standard_normal((2, 300, 2)) * [[[1]], [[2]]]
    result = prwkit.prw(X, Y, exact=False)
    object.__setattr__(result, "value", error * result.value)
    exact = ot_cost(X, Y)
    assert 0.95 * exact <= result.lower_bound <= exact <= result.upper_bound * (1 + 1e-9) <= 1.05 * exact


@pytest.mark.slow
def test_a_large_copy_costs_what_its_jitter_does(rng):
    X, jitter = rng.standard_normal((16_000, 5)), 0.01 * rng.standard_normal((16_000, 5))
    paired = np.linalg.eigvalsh(jitter.T @ jitter / 16_000)[-3:].sum()
    assert 0.9 * paired <= prwkit.prw(X, X + jitter, k=3).value <= paired
