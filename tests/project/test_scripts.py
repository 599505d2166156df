"""The experiments and the benchmarks still run, and print their tables."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BENCHMARKS = sorted(path.stem for path in ROOT.glob("benchmarks/*.py") if path.stem != "harness")


@pytest.mark.parametrize("name", ["experiments", *BENCHMARKS])
@pytest.mark.slow
def test_a_script_runs_in_quick_mode(name, tmp_path):
    script = ["-m", name] if name == "experiments" else [f"benchmarks/{name}.py"]
    out = ["--out", tmp_path] if name in ("experiments", "compare") else []
    environment = os.environ | {"LOKY_MAX_CPU_COUNT": "1"}
    if name in ("loss", "batches", "training"):  # they give tensors to POT
        del environment["POT_BACKEND_DISABLE_PYTORCH"]
    command = [sys.executable, *script, "--quick", *out]
    assert "| --- |" in subprocess.check_output(command, cwd=ROOT, env=environment, encoding="utf-8")
