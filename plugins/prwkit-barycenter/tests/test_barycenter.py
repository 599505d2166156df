import numpy as np
import ot
import pytest
from prwkit_barycenter import barycenter
from prwkit_barycenter._function import MeanCost
from prwkit_barycenter._projections import _Kernel
from scipy import sparse
from scipy.optimize import linprog

import prwkit
from prwkit.stiefel import orthonormalize, subspace_distance

RNG = np.random.default_rng(0)
SUPPORT = RNG.standard_normal((25, 3))
HISTOGRAMS = RNG.dirichlet(np.ones(25), 3)
ON_SUPPORT = [(SUPPORT, histogram) for histogram in HISTOGRAMS]
SHARES = np.array([0.5, 0.3, 0.2])


def planted(seed, unit=1.0):
    """Measures of unequal sizes and weights, which differ in a plane and are wider in some other directions."""
    rng = np.random.default_rng(seed)
    turn = orthonormalize(rng.standard_normal((8, 8)))
    clouds = [rng.standard_normal((n, 8)) * np.linspace(0.5, 1.5, 8) for n in (60, 80, 70)]
    for cloud, shift in zip(clouds, [(3, 0), (-2, 3), (-1, -3)], strict=True):
        cloud[:, :2] += shift
    clouds = [unit * cloud @ turn.T for cloud in clouds]
    support = unit * 1.5 * rng.standard_normal((100, 8)) @ turn.T
    return [(cloud, rng.uniform(1, 2, len(cloud))) for cloud in clouds], support, turn[:, :2]


def test_in_the_full_space_it_is_pots_entropic_barycenter():
    # POT's log-domain method: its plain one starts from scalings that suit only equal shares.
    expected = ot.bregman.barycenter(HISTOGRAMS.T, ot.dist(SUPPORT), 0.3, SHARES, "sinkhorn_log", stopThr=1e-12)
    found = barycenter(ON_SUPPORT, SUPPORT, k=3, shares=SHARES, reg=0.3)
    np.testing.assert_allclose(found.weights, expected, atol=1e-7)


def test_without_reg_it_nears_the_linear_programme():
    weights = ot.lp.barycenter(HISTOGRAMS.T, ot.dist(SUPPORT), SHARES)
    least = SHARES @ [ot.emd2(each, weights / weights.sum(), ot.dist(SUPPORT)) for each in HISTOGRAMS]
    assert least * (1 - 1e-6) <= barycenter(ON_SUPPORT, SUPPORT, k=3, shares=SHARES).value <= 1.005 * least


@pytest.mark.parametrize(("seed", "unit"), [(0, 1), (1, 1e-6), (2, 1e6)])
def test_a_planted_plane_is_found_in_any_unit(seed, unit):
    measures, support, plane = planted(seed, unit)
    found = barycenter(measures, support)
    assert found.converged
    assert subspace_distance(found.U, plane) < 0.35
    assert found.value >= barycenter([(cloud @ plane, a) for cloud, a in measures], support @ plane).value


def test_the_gradient_matches_finite_differences():
    measures, support, _ = planted(0)
    function = MeanCost([prwkit.Problem.new(cloud, support, a) for cloud, a in measures], list(SHARES), reg=2.0)
    U, direction = np.random.default_rng(1).standard_normal((2, 8, 2)) / 3
    ahead, behind = (function.evaluate(U + h * direction, tol=1e-12).value for h in (1e-5, -1e-5))
    assert np.sum(function.evaluate(U, tol=1e-12).gradient * direction) == pytest.approx((ahead - behind) / 2e-5, 1e-5)


@pytest.mark.parametrize(
    "parts",
    [
        {"retraction": "cayley"},
        {"ascent": "barzilai_borwein"},
        {"ascent": "fixed"},
        {"stop": prwkit.stopping.Stagnation(1e-3, 1)},
    ],
)
def test_other_parts_reach_the_same_value(parts):
    measures, support, _ = planted(0)
    assert barycenter(measures, support, **parts).value == pytest.approx(barycenter(measures, support).value, rel=0.01)


def test_tensors_give_what_arrays_give():
    torch = pytest.importorskip("torch")
    measures, support, _ = planted(0)
    tensors = [tuple(torch.tensor(array).float() for array in measure) for measure in measures]
    found = barycenter(tensors, torch.tensor(support).float())
    assert found.U.dtype == found.weights.dtype == torch.float32
    assert found.value == pytest.approx(barycenter(measures, support).value, rel=1e-3)


