"""Every entry point, crossed with every kind of part. docs/solvers.md shows the same table."""

import traceback
import warnings

import numpy as np
import pytest
import torch

import prwkit
from prwkit.estimator import PRWProjection

pytestmark = pytest.mark.filterwarnings("ignore::prwkit.ConvergenceWarning")

RNG = np.random.default_rng(0)
X, Y = RNG.standard_normal((2, 24, 5))
Y = Y * [2, 1.5, 1, 1, 1]
CALLS = []


class Retraction(prwkit.Retraction):
    def retract(self, U, xi):
        CALLS.append(U.ndim)
        return prwkit.retractions.QR().retract(U, xi)


class Rule(prwkit.AscentRule):
    def step(self, objective, point, state):
        CALLS.append(point.U.ndim)
        return objective.move(point, 0.1 * point.gradient / (point.gradient_norm or 1)), None


class Inner(prwkit.InnerOTSolver):
    def solve(self, clouds, warm_start=None, tol=1e-6):
        CALLS.append(clouds.x.ndim)
        return prwkit.inner.NetworkSimplex().solve(clouds)


class Criterion(prwkit.StoppingCriterion):
    def check(self, progress):
        CALLS.append(progress.point.U.ndim)
        return prwkit.Stop(True, "enough") if progress.iteration >= 2 else None


def loss(k, *, batch=False, warm=False):
    def call(**parts):
        x, y = (torch.tensor(np.stack([cloud, -cloud]) if batch else cloud) for cloud in (X, Y))
        warm_start = prwkit.WarmStart(steps=2) if warm else None
        for _ in range(1 + warm):
            CALLS.clear()
            prwkit.prw_loss(x, y, k=k, warm_start=warm_start, method=prwkit.Search(**parts))

    return call


def classes(**options):
    def call(**parts):
        model = PRWProjection(2, method=prwkit.Search(**parts), **options)
        model.fit(np.r_[X, Y, Y + 1], np.repeat([0, 1, 2], 24))

    return call


ENTRY_POINTS = {
    "prw, Solver": lambda **parts: prwkit.prw(X, Y, method=prwkit.Solver(**{"stop": Criterion()} | parts)),
    "prw": lambda **parts: prwkit.prw(X, Y, method=prwkit.Search(**parts)),
    "prw, close, k = 1": lambda **parts: prwkit.prw(X, X[::-1] * [1, -1, 1, 1, 1], k=1, method=prwkit.Search(**parts)),
    "prw, close, k = 2": lambda **parts: prwkit.prw(X, X[::-1] * [1, -1, 1, 1, 1], method=prwkit.Search(**parts)),
    "max_features": lambda **parts: prwkit.prw(X, Y, max_features=3, method=prwkit.Search(**parts)),
    "pairwise": lambda **parts: prwkit.pairwise([X, Y, -X, -Y, X + 1], k=1, method=prwkit.Search(**parts)),
    "maximize": lambda **parts: prwkit.maximize(X, Y, init="random", **parts),
    "classes": classes(),
    "classes, max_features": classes(max_features=3),
    "loss": loss(2),
    "loss, warm, k = 1": loss(1, warm=True),
    "loss, warm, k = 2": loss(2, warm=True),
    "batch, k = 1": loss(1, batch=True),
    "batch, warm, k = 1": loss(1, batch=True, warm=True),
    "batch, k = 2": loss(2, batch=True),
}
PARTS = {"retraction": Retraction(), "ascent": Rule(), "inner": Inner(), "stop": Criterion()}
BUILT_IN = {
    "retraction": [(prwkit.retractions.Polar, "retract")],
    "ascent": [(rule, "step") for rule in (prwkit.ascent.LBFGS, prwkit.ascent.Normalized, prwkit.ascent.PowerMethod)],
}


def forbid_built_in(monkeypatch, kind):
    """Outside the initializers, which find their starts with parts of their own."""
    for owner, name in BUILT_IN.get(kind, []):

        def guarded(*arguments, original=getattr(owner, name)):
            assert any("initializers" in frame.f_code.co_filename for frame, _ in traceback.walk_stack(None))
            return original(*arguments)

        monkeypatch.setattr(owner, name, guarded)


@pytest.mark.parametrize("kind", PARTS)
@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_a_part_is_used_and_gets_one_matrix_at_a_time(monkeypatch, entry_point, kind):
    if (entry_point, kind) == ("maximize", "inner"):
        with pytest.raises(TypeError, match="inner"):
            ENTRY_POINTS[entry_point](inner=Inner())
        return
    forbid_built_in(monkeypatch, kind)
    CALLS.clear()
    ENTRY_POINTS[entry_point](**{"stop": Criterion(), kind: PARTS[kind]} if kind == "ascent" else {kind: PARTS[kind]})
    assert set(CALLS) == {2}


def test_a_rule_named_like_the_default_is_used_where_the_default_would_take_another(monkeypatch):
    monkeypatch.setitem(BUILT_IN, "ascent", [(prwkit.ascent.Normalized, "step")])
    forbid_built_in(monkeypatch, "ascent")
    assert prwkit.prw(X, X[::-1] * [1, -1, 1, 1, 1], method=prwkit.Search(ascent="lbfgs"), n_starts=3).n_iter


def test_starts_beyond_n_starts_are_never_computed(monkeypatch, rng):
    monkeypatch.setattr(prwkit.initializers.Pursuit, "starts", lambda *_: pytest.fail("a start that is not used"))
    close = rng.standard_normal((2, 100, 4))
    assert {climb.start for climb in prwkit.prw(*close, k=1, n_starts=1).climbs} == {0, 1}  # with the best column
    assert {climb.start for climb in prwkit.prw(*close, k=3, n_starts=1).climbs} == {0, 1}


def test_a_stacking_part_gets_all_starts_of_all_pairs_at_once():
    class Stacking(Retraction):
        accepts_stacks = True

    loss(1, batch=True)(retraction=Stacking())
    assert set(CALLS) == {4}
    assert len(CALLS) < 200


def test_a_method_with_its_own_loop_says_what_cannot_reach():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        PRWProjection(2, method="rbcd").fit(np.r_[X, Y, Y + 1], np.repeat([0, 1, 2], 24))
    assert any("only its retraction and its stop= reach" in str(each.message) for each in said)
