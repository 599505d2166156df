"""A series is found and allowed for. Rows that are only sorted, or that have one odd stretch, are left alone."""

import numpy as np
import pytest
from scipy.signal import lfilter

import prwkit
from prwkit._tools.statistics.series import block_length

pytestmark = pytest.mark.filterwarnings("ignore:The verdict depends")


def series(rng, phi, shape):
    return lfilter([1], [1, -phi], rng.standard_normal(shape), axis=-2)


@pytest.mark.parametrize("phi", [0.5, 0.9])
def test_the_block_is_that_of_the_formula_for_an_autoregression(rng, phi):
    expected = (1.5 * 20_000) ** (1 / 3) * (2 * phi / (1 - phi**2)) ** (2 / 3)
    assert block_length(series(rng, phi, (20_000, 1))) == pytest.approx(expected, rel=0.3)


INDEPENDENT = {
    "shuffled": lambda rows: rows,
    "sorted": lambda rows: rows[np.argsort(rows[:, 0])],
    "beside a clock": lambda rows: np.c_[np.arange(300), rows],
    "a class appended": lambda rows: rows + 3 * (np.arange(300) >= 200)[:, None],
    "a stuck stretch": lambda rows: np.where(
        (abs(np.arange(300) - 100) < 15)[:, None] & [True, False, False], -99, rows
    ),
}


@pytest.mark.parametrize("name", INDEPENDENT)
def test_independent_rows_get_no_blocks(rng, name):
    samples = rng.standard_normal((20, 300, 3)) + rng.standard_normal((20, 300, 1))
    assert [block_length(INDEPENDENT[name](rows)) for rows in samples] == [1] * 20


def joined(rng):
    return np.c_[rng.permutation(rng.standard_normal((40, 4)).repeat(5, axis=0)), rng.normal(size=200)]


@pytest.mark.slow
def test_groups_in_one_sample_alone_raise_no_false_alarms_and_hide_no_shift(rng):
    def pvalue(shift):
        X = rng.standard_normal((20, 4)).repeat(12, axis=0) + 0.5 * rng.standard_normal((240, 4))
        Y = shift + 1.25**0.5 * rng.standard_normal((200, 4))
        return prwkit.two_sample_test(X, Y, k=1, n_permutations=39).pvalue

    assert sum(pvalue(0) <= 0.05 for _ in range(60)) <= 7
    assert sum(pvalue(1) <= 0.05 for _ in range(10)) >= 8


@pytest.mark.slow
@pytest.mark.parametrize("draw", [lambda rng: series(rng, 0.9, (300, 3)), joined], ids=["series", "join"])
def test_dependence_that_is_found_raises_no_false_alarms(rng, draw):
    pvalues = [prwkit.two_sample_test(draw(rng), draw(rng), k=1, n_permutations=39).pvalue for _ in range(30)]
    assert np.sum(np.array(pvalues) <= 0.05) <= 5
