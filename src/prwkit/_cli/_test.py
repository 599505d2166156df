"""`prwkit test`."""

from __future__ import annotations

import argparse
import sys
from typing import Any

import numpy as np

from .._statistics._two_sample import TwoSampleResult, two_sample_test
from ._inputs import FILE_HELP, Inputs, add_table_options, read_inputs
from ._outputs import as_json, check_outputs, new_figure, save_figure, share_lines, share_records

_LEVEL = 0.05


def add_commands(commands: Any) -> None:
    about = "whether two samples come from one law, and the features that differ"
    parser = commands.add_parser("test", help=about, description=f"Test {about}.")
    parser.add_argument("X", help=FILE_HELP)
    parser.add_argument("Y", help="the other sample")
    parser.add_argument("--json", action="store_true", help="print JSON, with the result's field names")
    parser.add_argument("--plot", metavar="FILE", help="draw both samples along the direction that differs most")
    parser.add_argument("-k", type=int, help="the columns of U; no bearing on the p-value (default: 2, or 1 if d is 1)")
    parser.add_argument("--permutations", type=int, default=499, metavar="N", help="(default: 499)")
    parser.add_argument("--seed", type=int, default=0, metavar="N")
    add_table_options(parser)
    parser.set_defaults(command=_test, group=None, vectors=None, stop_words=None, drop_common=None)


def _test(options: argparse.Namespace) -> None:
    if options.weights is not None:
        raise ValueError("--weights cannot be used in a test, which needs one row for each observation.")
    options.files = [options.X, options.Y]
    check_outputs(options, "plot")
    inputs = read_inputs(options)
    X, Y = (sample.points for sample in inputs.samples)
    k = min(2, X.shape[1]) if options.k is None else options.k
    result = two_sample_test(
        X, Y, k=k, n_permutations=options.permutations, seed=options.seed, split=False, progress=sys.stderr.isatty()
    )
    shares = result.U[:, 0].astype(float) ** 2
    drivers = [
        ((inputs.features or ())[column], float(shares[column])) for column in np.argsort(-shares, kind="stable")
    ]
    if options.plot is not None:
        _plot(result, inputs, drivers, options.plot)
    if options.json:
        record = {name: getattr(result, name) for name in ("pvalue", "kind", "statistic", "exact")}
        record |= {"n_permutations": options.permutations, "feature_names": inputs.features, "U": result.U.tolist()}
        print(as_json(record | {"notes": inputs.notes, "shares": share_records(drivers)}), flush=True)
        return
    lines = [
        f"{len(X):,} and {len(Y):,} points, d = {X.shape[1]:,}",
        f"p-value   {result.pvalue:.3g}, from {options.permutations:,} permutations",
    ]
    if result.pvalue <= _LEVEL:
        lines += [f"verdict   the samples differ at the level {_LEVEL}, most plainly in {result.kind}"]
        lines += ["", "features by their share of the direction that differs most", *share_lines(drivers)]
    else:
        lines += [f"verdict   no difference found at the level {_LEVEL}, which does not show that there is none"]
    print("\n".join(lines), flush=True)


def _plot(result: TwoSampleResult, inputs: Inputs, drivers: list[tuple[str, float]], path: str) -> None:
    from ..plot._charts import share_bars  # needs matplotlib
    from ..plot._style import FIRST, SECOND, plain

    figure = new_figure(10, 4.8)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    along = [sample.points @ result.U[:, 0] for sample in inputs.samples]
    edges = np.histogram_bin_edges(np.concatenate(along), min(2 * int(min(map(len, along)) ** 0.5) + 1, 60))
    for values, label, colour in zip(along, inputs.labels, (FIRST, SECOND), strict=True):
        left.hist(values, edges, density=True, alpha=0.55, color=colour, label=plain(label))
    left.set(
        xlabel=f"the direction that differs most in {result.kind}", ylabel="density", title=f"p = {result.pvalue:.3g}"
    )
    left.legend()
    share_bars(
        drivers[:10], len(drivers) - 10, sum(share for _, share in drivers[10:]), "share of that direction", right
    )
    save_figure(figure, path)
