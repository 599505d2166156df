"""What a comparison keeps of each run."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from contestants import Landing, Raises, X, Y, compare
from matplotlib.figure import Figure
from truth import ot_cost

import prwkit
from prwkit.ascent import Fixed


def test_compare_sees_the_reg_of_a_method_with_its_own_loop():
    comparison = compare({"own": Landing(reg=0.1), "rgas": "rgas"}, reg=2.0)
    assert "reg differs (own 0.1, rgas 2)" in repr(comparison)
    assert "reg differs" not in repr(compare({"own": Landing(), "rgas": "rgas"}, reg=2.0))


def test_compare_starts_from_init_and_keeps_each_result():
    comparison = pickle.loads(
        pickle.dumps(compare({"rgas": "rgas", "bad": Raises()}, init=np.eye(8, 2, -2), seeds=[3]))
    )
    result, missing = comparison.results
    start, *steps, end = comparison.curves
    assert (missing, result.value) == (None, comparison.rows[0]["value"])
    assert start["value"] == pytest.approx(prwkit.projected_cost(X, Y, np.eye(8, 2, -2)))
    assert (start["iteration"], end["iteration"]) == (0, result.n_iter)
    seen = [result.history[row["iteration"] - 1].gradient_norm for row in steps]
    assert [row["gradient_norm"] for row in steps] == pytest.approx(seen, abs=1e-3 * result.value)


def test_a_comparison_has_equal_starts_a_referee_and_a_row_for_a_failure(capsys):
    import pandas as pd

    @dataclass(frozen=True)
    class Broken(Fixed):
        def step(self, *arguments):
            raise ZeroDivisionError("oops")

    methods = {"a": "ragas", "broken": prwkit.Solver(ascent=Broken()), "b": "irbbs"}
    comparison = prwkit.compare(methods, X, Y, seeds=[3, 4])
    rows, curves = pd.DataFrame(comparison.rows).set_index("method"), pd.DataFrame(comparison.curves)
    assert "6/6" in capsys.readouterr().err
    assert (rows.loc["broken", "error"] == "ZeroDivisionError: oops").all()
    np.testing.assert_allclose(rows.loc[["a", "b"], "value"], prwkit.prw(X, Y).value, rtol=0.005)
    assert (rows.loc["b", "inner_iterations"] > rows.loc["b", "steps"]).all()
    starts = curves.groupby(["seed", "method"]).value.first()
    U = next(prwkit.initializers.Random().starts(comparison._problem, 2, np.random.default_rng(3)))
    assert starts[3, "a"] == starts[3, "b"] == pytest.approx(ot_cost(X, Y, U=U))
    assert "broken raised in 2 of 2 runs" in repr(comparison)
    for against in ("seconds", "inner_iterations"):
        ax = prwkit.plot.comparison(comparison, against=against, ax=Figure().subplots())
        assert [line.get_xdata()[-1] for line in ax.lines] == [
            row[against] for row in comparison.rows if not row["error"]
        ]
