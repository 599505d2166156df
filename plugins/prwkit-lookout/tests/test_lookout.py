import numpy as np
import pytest

import prwkit


def test_both_parts_conform():
    prwkit.testing.check_initializer("columns")
    prwkit.testing.check_method("hopping")


@pytest.mark.filterwarnings("ignore:prw did not converge. no step raises")  # it starts at a kink
def test_columns_finds_a_column_that_differs_in_shape_alone():
    X, Y = np.random.default_rng(0).standard_normal((2, 400, 60))
    Y[:, 17] = np.sign(Y[:, 17])
    assert abs(prwkit.prw(X, Y, k=1, method=prwkit.Solver(inner="sorted_1d"), init="columns").U[17, 0]) > 0.9


def test_hopping_solves_by_name():
    X, Y = prwkit.datasets.fragmented_hypercube()
    result = prwkit.prw(X, Y, method="hopping")
    assert {step.start for step in result.history} == set(range(5))
    assert result.value == pytest.approx(prwkit.prw(X, Y).value, rel=0.005)
