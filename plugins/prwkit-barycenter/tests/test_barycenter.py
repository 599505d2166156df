import numpy as np
import ot
import pytest
from prwkit_barycenter import barycenter
from prwkit_barycenter._function import MeanCost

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
    "parts", [{"retraction": "cayley"}, {"ascent": "barzilai_borwein"}, {"ascent": "fixed"}, {"stop": "stagnation"}]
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
