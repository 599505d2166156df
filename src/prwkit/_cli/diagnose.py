"""`prwkit test`."""

from __future__ import annotations

import argparse
import math
import sys
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from .._distances.bracket.referee import cost_at
from .._tools.readers import Sample
from .._tools.statistics.diagnose import Diagnosis, diagnose
from .._tools.statistics.report import Wording, changed_cells, describe
from .._tools.statistics.schema import TypedColumns
from .._utils.column_kinds import why_no_category
from .._utils.frames import Cells
from .._utils.tables import name_key
from .._utils.words import listing, printable
from ..interfaces import Problem
from .dependence import add_dependence, check_dependence, dependence_options
from .inputs import COLUMN_LIST, Inputs, add_pair, add_table_options, dimension, pair_of_files, read_pair
from .outputs import as_json, check_outputs, new_figure, printing_last, save_figure, share_records

_ROWS = 10  # of each sample, in JSON


def add_commands(commands: Any) -> None:
    about = "whether two samples come from one law, and the columns and rows that differ"
    parser = commands.add_parser("test", help=about, description=f"Test {about}.")
    add_pair(parser)
    parser.add_argument("--interval", action="store_true", help="also give a 95%% interval for the laws' distance")
    add_dependence(parser, "dependent rows")
    parser.add_argument(
        "--categories",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="test the columns of text with few levels",
    )
    parser.add_argument("--categorical", **COLUMN_LIST, help="columns to test as categories, whatever they hold")
    parser.add_argument("--missing", choices=["error", "feature"], default="error", help="feature also tests the gaps")
    parser.add_argument("--plot", metavar="FILE", help="draw the changed columns, or the direction that differs most")
    parser.add_argument("-k", type=int, help="for U and the interval, not the p-values (default: 2, or 1 if d is 1)")
    parser.add_argument("--max-features", type=int, metavar="N", help="U and the interval use at most N features")
    parser.add_argument("--permutations", type=int, default=499, metavar="N", help="(default: 499)")
    parser.add_argument("--seed", type=int, default=0, metavar="N")
    add_table_options(parser)
    parser.set_defaults(command=_test, weights=None, vectors=None, stop_words=None, drop_common=None)


def _test(options: argparse.Namespace) -> None:
    check_dependence(options)
    if options.drop_missing and options.missing == "feature":
        raise ValueError("--drop-missing drops the gaps that --missing feature tests. Give one of them.")
    options.files = pair_of_files(options)
    check_outputs(options, "plot")
    inputs = read_pair(options)
    x, y = inputs.samples
    x_columns, y_columns, untested = _columns(options, inputs)
    report = diagnose(
        x_columns,
        y_columns,
        dimension(options, len(x_columns.columns)),
        max_features=options.max_features,
        missing=options.missing,
        n_permutations=options.permutations,
        seed=options.seed,
        progress=sys.stderr.isatty(),
        **dependence_options(options, inputs),
    )
    interval = report.interval if options.interval else None
    wording = Wording(
        samples=list(map(printable, inputs.labels)),
        rows=(_row_names(x), _row_names(y)),
        permutations="--permutations",
        dependence="--block N for a time series, or --dependent COLUMN for repeated measurements",
        interval="Pass --interval",
        groups="--dependent COLUMN",
        independent="--block 1",
        untested=_untested_sentences(untested, options),
    )
    text = describe(report, wording)
    with printing_last(_as_json(report, interval, inputs, text, untested) if options.json else text):
        if options.plot is not None:
            from ..plot import columns, diagnosis  # needs matplotlib

            figure = new_figure(10, 4.8)
            if report._changed_columns or report.changed_pairs:
                columns(report, labels=inputs.labels, figure=figure)
            else:
                diagnosis(report, labels=inputs.labels, ax=figure.subplots())
            save_figure(figure, options.plot)


def _columns(options: argparse.Namespace, inputs: Inputs) -> tuple[TypedColumns, TypedColumns, list[str]]:
    """What is tested of each sample, and the names of the columns of text that are not."""
    x, y = inputs.samples
    numeric = zip(inputs.features or (), x.points.T, y.points.T, strict=True)
    tested = [(name, Cells(in_x), Cells(in_y)) for name, in_x, in_y in numeric]
    y_names = {name_key(name): name for name in y.texts}
    untested = []
    for name in x.texts:
        partner = y_names.pop(name_key(name), None)
        is_declared = name in x.categories or partner in y.categories
        is_wanted = options.categories or name in x.wanted
        both = [x.texts[name](), y.texts[partner]()] if is_wanted and partner else None
        if both is None or (not is_declared and why_no_category(*both)):
            untested.append(name)
        else:
            in_x, in_y = (Cells(np.array(texts, dtype=object), is_declared) for texts in both)
            tested.append((name, in_x, in_y))
    if not tested:
        raise ValueError(f"No column is left to test: {listing(untested)} are ids, dates or free text.")
    if not options.columns and all(name in x.header for name, _, _ in tested):
        tested.sort(key=lambda each: x.header.index(each[0]))
    names, *columns = zip(*tested, strict=True)
    x_table, y_table = (TypedColumns(own, tuple(map(printable, names)), has_no_index=True) for own in columns)
    return x_table, y_table, [*untested, *y_names.values()]


def _untested_sentences(untested: list[str], options: argparse.Namespace) -> list[str]:
    if not untested:
        return []
    names = printable(listing(list(map(repr, untested)), 20))
    if options.categories:
        return [f"Not tested, as ids, dates, free text or text of one file alone: {names}."]
    return [f"Not tested, since they are not numbers: {names}. Drop --no-categories to test text of few levels."]


def _row_names(sample: Sample) -> Callable[[int], str]:
    def name(row: int) -> str:
        text = printable(" ".join(sample.describe(row).split()) if sample.describe else str(row + 1))
        return textwrap.wrap(text, 110, max_lines=1, placeholder="…")[0]

    return name


def _as_json(
    report: Diagnosis, interval: tuple[float, float] | None, inputs: Inputs, text: str, untested: list[str]
) -> str:
    U = report.U.astype(float)
    shares = U[:, 0] ** 2
    statistic, exact = cost_at(Problem.new(*np.split(report._pooled, [len(report.row_scores[0])])), U)
    drivers = [((report.feature_names or ())[j], float(shares[j])) for j in np.argsort(-shares, kind="stable")]
    rows = [
        [
            {"row": _row_names(sample)(row), "score": float(scores[row]), "cells": changed_cells(report, side, row)}
            for row in np.argsort(-scores)[:_ROWS]
        ]
        for side, (sample, scores) in enumerate(zip(inputs.samples, report.row_scores, strict=True))
    ]
    record = {
        "pvalue": report.pvalue,
        "kind": report.kind,
        "statistic": statistic,
        "exact": exact,
        "n_permutations": report.n_permutations,
        "feature_names": report.feature_names,
        "U": U.tolist(),
        "feature_pvalues": report.feature_pvalues.tolist(),
        "columns": report.columns,
        "changed_pairs": report.changed_pairs,
        "untested": untested,
        "rows": rows,
        "report": text,
        "interval": interval and [None if math.isinf(end) else end for end in interval],
        "notes": inputs.notes,
        "shares": share_records(drivers),
    }
    return as_json(record)
