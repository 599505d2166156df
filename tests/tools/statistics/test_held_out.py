"""The held-out value against laws whose distance is known."""

import json

import numpy as np
import pandas as pd
import pytest

import prwkit
from prwkit import held_out_value
from prwkit._cli import main
from prwkit._tools.statistics import cross_fit


def z_score(values):
    return np.mean(values) / np.std(values, ddof=1) * len(values) ** 0.5


@pytest.mark.parametrize(("n", "m", "k"), [(12, 12, 1), (9, 70, 1), pytest.param(8, 10, 2, marks=pytest.mark.slow)])
def test_it_is_zero_on_average_within_one_law(rng, n, m, k):
    options = {"method": prwkit.Solver(stop=prwkit.stopping.MaxIterations(5))} if k > 1 else {}  # any search will do
    values = [held_out_value(rng.random((n, 8)), rng.random((m, 8)), k, **options) for _ in range(25)]
    assert abs(z_score(values)) < 3


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_it_nears_the_laws_value_from_below(rng, unit):
    def mean(n):
        pairs = unit * rng.standard_normal((5, 2, n, 16))
        return np.mean([held_out_value(X, Y + unit / 4) for X, Y in pairs]) / unit**2

    few, many = mean(60), mean(1500)
    assert 0.3 < few < many
    assert 0.87 < many < 1.05


@pytest.mark.parametrize("width", [1, 2])
def test_samples_too_large_for_a_batch_get_what_a_batch_gives(rng, monkeypatch, width):
    X, Y = rng.standard_normal((2, 2000, 6))
    Y[:, 0] *= width
    as_batch = held_out_value(X, Y)
    monkeypatch.setattr(cross_fit, "MOST_POINTS", 0)
    assert held_out_value(X, Y) == pytest.approx(as_batch, abs=0.01)
    assert as_batch == pytest.approx((width - 1) ** 2, rel=0.15, abs=0.01)


def test_rows_that_depend_on_each_other_are_held_out_together(rng):
    samples = np.repeat(rng.standard_normal((20, 2, 12, 10)), 5, axis=2) + 0.1 * rng.standard_normal((20, 2, 60, 10))
    groups = (np.arange(60) // 5,) * 2
    assert z_score([held_out_value(X, Y, block=1) for X, Y in samples]) > 4
    with pytest.warns(UserWarning, match="taken in blocks"):
        assert abs(z_score([held_out_value(X, Y) for X, Y in samples])) < 3
    assert abs(z_score([held_out_value(X, Y, groups=groups) for X, Y in samples])) < 3
    assert held_out_value(*samples[0], groups=groups) == held_out_value(*samples[0], block=5)


def test_a_sample_is_not_far_from_itself_and_constant_samples_are_exact(rng):
    X = rng.standard_normal((40, 30))
    assert held_out_value(X, X[::-1]) <= 0
    assert held_out_value(np.ones((8, 3)), np.ones((8, 3))) == 0


def test_pairwise_gives_it_for_each_pair_and_caches_it_apart(rng, tmp_path):
    clouds = [rng.standard_normal((n, 6)) + shift for n, shift in ((8, 0), (30, 0), (20, 0), (20, 2))]
    plain = prwkit.pairwise(clouds, k=1, squared=True, cache=tmp_path)
    squared = prwkit.pairwise(clouds, k=1, squared=True, held_out=True, cache=tmp_path)
    assert squared[1, 3] == held_out_value(clouds[1], clouds[3]) < plain[1, 3]
    assert squared.min() < 0
    np.testing.assert_allclose(prwkit.pairwise(clouds, k=1, held_out=True, cache=tmp_path), squared.clip(0) ** 0.5)
    np.testing.assert_array_equal(prwkit.pairwise(clouds, k=1, squared=True, cache=tmp_path), plain)


def test_weights_and_tiny_samples_are_refused(rng):
    X = rng.random((9, 2))
    with pytest.raises(ValueError, match="at least 4 independent"):
        held_out_value(X, X[:3])
    with pytest.raises(TypeError, match="no weights"):
        held_out_value(X, X, a=X[:, 0])
    with pytest.raises(ValueError, match="'few' has 3"):
        prwkit.pairwise({"many": X, "few": X[:3]}, held_out=True)
    with pytest.raises(ValueError, match="no weights, but 1 has"):
        prwkit.pairwise([X, (X, X[:, 0])], held_out=True)


def test_the_commands_give_it(rng, tmp_path, capsys):
    X, Y = rng.standard_normal((2, 30, 4))
    files = [str(tmp_path / f"{name}.npy") for name in "ab"]
    np.save(files[0], X)
    np.save(files[1], Y + 1)
    main(["distance", *files, "-k", "1", "--held-out", "--json"])
    assert json.loads(capsys.readouterr().out)["held_out_value"] == held_out_value(X, Y + 1)
    main(["matrix", *files, "-k", "1", "--held-out", "--squared"])
    assert str(held_out_value(X, Y + 1))[:8] in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--block=5", "--exclude=site"], {"block": 5}),
        (["--dependent=site"], {"groups": (np.arange(40) // 5,) * 2}),
        (["--paired", "--exclude=site"], {"paired": True}),
    ],
)
def test_the_command_keeps_dependent_rows_together(rng, tmp_path, capsys, flags, options):
    X, Y = np.repeat(rng.standard_normal((2, 8, 4)), 5, axis=1) + 0.1 * rng.standard_normal((2, 40, 4))
    files = [str(tmp_path / f"{name}.csv") for name in "ab"]
    for file, rows in zip(files, (X, Y), strict=True):
        pd.DataFrame(rows, columns=list("pqrs")).assign(site=np.arange(40) // 5).to_csv(file, index=False)
    assert main(["distance", *files, "-k", "1", "--held-out", "--json", *flags]) == 0
    found = json.loads(capsys.readouterr().out)["held_out_value"]
    assert found == pytest.approx(held_out_value(X, Y, **options))
    assert found != pytest.approx(held_out_value(X, Y, block=1))
    assert main(["distance", *files, *flags]) != 0
    assert "Pass --held-out too" in capsys.readouterr().err


def test_it_sees_noise_that_drowns_the_narrow_directions(rng):
    """The search fits the sampling noise of the wide directions. Along a narrow one, the laws are at about 1."""
    deviations = np.r_[np.full(12, 6.0), np.full(48, 0.01)]
    X, Y = rng.standard_normal((2, 200, 60)) * deviations
    assert 0.7 < prwkit.held_out_value(X, Y + rng.standard_normal(Y.shape)) < 1.3


@pytest.mark.slow
def test_the_standard_error_is_that_of_the_value_over_samples(rng):
    draws = (rng.standard_normal((2, 120, 6)) for _ in range(30))
    values, errors = np.array([prwkit.held_out_value(X, Y + 0.4, return_error=True) for X, Y in draws]).T
    assert 0.8 < np.mean(errors**2) ** 0.5 / values.std(ddof=1) < 1.6
    X, Y = rng.standard_normal((2, 60, 3))
    assert prwkit.held_out_value(X, Y, k=2, return_error=True)[0] == prwkit.held_out_value(X, Y, k=2)
