"""The source is where readers look for it, and the architecture page is true of it."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import prwkit

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "src/prwkit"
MODULES = prwkit, prwkit.ascent, prwkit.costs, prwkit.initializers, prwkit.inner, prwkit.retractions, prwkit.stopping


def test_every_public_class_and_function_shows_its_source():
    for module in MODULES:
        for name in module.__all__:
            member = getattr(module, name)
            if callable(member):
                assert re.search(rf"^(class|def) {name}\b", inspect.getsource(member), re.MULTILINE)


def test_the_import_loads_no_application_and_no_heavy_library():
    code = "import sys, prwkit; print(*sys.modules); prwkit.diagnose; print(*sys.modules)"
    at_first, on_use = map(str.split, subprocess.check_output([sys.executable, "-c", code], text=True).splitlines())
    assert not {"prwkit._tools", "scipy", "numba", "ot", "polars", "joblib"} & set(at_first)
    assert ("prwkit._tools.statistics" in on_use, "prwkit._tools.readers" in on_use) == (True, False)


def test_the_architecture_page_lists_the_files_that_branch_on_the_array_library():
    branches = re.compile(r'isinstance\([^()]*np\.ndarray|is_\w+_array\(|library_name\(\w.*"|modules(\.get\(|\[)"torch')
    files = (path for path in SOURCE.rglob("*.py") if path.parent.name != "readers")
    found = {path.relative_to(SOURCE).as_posix() for path in files if branches.search(path.read_text(encoding="utf-8"))}
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    section = page.partition("## Array libraries")[2].partition("\n## ")[0]
    assert found == set(re.findall(r"`([\w/]+\.py)`", section))
