"""The command line's reader beside pandas.read_csv, on a clean CSV."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import markdown, timed

from prwkit._readers import Choice, Format, read_samples

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small file, to check that the script runs")
    n, rows = 100 if parser.parse_args().quick else 20_000, []
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((n, 50))).add_prefix("f")
    header, body = frame.to_csv(index=False, float_format="%.9g").split("\n", 1)
    with TemporaryDirectory() as folder:
        for copies in (10, 100):
            with (path := Path(folder) / "table.csv").open("w") as file:
                file.writelines([header, "\n", *[body] * copies])
            ours = timed(partial(read_samples, [str(path)], Format(), Choice(), []), 4)[1]
            theirs = timed(partial(pd.read_csv, path), 4)[1]
            rows.append([f"{n * copies:,} × 50", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])
    print(markdown(["table", "prwkit, seconds", "pandas", "ratio"], rows))
