"""The cache misses whenever the value could differ, and hits whenever it cannot."""

import sys
from types import ModuleType

import numpy as np
import pytest

import prwkit
from prwkit._tools.pairwise import matrix
from prwkit._tools.pairwise.keys import _package_versions, settings_key
from prwkit._utils.clock import time_outs

CELL = """
import functools, threading
import numpy as np, prwkit
CALLS, LOCK, SETTINGS, __version__ = [], threading.Lock(), {"shift": [0]}, "1.0"

@functools.cache
def helper(extra=0):
    return 0 + extra

class Base(prwkit.Method):
    offset = 0
    def __init__(self):
        self.own = 0
    @property
    def column(self):
        return 1 * (helper() + helpers.more() + self.offset + self.own + sum(each for each in SETTINGS["shift"]))

class Column(Base):
    def search(self, problem, k, run):
        with LOCK:
            CALLS.append(k)
        yield prwkit.Candidate(np.eye(2)[:, [self.column]], prwkit.Stop(True, "done"))
"""
HELPERS = "def more(): return 0"


@pytest.fixture
def run_cell(tmp_path, monkeypatch):
    """As a notebook does, with no file. Returns how often the method was run."""

    def run_cell(old="", new="", name="mine"):
        module, helpers = ModuleType(name), ModuleType("helpers")
        monkeypatch.setitem(sys.modules, name, module)
        module.helpers = helpers
        _package_versions.cache_clear()
        exec(HELPERS.replace(old, new), vars(helpers))
        exec(CELL.replace(old, new), vars(module))
        X = np.random.default_rng(0).standard_normal((9, 2))
        for _ in range(2):
            prwkit.pairwise([X, X + 1], k=1, method=module.Column(), cache=tmp_path)
        return len(module.CALLS)

    return run_cell


EDITS = {
    "the method": ("[self.column]", "[1 - self.column]"),
    "a parent": ("1 * (", "2 * ("),
    "a constant of the class": ("offset = 0", "offset = 1"),
    "an attribute": ("own = 0", "own = 1"),
    "a helper": ("0 + extra", "1 + extra"),
    "a helper's default": ("extra=0", "extra=1"),
    "another module": ("more(): return 0", "more(): return 1"),
    "a global": ("[0]}", "[1]}"),
    "the version": ('"1.0"', '"1.1"'),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_misses(run_cell, edit):
    assert [run_cell(), run_cell(*EDITS[edit]), run_cell()] == [1, 1, 0]


def test_a_comment_or_a_move_hits(run_cell):
    assert [run_cell(), run_cell("class Base", "# new\n\nclass Base"), run_cell(name="elsewhere")] == [1, 0, 0]


def test_keys_hold_no_path_and_tell_settings_apart(monkeypatch):
    methods = prwkit.Search(), prwkit.Search(ascent="lbfgs"), prwkit.RGAS(), prwkit.RGAS(reg=1.0), prwkit.RAGAS()
    keys = [settings_key({"method": method}) for method in methods]
    for cls in (prwkit.Search, prwkit.Solver, prwkit.inner.Sinkhorn):
        monkeypatch.setattr(cls, "__module__", "prwkit.moved")
    assert [settings_key({"method": method}) for method in methods] == keys
    assert len(set(keys)) == len(keys)


@pytest.mark.parametrize("held_out", [False, True])
def test_a_pair_that_ran_out_of_time_is_searched_again(rng, tmp_path, monkeypatch, held_out):
    clouds = list(rng.standard_normal((2, 30, 6)))
    options = {"k": 1, "time_limit": 100, "held_out": held_out}
    with monkeypatch.context() as slow:
        slow.setattr("prwkit.engine._monitor.wall_time", iter(range(0, 10**12, 1000)).__next__)
        with pytest.warns(prwkit.ConvergenceWarning):
            hurried = prwkit.pairwise(clouds, squared=True, cache=tmp_path, **options)
    count = time_outs.count
    finished = prwkit.pairwise(clouds, squared=True, cache=tmp_path, **options)
    assert hurried[0, 1] != finished[0, 1] == prwkit.pairwise(clouds, squared=True, **options)[0, 1]
    assert time_outs.count == count
    monkeypatch.setattr(matrix, "_solve", None)
    np.testing.assert_array_equal(prwkit.pairwise(clouds, squared=True, cache=tmp_path, **options), finished)
