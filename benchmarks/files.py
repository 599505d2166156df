"""The command line's reader beside pandas.read_csv, on clean files."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import markdown, timed

from prwkit._tools.readers import Choice, Format, read_samples

WRITERS = {
    "17 digits": lambda frame, path: frame.to_csv(path, index=False),
    "6 decimals": lambda frame, path: frame.to_csv(path, index=False, float_format="%.6f"),
    "6 decimals, an index and a label": lambda frame, path: frame.assign(kind="cat").to_csv(path, float_format="%.6f"),
    "6 decimals, a gap in one column": lambda frame, path: frame.assign(f0=frame.f0.where(frame.f1 < 2)).to_csv(
        path, index=False, float_format="%.6f"
    ),
    "6 decimals, no header": lambda frame, path: frame.to_csv(path, index=False, header=False, float_format="%.6f"),
    "numpy.savetxt, no header": lambda frame, path: np.savetxt(path, frame, delimiter=","),
    "whole numbers": lambda frame, path: (5 * frame).astype(int).to_csv(path, index=False),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small file, to check that the script runs")
    n = 300 if parser.parse_args().quick else 100_000
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((n, 50))).add_prefix("f")
    rows = []
    with TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        read = partial(read_samples, [str(path)], Format(), Choice(drop_missing=True), [])
        for name, write in WRITERS.items():
            write(frame, path)
            _, theirs = timed(partial(pd.read_csv, path), 4)
            ((sample,), _), ours = timed(read, 4)
            exact = pd.read_csv(path, float_precision="round_trip", header=None if "no header" in name else 0)
            error = np.abs(exact.select_dtypes("number").iloc[:, -50:].dropna().to_numpy() - sample.points).max()
            rows.append([name, f"{theirs:.2f}", f"{ours / theirs:.2f}", f"{error:g}"])
    print(markdown([f"{n:,} × 50", "pandas, seconds", "prwkit / pandas", "largest error"], rows))
