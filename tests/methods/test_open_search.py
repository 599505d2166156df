"""Other people's parts in the default search, and their methods everywhere."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch

import prwkit
from prwkit import Candidate, Search, Solver, Stop
from prwkit._cli import main
from prwkit.ascent import LBFGS
from prwkit.estimator import PRWProjection
from prwkit.inner import Sinkhorn
from prwkit.interfaces import _registry
from prwkit.retractions import QR

X, Y = prwkit.datasets.fragmented_hypercube(40, 6)
NOISE = np.random.default_rng(0).standard_normal((2, 40, 6))


@pytest.fixture(autouse=True)
def _fresh_registry(monkeypatch):
    monkeypatch.setattr(_registry, "_registered", {})


def part(base, **members):
    return type("Mine", (base,), members)()


@pytest.mark.slow
def test_auto_is_search():
    auto, search = prwkit.prw(*NOISE), prwkit.prw(*NOISE, method=Search())
    assert (auto.value, auto.history) == (search.value, search.history)


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("clouds", [(X, Y), NOISE])
@pytest.mark.slow
def test_every_step_of_every_stage_uses_the_given_parts(clouds, k):
    calls, regs, seen = set(), set(), []

    class Rule(LBFGS):
        def step(self, *arguments):
            calls.add("ascent")
            return super().step(*arguments)

    class Move(QR):
        def retract(self, U, xi):
            calls.add("retraction")
            return super().retract(U, xi)

    class Inner(Sinkhorn):
        def solve(self, *arguments):
            calls.add("inner"), regs.add(self.reg)
            return super().solve(*arguments)

    def note(iterate):
        seen.append(len(calls))
        calls.clear()

    result = prwkit.prw(*clouds, k=k, method=Search(Inner(), Rule(), Move()), callback=note)
    assert set(seen) == {3}
    assert max(regs) > 3 * min(regs)
    assert result.value >= 0.97 * prwkit.prw(*clouds, k=k).value


@pytest.mark.parametrize("inner", ["network_simplex", "regularized"])
@pytest.mark.slow
def test_any_inner_solver_gets_several_starts(inner):
    result = prwkit.prw(*NOISE, method=Search(inner=inner))
    assert len({step.start for step in result.history}) > 3
    assert result.value >= 0.97 * prwkit.prw(*NOISE).value


@pytest.mark.parametrize("method", ["auto", "rgas", "listed"])
def test_an_initializer_sees_the_datas_coordinates_and_is_used(rng, method):
    wide_x, wide_y = rng.standard_normal((2, 300, 700))
    wide_y[:, 5] = 1.5 * np.sign(wide_y[:, 5])
    prwkit.register("fifth", part(prwkit.Initializer, starts=lambda _, p, k, rng: iter([np.eye(p.d, k, -5)])))
    options = {"method": Search(initializers=["fifth"])} if method == "listed" else {"method": method, "init": "fifth"}
    with pytest.warns(prwkit.ConvergenceWarning):
        assert prwkit.prw(wide_x, wide_y, k=1, time_limit=0, **options).U[5, 0] == pytest.approx(1)


@pytest.mark.slow
def test_a_registered_method_works_by_name_everywhere(tmp_path, capsys):
    fixed = part(prwkit.Method, search=lambda _, p, k, run: [Candidate(np.eye(p.d, k, -3), Stop(True, "fixed"))])
    prwkit.register("Mine", fixed)
    value = prwkit.wasserstein(X[:, 3:5], Y[:, 3:5]).value
    np.savez(tmp_path / "c.npz", X=X, Y=Y)
    assert (
        main(["distance", f"{tmp_path}/c.npz:X", f"{tmp_path}/c.npz:Y", "--method", "Mine"]) == main(["plugins"]) == 0
    )
    printed = capsys.readouterr().out
    assert (f"{value:.6g}" in printed, "\n  Mine " in printed) == (True, True)
    found = [
        prwkit.prw(X, Y, method="Mine").value,
        prwkit.pairwise([X, Y], method="Mine", squared=True, n_jobs=2)[0, 1],
        prwkit.prw_loss(torch.tensor(X), torch.tensor(Y), method="Mine").item(),
        PRWProjection(method="Mine").fit(np.r_[X, Y], [0] * 40 + [1] * 40).distance_ ** 2,
    ]
    assert found == pytest.approx([value] * 4)


def fail(*arguments):
    raise KeyError("oops")


FAULTS = {
    "must be d × k": [np.eye(3)],
    "NaN": [np.full((6, 2), np.nan)],
    "dependent": [np.ones((6, 2))],
    "at least one": [],
    "oops": None,
}


@pytest.mark.parametrize("message", FAULTS)
@pytest.mark.parametrize("argument", ["init", "method"])
def test_a_wrong_initializer_or_method_is_named(argument, message):
    frames = FAULTS[message]
    if argument == "init":
        wrong = part(prwkit.Initializer, starts=fail if frames is None else lambda *_: iter(frames))
    else:
        search = fail if frames is None else lambda *_: [Candidate(U, Stop(True, "")) for U in frames]
        wrong = part(prwkit.Method, search=search)
    prwkit.register("wrong", wrong)
    with pytest.raises(prwkit.PluginError, match=f"{argument}='wrong'.*Mine.*{message}"):
        prwkit.prw(X, Y, **{argument: "wrong"})
    with pytest.raises(AssertionError, match=r"Mine.* failed"):
        (prwkit.testing.check_initializer if argument == "init" else prwkit.testing.check_method)(wrong)
    with pytest.raises(ValueError, match=f"{argument}.*'right'"):
        prwkit.prw(X, Y, **{argument: "right"})


def test_the_checks_find_randomness_that_escapes_the_seed():
    def starts(self, problem, k, rng):
        yield np.random.default_rng().standard_normal((problem.d, k))

    unseeded = part(prwkit.Initializer, starts=starts)
    with pytest.raises(AssertionError, match="same rng"):
        prwkit.testing.check_initializer(unseeded)
    with pytest.raises(AssertionError, match="same seed"):
        prwkit.testing.check_method(Search(initializers=[unseeded]))


@pytest.mark.parametrize("method", [Solver, Search])
def test_the_calls_seed_reaches_a_part(method):
    seen = []

    @dataclass(frozen=True)
    class Drawing(Sinkhorn):
        seed: int | None = None

        def solve(self, *arguments):
            seen.append(self.seed)
            return super().solve(*arguments)

    def seeds(inner, seed):
        seen.clear()
        prwkit.prw(X, Y, method=method(inner=inner), seed=seed)
        return set(seen)

    assert seeds(Drawing(), 1) == seeds(Drawing(), 1) != seeds(Drawing(), 2) != {None}
    assert seeds(Drawing(seed=7), 1) == {7}


@pytest.mark.parametrize("method", [Solver, Search])
@pytest.mark.parametrize("name", ["sinkhorn", "network_simplex", "regularized", "quantized", "grid"])
@pytest.mark.filterwarnings("ignore:prw did not converge. no step raises")
def test_a_warm_start_is_the_solvers_own_business(method, name):
    class Boxed(prwkit.InnerOTSolver):
        def solve(self, clouds, warm_start=None, tol=1e-6):
            inner = type(prwkit.get_part("inner_solvers", name))(**({} if name == "network_simplex" else {"reg": 0.2}))
            coupling = inner.solve(clouds, warm_start and warm_start[1], tol)
            coupling.warm_start = ("boxed", coupling.warm_start)
            return coupling

    assert prwkit.prw(X, Y, method=method(inner=Boxed())).value == pytest.approx(prwkit.prw(X, Y).value, rel=0.01)
