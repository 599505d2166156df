"""Parts that are named on the command line."""

import json

import numpy as np
import pytest

import prwkit
from prwkit._cli import main
from prwkit.inner import Regularized, Sinkhorn

X, Y = prwkit.datasets.fragmented_hypercube(40, 4)


@pytest.fixture
def files(tmp_path):
    np.save(tmp_path / "x.npy", X)
    np.save(tmp_path / "y.npy", Y)
    return [str(tmp_path / "x.npy"), str(tmp_path / "y.npy")]


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ("--regularizer entropy --reg 2", prwkit.Solver(inner=Regularized("entropy", reg=2.0))),
        ("--ascent adaptive --retraction cayley", prwkit.Solver(ascent="adaptive", retraction="cayley")),
        ("--method auto --inner sinkhorn --reg 3", prwkit.Search(inner=Sinkhorn(reg=3.0))),
        ("--method rbcd --reg 2 --retraction exp", prwkit.RBCD(reg=2.0, retraction="exp")),
    ],
)
def test_the_flags_build_the_method_that_python_would(files, capsys, flags, method):
    expected = prwkit.prw(X, Y, method=method)
    assert main(["distance", *files, "--json", *flags.split()]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["settings"]["method"], record["value"]) == (repr(method), pytest.approx(expected.value))
    assert main(["matrix", *files, *flags.split()]) == 0
    assert float(capsys.readouterr().out.splitlines()[1].split(",")[2]) == pytest.approx(expected.distance, rel=1e-4)


def test_a_plugins_part_has_its_name_there(files, capsys):
    pytest.importorskip("prwkit_quadratic")
    assert main(["distance", *files, "--json", "--regularizer", "quadratic"]) == 0
    assert "Quadratic" in json.loads(capsys.readouterr().out)["settings"]["method"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ascent uphill", "--ascent"),
        ("--inner network_simplex --reg 1", "takes none"),
        ("--inner grid --regularizer entropy", "Drop --inner"),
        ("--method rbcd --regularizer entropy", "rbcd takes no --regularizer"),
        ("--reg -1", "--reg must be"),
    ],
)
def test_flags_that_cannot_be_kept_are_refused(files, capsys, flags, message):
    assert main(["distance", *files, *flags.split()]) == 1
    assert message in capsys.readouterr().err
