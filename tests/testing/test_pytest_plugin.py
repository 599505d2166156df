"""The fixture `backend`, beside what a plugin's author writes."""

import re
import subprocess
import sys

import pytest

TESTS = """
import pytest

@pytest.fixture(scope="module")
def cloud(backend):
    return backend([[1.0]])

def test_module(cloud, backend):
    assert backend.host(cloud) == 1

@pytest.mark.parametrize("backend", ["loky"])
def test_own(backend):
    assert backend == "loky"

@pytest.mark.parametrize("backend", ["cupy32"], indirect=True)
def test_chosen(backend):
    assert backend.single
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], {"module[numpy]", "own[loky]", "chosen[cupy32]"}),
        (["--backend=strict", "--backend=cupy32"], {"module[strict]", "module[cupy32]", "chosen[cupy32]"}),
    ],
)
def test_it_serves_module_fixtures_and_yields_to_own_parameters(tmp_path, flags, expected):
    (tmp_path / "test_mine.py").write_text(TESTS)
    command = [sys.executable, "-m", "pytest", "-rp", "-p", "prwkit.testing.plugin", *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, set(re.findall(r"PASSED \S+::test_(\S+)", done.stdout))) == (0, expected)
