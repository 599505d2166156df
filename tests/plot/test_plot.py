import itertools

import numpy as np
import pytest

import prwkit
from prwkit import plot

X, Y = prwkit.datasets.fragmented_hypercube(30, 5)


@pytest.fixture
def ax():
    from matplotlib.figure import Figure

    axes = Figure(layout="constrained").subplots()
    yield axes
    axes.figure.draw_without_rendering()


def test_clouds_shows_the_projected_points_and_the_plan(backend, ax):
    weights = np.arange(30) % 4
    result = prwkit.prw(backend(X), backend(Y), backend(weights))
    assert plot.clouds(result, backend(X), backend(Y), ax=ax) is ax
    (lines, first, second), U = ax.collections, backend.host(result.U)
    np.testing.assert_allclose(first.get_offsets(), X[weights > 0] @ U, atol=1e-5)
    np.testing.assert_allclose(second.get_offsets(), Y @ U, atol=1e-5)
    rows, columns = np.nonzero(backend.host(result.plan))
    expected, drawn = np.c_[X[rows] @ U, Y[columns] @ U], np.reshape(lines.get_segments(), (-1, 4))
    np.testing.assert_allclose(np.sort(drawn, axis=0), np.sort(expected, axis=0), atol=1e-5)


@pytest.mark.parametrize("k", [1, 3])
def test_large_clouds_are_sampled(ax, k):
    big = prwkit.datasets.fragmented_hypercube(6000, 4)
    result = prwkit.prw(*big, k=k, n_starts=1, exact=False)
    lines, *dots = plot.clouds(result, *big, max_points=50, max_moves=20, ax=ax).collections
    assert len(lines.get_segments()) == 20
    assert all(50 <= len(each.get_offsets()) <= 70 for each in dots)
    assert ("estimate" in ax.get_title()) == (k == 3)


def test_convergence_shows_every_step_and_the_bracket(ax):
    result = prwkit.prw(X, Y)
    *runs, bound, value = plot.convergence(result, ax=ax).lines
    assert np.concatenate([run.get_ydata() for run in runs]).tolist() == [step.value for step in result.history]
    assert (value.get_ydata()[0], bound.get_ydata()[0]) == (result.value, result.upper_bound)


def test_profile(ax):
    profile = prwkit.k_profile(X, Y, ks=[1, 3])
    assert plot.profile(profile, ax=ax).lines[0].get_xydata().tolist() == [
        [1, profile.values[0]],
        [3, profile.values[1]],
    ]


def test_feature_shares_add_up_and_take_any_name(ax):
    import pandas as pd

    names = ["$\\bad{$", "$\\worse{$", "c", "d", "e"]
    plot.feature_shares(prwkit.prw(*(pd.DataFrame(cloud, columns=names) for cloud in (X, Y))), top=2, ax=ax)
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(1)
    assert ax.get_yticklabels()[-1].get_text() == "3 others"


def test_distance_matrix(backend, ax):
    matrix = np.array([[0, 1, 2], [1, 0, 3], [2, 3, 0]])
    plot.distance_matrix(backend(matrix), "abc", ax=ax)
    np.testing.assert_array_equal(ax.images[0].get_array().filled(0), matrix)
    assert [label.get_text() for label in ax.get_xticklabels()] == list("abc")


@pytest.mark.slow
def test_the_word_map_marks_shared_words_and_hides_none(ax, rng):
    words, vectors = [f"word{i}" for i in range(30)], rng.standard_normal((30, 4)) ** 3
    first, second = (
        prwkit.Document(tuple(words[rows]), vectors[rows], np.ones(20)) for rows in (np.s_[:20], np.s_[10:])
    )
    plot.word_map(prwkit.prw(first.vectors, second.vectors), first, second, ax=ax)
    texts = {text.get_text(): text for text in ax.texts if text.get_text()}
    assert [
        len({texts[word].get_color() for word in words[start:stop]}) for start, stop in ((0, 10), (10, 20), (0, 30))
    ] == [1, 1, 3]
    ax.figure.draw_without_rendering()
    assert not any(
        a.get_window_extent().overlaps(b.get_window_extent()) for a, b in itertools.combinations(texts.values(), 2)
    )


def test_without_an_axes_a_new_figure_is_made():
    import matplotlib.pyplot as plt

    result = prwkit.prw(X, Y, k=5)
    assert plot.convergence(result).figure is not plot.feature_shares(result).figure
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: plot.clouds(result, X[:5], Y), "must be the clouds that gave result"),
        (lambda result: plot.clouds(X, Y, result), "result must be the Result"),
        (lambda result: plot.profile(result), "prwkit.k_profile"),
        (lambda result: plot.distance_matrix(X), "matrix must be square"),
        (lambda result: plot.distance_matrix(np.eye(3), "ab"), "labels must name each of the 3"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(prwkit.prw(X, Y))


@pytest.mark.parametrize("size", [2, 12, 40])
def test_the_heat_map_keeps_long_labels_inside_the_figure(size):
    from matplotlib.figure import Figure

    labels = [f"measurements_of_day_number_{day}" for day in range(size)]
    figure = Figure(figsize=(8, 6.5), layout="constrained")
    plot.distance_matrix(1 - np.eye(size), labels, ax=figure.subplots())
    figure.draw_without_rendering()
    left, bottom, right, top = figure.get_tightbbox().extents
    assert min(left, bottom, 8 - right, 6.5 - top) > 0.02
