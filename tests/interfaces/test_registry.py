"""Plugins as distributions on the path, found through their metadata."""

import os
import subprocess
import sys

import pytest

import prwkit
from prwkit._cli import main
from prwkit.interfaces import _registry

GOOD = "from prwkit.retractions import Polar\nclass Part(Polar): pass\n"


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(distribution, name, source):
        module = distribution.replace("-", "_")
        (tmp_path / f"{module}.py").write_text(source)
        info = tmp_path / f"{module}-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {distribution}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[prwkit.retractions]\n{name} = {module}:Part\n")
        monkeypatch.syspath_prepend(tmp_path)
        _registry._installed.cache_clear()

    monkeypatch.setattr(_registry, "_registered", {})
    yield install
    _registry._installed.cache_clear()


def solve(retraction):
    return prwkit.prw(*prwkit.datasets.fragmented_hypercube(20, 4), method=prwkit.Solver(retraction=retraction)).value


def test_a_plugin_is_imported_only_when_asked_for(install, capsys):
    install("lazy-plugin", "mine", GOOD)
    assert "mine" in prwkit.available("retractions")
    assert main(["plugins"]) == 0
    assert "mine lazy-plugin 1.2 lazy_plugin:Part" in " ".join(capsys.readouterr().out.split())
    expected = solve("polar")
    assert "lazy_plugin" not in sys.modules
    assert solve("mine") == expected


@pytest.mark.parametrize(
    ("distribution", "source", "message"),
    [
        ("broken-import", "import no_such_module", "failed to load.*no_such_module"),
        ("broken-exit", "raise SystemExit(3)", "failed to load"),
        ("broken-abstract", "import prwkit\nclass Part(prwkit.Retraction): pass", "failed to load.*retract"),
        ("wrong-interface", "from prwkit.ascent import Fixed as Part", "must derive from prwkit.Retraction"),
    ],
)
def test_a_broken_plugin_harms_only_those_who_ask(install, capsys, distribution, source, message):
    install(distribution, "mine", source)
    assert solve("qr") > 0
    with pytest.raises(prwkit.PluginError, match=f"{distribution} 1.2.*{message}"):
        solve("mine")
    assert (main(["plugins"]), main(["plugins", "--check"])) == (0, 1)


def test_a_clash_names_both_distributions(install):
    install("first-plugin", "mine", GOOD)
    install("second-plugin", "mine", GOOD)
    with pytest.raises(prwkit.PluginError, match=r"(?=.*first-plugin 1.2)(?=.*second-plugin 1.2)"):
        solve("mine")


def test_a_plugin_that_takes_a_built_in_name_does_not_break_the_methods(install):
    install("greedy-plugin", "qr", GOOD)
    X, Y = prwkit.datasets.fragmented_hypercube(20, 4)
    assert all(prwkit.prw(X, Y, method=method).converged for method in ("auto", "rgas", prwkit.Solver()))
    with pytest.raises(prwkit.PluginError, match="greedy-plugin"):
        solve("qr")


@pytest.mark.usefixtures("install")
def test_parts_can_be_registered_and_replaced_at_run_time():
    prwkit.register("mine", prwkit.retractions.QR)
    prwkit.register("mine", prwkit.retractions.Cayley())
    assert solve("mine") == solve("cayley")
    with pytest.raises(ValueError, match="belongs to a part of prwkit"):
        prwkit.register("qr", prwkit.retractions.Polar)
    with pytest.raises(TypeError, match="must derive from one of Retraction"):
        prwkit.register("other", object())
    with pytest.raises(TypeError, match="must define retract"):
        prwkit.register("other", prwkit.Retraction)


def test_a_plugin_that_is_found_under_two_spellings_is_one(tmp_path, monkeypatch):
    from prwkit.interfaces import _registry

    for place, name in (("first", "my-part"), ("second", "My_Part")):
        (folder := tmp_path / place / "my_part-1.dist-info").mkdir(parents=True)
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
        (folder / "entry_points.txt").write_text("[prwkit.retractions]\nmine = prwkit.retractions:QR\n")
        monkeypatch.syspath_prepend(folder.parent)
    monkeypatch.setattr(_registry, "_installed", _registry._installed.__wrapped__)
    assert prwkit.get_part("retractions", "mine") == prwkit.retractions.QR()


@pytest.mark.slow
def test_broken_metadata_of_another_package_does_no_harm(tmp_path):
    info = tmp_path / "bystander-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: bystander\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[console_scripts]\nno equals sign\n")
    code = "import prwkit; prwkit.prw(*prwkit.datasets.fragmented_hypercube(), method='rgas')"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("POT_")}
    assert subprocess.run([sys.executable, "-c", code], env=environment | {"PYTHONPATH": str(tmp_path)}).returncode == 0