def test_an_unfinished_search_says_so():
    with pytest.warns(prwkit.ConvergenceWarning, match="callback"):
        assert not barycenter(*planted(0)[:2], callback=lambda _: True).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": []}, "measures is empty"),
        ({"measures": [SUPPORT, SUPPORT[:, :2]]}, r"measures\[1\]"),
        ({"k": 4}, "k must be"),
        ({"shares": [1, 1]}, "shares must hold 3"),
        ({"reg": 0}, "reg must be"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        barycenter(**{"measures": ON_SUPPORT, "support": SUPPORT} | options)


CLOUDS = [RNG.standard_normal((24, 5)) + shift * np.eye(5)[0] for shift in (-4, 0, 4)]


def least_mean_cost(clouds, support, U):
    """By a linear programme."""
    m = len(support)
    costs = [np.minimum(ot.dist(cloud @ U, support @ U), 1e6).ravel() / len(clouds) for cloud in clouds]
    rows = sparse.block_diag([sparse.kron(sparse.eye(len(cloud)), np.ones((1, m))) for cloud in clouds])
    columns = sparse.block_diag([sparse.kron(np.ones((1, len(cloud))), sparse.eye(m)) for cloud in clouds])
    sums = sparse.bmat([[rows, None], [columns, -sparse.vstack([sparse.eye(m)] * len(clouds))]])
    masses = np.concatenate([*(ot.unif(len(cloud)) for cloud in clouds), np.zeros(len(clouds) * m)])
    return linprog(np.concatenate([*costs, np.zeros(m)]), A_eq=sums, b_eq=masses).fun


@pytest.mark.parametrize("far", [1e2, 1e6])
def test_a_far_point_of_the_support_changes_nothing(far):
    support = np.vstack(CLOUDS)
    found = barycenter(CLOUDS, np.vstack([support, np.full(5, far)]))
    assert found.value == pytest.approx(least_mean_cost(CLOUDS, support, found.U), rel=0.01)
    assert found.value == pytest.approx(barycenter(CLOUDS, support).value, rel=0.02)


def test_clusters_far_apart_are_resolved():
    apart = [np.r_[cloud[:12], cloud[12:] + 1e5 * np.eye(5)[2]] for cloud in CLOUDS]
    found = barycenter(apart, np.vstack(apart))
    assert found.value == pytest.approx(least_mean_cost(apart, np.vstack(apart), found.U), rel=0.01)
    assert found.value > 10  # the shifts alone cost 32 / 3


def test_equal_measures_are_their_own_barycenter():
    found = barycenter([CLOUDS[0], CLOUDS[0]], CLOUDS[0])
    assert found.converged
    assert found.value < 1e-6


@pytest.mark.parametrize("reg", [None, 1e-4])
def test_unfinished_weights_are_no_convergence(monkeypatch, reg):
    grid = np.arange(30.0)[:, None]
    bumps = [(grid, np.exp(-((grid[:, 0] - centre) ** 2) / 8) + 1e-5) for centre in (8, 20)]
    assert barycenter(bumps, grid, k=1, shares=[0.3, 0.7], reg=reg).value == pytest.approx(30.4, rel=0.005)
    monkeypatch.setattr("prwkit_barycenter._function._COLD_SMOOTHING", 0)
    monkeypatch.setattr("prwkit_barycenter._weights._MOST_HALVINGS", 1)
    monkeypatch.setattr("prwkit_barycenter._weights._GAP", 1e-9)
    monkeypatch.setattr("prwkit_barycenter._weights._ITERATIONS", 1)
    with pytest.warns(prwkit.ConvergenceWarning, match="the weights"):
        assert not barycenter(bumps, grid, k=1, shares=[0.3, 0.7], reg=reg).converged


def test_frames_are_matched_by_name():
    pd = pytest.importorskip("pandas")
    frames = [pd.DataFrame(cloud, columns=list("abcde")) for cloud in CLOUDS]
    expected = barycenter(CLOUDS, np.vstack(CLOUDS), k=1)
    found = barycenter([frames[0], frames[1][list("edcba")], frames[2]], pd.concat(frames)[list("bcdea")], k=1)
    np.testing.assert_allclose(found.U, expected.U, atol=1e-6)
    with pytest.raises(ValueError, match=r"measures\[1\].*cannot be matched by name"):
        barycenter([frames[0], frames[1].rename(columns={"a": "z"})], np.vstack(CLOUDS))


def test_past_its_time_limit_it_makes_one_projection_for_each_solve(monkeypatch):
    calls, fit_rows = [], _Kernel.fit_rows
    monkeypatch.setattr(_Kernel, "fit_rows", lambda self: calls.append(0) or fit_rows(self))
    with pytest.warns(prwkit.ConvergenceWarning, match="time_limit"):
        barycenter(CLOUDS, np.vstack(CLOUDS), time_limit=0)
    assert len(calls) == 2 * 2 * len(CLOUDS)  # the start and the weights
