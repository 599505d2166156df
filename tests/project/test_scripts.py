"""The benchmarks and the experiments still run, and their quick tables show what they should. No time is judged."""

import re
import runpy
import sys
from pathlib import Path

import pytest
import torch

ROOT = Path(__file__).parents[2]
BENCHMARKS = sorted(path.stem for path in ROOT.glob("benchmarks/*.py") if path.stem != "harness")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

# For each script: a heading of one of its tables, which of the numbers in each cell below it, and their range.
EXPECTED = {
    "batches": ("its value: mean, worst", 0, 90, 120),
    "bounds": ("gap of `srw`", 0, 0, 0.5),
    "classes": ("PRWProjection", 0, 60, 100),
    "compare": ("default", 1, 99.5, 100),
    "costs": ("of the planted value", 0, 100, 150),
    "devices": ("PyTorch on the CPU", 1, 0.99, 1.01),
    "exact": ("value / `emd2`'s", 0, 1, 1),
    "files": ("largest error", 0, 0, 0),
    "hard": ("found", 0, 1, 1),
    "large_k": ("reported", 0, 0, 10),
    "loss": ("W² at the end", 0, 1, 12),
    "methods": ("value", 0, 8, 9.5),
    "plain_loops": ("value / POT's", 0, 1, 1),
    "quality": ("k = 2", 0, 99.5, 100),
    "search": ("value", 0, 99.9, 100.1),
    "training": ("a rank-2 distortion in 512-d", 0, 5, 32),
    "two_sample": ("held out", 0, -0.5, 1.5),
}


def numbers_under(heading, printed, place=0):
    """In the first table that has this heading."""
    tables = [
        [line[2:-2].split(" | ") for line in table.splitlines()] for table in re.findall(r"(?m)(?:^\|.*\n)+", printed)
    ]
    assert all(len(row) == len(table[0]) and "nan" not in row for table in tables for row in table)
    header, _, *rows = next(table for table in tables if heading in table[0])
    cells = (re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", row[header.index(heading)]) for row in rows)
    return [float(numbers[place]) for numbers in cells if len(numbers) > place]


@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_benchmark_gives_sound_values(name, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    monkeypatch.setattr(sys, "argv", [name, "--quick", *(["--out", str(tmp_path)] if name == "compare" else [])])
    runpy.run_path(str(ROOT / "benchmarks" / f"{name}.py"), run_name="__main__")
    heading, place, least, most = EXPECTED[name]
    numbers = numbers_under(heading, capsys.readouterr().out, place)
    assert least <= min(numbers) <= max(numbers) <= most


def test_the_experiments_find_what_the_paper_proves(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["experiments", "--quick", "--out", str(tmp_path)])
    runpy.run_module("experiments", run_name="__main__")
    printed = capsys.readouterr().out
    planted = [4 * k_star for k_star in numbers_under("k*", printed)]
    assert numbers_under("value at k*", printed) == pytest.approx(planted, rel=0.4)
    assert all(few > many for few, many in zip(*(numbers_under(n, printed) for n in ("25", "100")), strict=True))
    assert numbers_under("k = 10", printed)[::2] == [1, 1]  # SRW and PRW equal W from k = 2k*, without noise
