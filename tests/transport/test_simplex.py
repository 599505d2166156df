"""The compiled simplex, against POT's dense solver. A last test runs this file again with bounds checks on."""

import multiprocessing
import os
import pty
import shutil
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from pathlib import Path

import numpy as np
import ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import prwkit
from prwkit import ProjectedClouds
from prwkit._transport.simplex import solve
from prwkit._transport.simplex.aligned import Aligned
from prwkit._utils import threads
from prwkit._utils.status import LISTENER
from prwkit.inner import NetworkSimplex

DIMENSIONS = st.sampled_from([2, 12, 3, 7, 4, 20, 5])  # beyond ten, it works on the matrix
KINDS = {
    "plain": lambda x, y, rng: (x, 2 * y + 1),
    "repeats": lambda x, y, rng: (np.round(4 * x), np.round(4 * y)),
    "grid": lambda x, y, rng: (grid(x), grid(y) + 0.5),
    "flat": lambda x, y, rng: (x[:, :1] * np.ones(x.shape[1]), y),
    "at right angles": lambda x, y, rng: (x * np.eye(x.shape[1])[0], y * np.eye(x.shape[1])[1]),
    "heavy tails": lambda x, y, rng: (x / rng.standard_normal((len(x), 1)), y),
    "tiny units": lambda x, y, rng: (1e-30 * x, 1e-30 * y),
    "a far row": lambda x, y, rng: (x * np.geomspace(1, 1e-2, x.shape[1]), np.r_[y[:1] + 1e3, y[1:]]),
    "levels beside a small column": lambda x, y, rng: (levels(x), levels(y)),
    "far apart": lambda x, y, rng: (x + 1e3, y),
}


def grid(like):
    n, k = like.shape
    return np.stack(np.unravel_index(np.arange(n), [int(n ** (1 / k)) + 1] * k), axis=1).astype(float)


def levels(points):
    return np.c_[np.round(points[:, :1]), 1e-2 * points[:, 1:]]


def least_cost(x, y, a, b, p=2):
    cost = cdist(x, y) ** p
    unit = cost.max() or 1.0
    return unit * ot.emd2(a, b, cost / unit, numItermax=10**8)


