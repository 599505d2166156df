"""Runs the code in the README, the manual and the plugins' READMEs."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import prwkit
from prwkit._cli import main
from prwkit.interfaces import _registry

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]


def blocks(page, opening):
    return re.findall(rf"^```{opening}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    """The lines of the shell blocks that call nothing but prwkit."""
    scripts = [[shlex.split(line, comments=True) for line in script.splitlines()] for script in blocks(page, "sh")]
    return [line[1:] for script in scripts if all(line[0] == "prwkit" for line in script) for line in script]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: str(page.relative_to(ROOT))
)
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    if page.parent.parent.name == "plugins":
        pytest.importorskip(page.parent.name.replace("-", "_"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_registry, "_registered", {})
    scope = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec", dont_inherit=True), scope)
    plt.close("all")
    for arguments in commands(page):
        assert main(arguments) == 0

    def wording(text):
        return {re.sub(r"[\d.%\s]+", " ", line) for line in text.splitlines()}

    assert wording("".join(blocks(page, "text"))) <= wording("".join(capsys.readouterr()))


def test_the_reference_lists_every_public_name():
    reference = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
    listed = re.findall(r"^::: prwkit\.(\w+)", reference, re.MULTILINE)
    assert set(listed) == {*prwkit.__all__, "compat", "estimator", "plot", "testing"} - {"__version__"}


@pytest.mark.slow
def test_the_tutorial_goes_from_an_empty_folder_to_a_working_plugin(tmp_path):
    project, target = tmp_path / "project", tmp_path / "installed"
    project.mkdir()
    for name, text in blocks(ROOT / "docs/plugins.md", r'\w+ title="(\S+)"'):
        (project / name).write_text(text, encoding="utf-8")
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", target, project]
    subprocess.run(pip, check=True, capture_output=True)
    (project / "try_it.py").rename(tmp_path / "try_it.py")

    def run(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(target)}
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment, text=True)

    assert "prwkit-cubic 0.1.0" in run("-m", "prwkit", "plugins")
    tested = run("-m", "pytest", "-q", "-p", "no:cacheprovider", project, "--backend=numpy", "-k", "check_")
    assert "1 passed" in tested
    assert re.search(r"value=8\.4.*, converged", run("try_it.py"))
