"""The figures of a comparison."""

import numpy as np
import pytest
from contestants import Raises, compare
from matplotlib.figure import Figure

import prwkit


@pytest.mark.parametrize("y", ["gap", "gradient_norm"])
def test_eleven_methods_look_different_and_the_legend_hides_nothing(y):
    methods = {f"step {i}": prwkit.RGAS(step=0.02 + i / 200) for i in range(11)}
    ax = prwkit.plot.comparison(compare(methods), y=y, against="iteration", ax=Figure(layout="constrained").subplots())
    ax.figure.draw_without_rendering()
    assert (ax.get_yscale(), len(ax.collections)) == ("log", 11)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 11
    assert all(line.get_ydata()[-1] < line.get_ydata()[0] for line in ax.lines)
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


def test_the_profile_counts_what_each_method_solves_and_how_much_slower():
    comparison = compare({"fast": prwkit.RGAS(step=0.1), "slow": prwkit.RGAS(step=0.03), "bad": Raises()}, seeds=[0])
    ax = prwkit.plot.performance_profile({"cube": comparison}, against="iteration", ax=Figure().subplots())
    needed = 0.99 * max(row["value"] for row in comparison.curves)
    steps = {
        row["method"]: next(each.iteration for each in trace if comparison._value_at(each.U) >= needed)
        for row, trace in zip(comparison.rows[:2], comparison._traces, strict=False)
    }
    fast, slow, bad = (line.get_xydata() for line in ax.lines)
    assert tuple(fast[0]) == (1, 1)
    np.testing.assert_allclose(slow[:2], [[1, 0], [steps["slow"] / steps["fast"], 1]])
    assert not bad[:, 1].any()