def assert_proven(coupling, value):
    x, y, a, b = (getattr(coupling.clouds, name) for name in "xyab")
    g = coupling.potential()
    assert coupling.objective == pytest.approx(value, rel=1e-8, abs=0)
    assert a @ (cdist(x, y, "sqeuclidean") - g).min(axis=1) + b @ g == pytest.approx(value, rel=1e-7, abs=0)
    np.testing.assert_allclose(np.concatenate(coupling.marginals()), np.r_[a, b], atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@given(n=st.integers(1, 300), m=st.integers(1, 300), k=DIMENSIONS, spread=st.sampled_from([0, 1, 5]))
def test_against_pot_the_plan_is_optimal_and_its_potential_proves_it(kind, n, m, k, spread):
    rng = np.random.default_rng([n, m])
    x, y = KINDS[kind](rng.standard_normal((n, k)), rng.standard_normal((m, k)), rng)
    a, b = (weights / weights.sum() for weights in (rng.lognormal(0, spread, n), np.ones(m)))
    clouds, value = ProjectedClouds(x, y, a, b), least_cost(x, y, a, b)
    cold = NetworkSimplex().solve(clouds)
    assert_proven(cold, value)
    for hint in (cold.warm_start, cold.potential(), value * rng.standard_normal(m), np.full(m, np.nan)):
        assert_proven(NetworkSimplex().solve(clouds, hint), value)


@pytest.mark.parametrize("kind", KINDS)
@given(
    n=st.integers(1, 300),
    m=st.integers(1, 300),
    k=DIMENSIONS,
    spread=st.sampled_from([0, 2]),
    p=st.sampled_from([1, 1.01, 1.5, 2, 3]),
)
def test_against_pot_any_power_is_exact_and_its_potential_proves_it(kind, n, m, k, spread, p):
    rng = np.random.default_rng([n, m])
    x, y = KINDS[kind](rng.standard_normal((n, k)), rng.standard_normal((m, k)), rng)
    a, b = rng.lognormal(0, spread, n) * (np.arange(n) % 7 != 3), ot.unif(m)
    a /= a.sum()
    cost, value, warm_start = cdist(x, y) ** p, least_cost(x, y, a, b, p), None
    for _ in ("cold", "warm"):
        found, _, _, warm_start = prwkit.costs.Power(p).evaluate_warm(x, y, a, b, warm_start)
        g = warm_start.unit**p * warm_start.potential
        assert found == pytest.approx(value, rel=1e-7, abs=0)
        assert a @ (cost - g).min(axis=1) + b @ g == pytest.approx(value, rel=1e-6, abs=0)


@given(
    p=st.sampled_from([1, 3, 40]), gap=st.sampled_from([1e3, 1e9]), n=st.integers(5, 400), k=st.sampled_from([2, 12])
)
def test_against_pot_no_power_loses_small_costs_beside_a_far_cluster(p, gap, n, k):
    """Each cluster moves as a whole, so by Jensen's inequality no plan costs less than that shift."""
    x = np.random.default_rng(n).standard_normal((n, k)) + gap * (np.arange(n) % 2)[:, None]
    found = prwkit.costs.Power(p).evaluate(x, x[::-1] + np.r_[0.3, 0.4, np.zeros(k - 2)], ot.unif(n), ot.unif(n))[0]
    assert found ** (1 / p) == pytest.approx(0.5, rel=1e-5)


def test_other_powers_need_no_matrix(rng):
    X = rng.standard_normal((6000, 2))
    tracemalloc.start()
    found = prwkit.projected_cost(X, 1.5 * X[::-1], np.eye(2), p=1.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == pytest.approx(np.mean(np.linalg.norm(X / 2, axis=1) ** 1.5))
    assert peak < 6000**2


def test_a_far_row_leaves_the_others_in_one_shape(rng):
    """Needles at right angles, which a map fitted on all the rows would make of them, take 50 times as long."""
    x, y = rng.standard_normal((2, 1, 500, 2)) * [[[[1, 3]]], [[[2, 1]]]]
    y[0, :2] = 1e5
    aligned = Aligned(ProjectedClouds(x, y, ot.unif(500), ot.unif(500))).clouds
    np.testing.assert_allclose(np.cov(aligned.x[0].T), np.cov(aligned.y[0, 2:].T), atol=0.01)


def test_a_far_row_is_a_cell_of_its_own(rng):
    (x, y), a = rng.standard_normal((2, 1000, 2)), ot.unif(1000)
    x[0] = 300
    rough = NetworkSimplex(cells=16).solve(ProjectedClouds(x, y, a, a))
    assert rough.objective == pytest.approx(least_cost(x, y, a, a), rel=0.02)


def test_levels_beside_a_small_column_take_few_rounds_of_pricing(monkeypatch, rng):
    """Cells of equal counts joined two levels, and 10,000 points then took dozens of rounds."""
    transport, rounds = solve._compiled(), []

    def counting(*given):
        found = transport(*given)
        rounds.append(given[-5][-1])
        return found

    monkeypatch.setattr(solve, "_compiled", lambda: counting)
    prwkit.wasserstein(*map(levels, rng.standard_normal((2, 10_000, 2))))
    assert 0 < sum(rounds) <= 6


@given(size=st.sampled_from([1e-9, 1e-6, 1e-3]), n=st.integers(20, 300))
def test_against_pot_a_near_copy_costs_its_jitter(size, n):
    x, jitter = np.random.default_rng(n).standard_normal((2, n, 2))
    y, a = (x + size / n * jitter)[::-1], np.full(n, 1 / n)
    found = NetworkSimplex().solve(ProjectedClouds(x, y, a, a)).objective
    assert found == pytest.approx(np.sum((x - y[::-1]) ** 2) / n, rel=1e-8, abs=0)


@given(gap=st.sampled_from([1e3, 1e6, 1e9]), n=st.integers(5, 100))
def test_against_pot_small_costs_are_resolved_in_clusters_that_lie_far_apart(gap, n):
    x, y = np.random.default_rng(n).standard_normal((2, 3, n, 2)) + gap * np.eye(3, 2)[:, None]
    a = np.full(3 * n, 1 / (3 * n))
    expected = np.mean([least_cost(*pair, 3 * a[:n], 3 * a[:n]) for pair in zip(x, y, strict=True)])
    found = NetworkSimplex().solve(ProjectedClouds(x.reshape(-1, 2), y.reshape(-1, 2), a, a)).objective
    assert found == pytest.approx(expected, rel=1e-8)


@given(few=st.integers(1, 9), many=st.integers(300, 3000), swap=st.booleans(), k=st.integers(1, 3))
def test_against_pot_very_unequal_sizes(few, many, swap, k):
    rng = np.random.default_rng([few, many])
    x, y = (rng.standard_normal((n, k)) for n in ((many, few) if swap else (few, many)))
    a, b = ot.unif(len(x)), ot.unif(len(y))
    assert_proven(NetworkSimplex().solve(ProjectedClouds(x, y, a, b)), least_cost(x, y, a, b))


@given(power=st.integers(0, 9), classes=st.integers(1, 5))
def test_against_pot_where_every_basis_is_degenerate(power, classes):
    """Weights that are powers of two leave no rounding error to break the ties."""
    x, y = np.random.default_rng(power).integers(0, classes, (2, 2**power, 2)).astype(float)
    y, a = y + np.array([0.5, 0]), ot.unif(2**power)
    assert_proven(NetworkSimplex().solve(ProjectedClouds(x, y, a, a)), least_cost(x, y, a, a))


@given(n=st.integers(20, 300), m=st.integers(20, 300), move=st.sampled_from([1e-4, 0.01, 1.0]), reweigh=st.booleans())
def test_against_pot_a_basis_changes_no_value(n, m, move, reweigh):
    rng = np.random.default_rng([n, m])
    x, y, a, b = rng.standard_normal((n, 2)), rng.standard_normal((m, 2)), ot.unif(n), ot.unif(m)
    basis = NetworkSimplex().solve(ProjectedClouds(x, y, a, b)).warm_start
    x, a = x + move * rng.standard_normal((n, 2)), rng.dirichlet(np.ones(n)) if reweigh else a
    for clouds in (ProjectedClouds(x, y, a, b), ProjectedClouds(y, x, b, a), ProjectedClouds(x, x, a, a[::-1])):
        expected = least_cost(clouds.x, clouds.y, clouds.a, clouds.b)
        assert NetworkSimplex().solve(clouds, basis).objective == pytest.approx(expected, rel=1e-8, abs=1e-14)


@pytest.mark.parametrize("weight", [1e-14, 1e-16, 1e-20, 1e-40])
@pytest.mark.parametrize(("other", "added"), [(0, 1), (1, 0), (3, 2)])
def test_against_pot_a_light_far_point_counts(rng, weight, other, added):
    """Each weight of w that moves by 1 / √w adds 1. The other cloud has `other` times that weight at the same place."""
    (x, y), a, far = rng.standard_normal((2, 200, 2)), ot.unif(200), [[weight**-0.5, 0]]
    clouds = ProjectedClouds(np.r_[x, far], np.r_[far, y], np.r_[a, weight], np.r_[other * weight, a])
    assert NetworkSimplex().solve(clouds).objective == pytest.approx(least_cost(x, y, a, a) + added, rel=1e-5)


@pytest.mark.parametrize("cells", [1, 20, 64, 1000])
def test_against_pot_the_cost_between_cells_has_its_gradient_and_nears_the_exact_one(rng, cells):
    x, y, a, b = rng.standard_normal((90, 2)), 2 * rng.standard_normal((130, 2)) + 3, ot.unif(90), ot.unif(130)
    coupling, direction = NetworkSimplex(cells=cells).solve(ProjectedClouds(x, y, a, b)), rng.standard_normal((90, 2))
    ahead = NetworkSimplex(cells=cells).solve(ProjectedClouds(x + 1e-7 * direction, y, a, b)).objective
    slope = 2 * np.sum(coupling.displacements()[0] * direction)
    assert (ahead - coupling.objective) / 1e-7 == pytest.approx(slope, rel=1e-3)
    assert coupling.objective == pytest.approx(least_cost(x, y, a, b), rel=0.2 / cells**0.5)


def test_a_basis_replaces_the_coarse_levels_after_a_short_move_only(monkeypatch, rng):
    (x, y, move), a, sizes = rng.standard_normal((3, 1000, 2)), ot.unif(1000), []
    basis, transport = NetworkSimplex().solve(ProjectedClouds(x, y, a, a)).warm_start, solve._compiled()
    monkeypatch.setattr(solve, "_compiled", lambda: lambda *given: sizes.append(len(given[-6])) or transport(*given))
    for length in (0.003, 0.3):
        NetworkSimplex().solve(ProjectedClouds(x + length * move, y, a, a), basis)
    assert sizes == [1999, 0]


@pytest.mark.parametrize("k", [2, 40])
def test_a_stack_gives_what_its_problems_give_alone(backend, rng, k):
    (x, y), a = rng.standard_normal((2, 3, 50, k)), backend(ot.unif(50))
    stack = ProjectedClouds(backend(x), backend(y), a, a)
    coupling = NetworkSimplex().solve(stack, NetworkSimplex().solve(stack).warm_start)
    expected = [least_cost(*pair, ot.unif(50), ot.unif(50)) for pair in zip(x, y, strict=True)]
    np.testing.assert_allclose(backend.host(coupling.objective), expected, rtol=backend.tol)


def close_pair(_=None):
    return prwkit.prw(*np.random.default_rng(0).standard_normal((2, 80, 6)), k=2)


def test_threads_keep_to_the_callers_limit_and_change_no_result(monkeypatch):
    transport, seen = solve._compiled(), set()
    monkeypatch.setattr(solve, "_compiled", lambda: lambda *given: seen.add(threading.get_ident()) or transport(*given))
    with threadpool_limits(1):
        alone = close_pair()
    assert seen == {threading.get_ident()}
    monkeypatch.setattr(threads, "allowed_threads", lambda: 3)
    assert close_pair().history == alone.history
    assert len(seen) > 1


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fork_after_a_threaded_solve_can_solve(monkeypatch):
    monkeypatch.setattr(threads, "allowed_threads", lambda: 2)
    value = close_pair().value
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(close_pair).get(timeout=100).value == value


def test_a_long_solve_shows_its_progress_and_ctrl_c_ends_its_thread(rng):
    (x, y), a, said = rng.standard_normal((2, 200_000, 3)), ot.unif(200_000), []
    before = set(threading.enumerate())
    listening = LISTENER.set(lambda status: said.append(status) or signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(KeyboardInterrupt):
        NetworkSimplex().solve(ProjectedClouds(x, y, a, a))
    LISTENER.reset(listening)
    assert said[0].startswith("exact transport of 200,000 × 200,000 points, level ")
    deadline = time.monotonic() + 60  # the whole solve would take many minutes
    while set(threading.enumerate()) - before and time.monotonic() < deadline:
        time.sleep(0.05)
    assert set(threading.enumerate()) <= before


def test_points_that_are_not_finite_never_reach_compiled_code():
    with pytest.raises(FloatingPointError, match="finite"):
        NetworkSimplex(cells=4).solve(ProjectedClouds(np.full((9, 2), np.nan), np.eye(9, 2), ot.unif(9), ot.unif(9)))


def test_a_size_past_the_limit_is_refused_at_once():
    points, a = np.broadcast_to(0.0, (1_000_001, 2)), np.broadcast_to(1e-6, 1_000_001)
    with pytest.raises(MemoryError, match=r"1,000,001 × 1,000,001 points, and takes at most [\d,]+"):
        NetworkSimplex().solve(ProjectedClouds(points, points, a, a))


def test_few_against_many_is_exact_by_default(rng):
    assert prwkit.prw(rng.standard_normal((50, 4)), rng.standard_normal((39_000, 4)), k=2).exact


@pytest.mark.slow
def test_no_solve_imports_pot():
    code = """if True:
        import sys, numpy as np, prwkit
        X, Y = np.random.default_rng(0).standard_normal((2, 120, 40))
        for k, other in [(2, Y), (5, Y + 1), (3, X + Y / 100)]:
            prwkit.prw(X, other, k=k)
        prwkit.wasserstein(X, Y), prwkit.maximize(X, Y, cost="partial")
        assert "ot" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_with_bounds_checks_in_a_read_only_install_it_compiles_once_and_says_so(tmp_path):
    """A file in the place of a folder keeps even the superuser from writing there."""
    shutil.copytree(Path(prwkit.__file__).parent, tmp_path / "prwkit", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / Path(solve.__file__).parent.relative_to(Path(prwkit.__file__).parents[1]) / "__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(tmp_path), "NUMBA_BOUNDSCHECK": "1", "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def on_a_terminal(*arguments):
        reader, terminal = pty.openpty()
        subprocess.run([sys.executable, *arguments], env=environment, stderr=terminal, check=True, cwd=tmp_path)
        os.write(terminal, b"end")
        return os.read(reader, 10_000).decode()

    call = "-c", "import prwkit; prwkit.wasserstein([[0, 0], [1, 1]], [[0, 1], [1, 2]])"
    assert [on_a_terminal(*call).count("compiling the exact solver") for _ in range(2)] == [1, 0]
    on_a_terminal("-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", "against_pot")


@pytest.mark.slow
@pytest.mark.parametrize(("n", "k"), [(50_000, 2), (10_000, 3)])
def test_large_clouds_are_exact_by_default(tmp_path, rng, n, k):
    X = rng.standard_normal((n, k))
    Y = X * (1 + np.abs(X))  # the gradient of a convex function, so it is the optimal map
    result = prwkit.prw(np.c_[X, np.zeros(n)], np.c_[Y, np.zeros(n)][::-1], k=k)
    result.save(tmp_path / "result.npz")
    assert result.exact
    assert result.value == pytest.approx(np.mean(np.sum((X - Y) ** 2, axis=1)), rel=1e-9)
    np.testing.assert_allclose(prwkit.load_result(tmp_path / "result.npz").transport(Y[::-1]), Y, atol=1e-10)
