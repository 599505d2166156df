"""`prwkit matrix`."""

from __future__ import annotations

import argparse
import csv
import io
from typing import Any

import numpy as np

from .._base._files import atomic_write
from .._matrix._pairwise import pairwise
from ._inputs import FILE_HELP, add_options, dimension, printable, read_inputs, search_options
from ._outputs import check_outputs, new_figure, printing_last, save_figure


def add_commands(commands: Any) -> None:
    about = "the distances between many files, or between the groups of one table, as CSV"
    parser = commands.add_parser("matrix", help=about, description=f"Write {about}.")
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help=f"{FILE_HELP}. One .npz or .mat gives all its matrices"
    )
    parser.add_argument("--group", metavar="COLUMN", help="split one table by this column")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the CSV here, and not to stdout")
    parser.add_argument("--plot", metavar="FILE", help="draw a heat map")
    parser.add_argument("--squared", action="store_true", help="write squared distances")
    parser.add_argument("--jobs", type=int, metavar="N", help="the number of processes, or -1 for all cores")
    parser.add_argument("--cache", metavar="FOLDER", help="keep finished pairs here, so that a new run resumes")
    add_options(parser)
    parser.set_defaults(command=_matrix)


def _matrix(options: argparse.Namespace) -> None:
    if options.group is not None and len(options.files) > 1:
        raise ValueError(f"--group splits one table, but {len(options.files)} files were given. Drop it, or give one.")
    if options.jobs == 0:
        raise ValueError("--jobs must be at least 1, or -1 for all cores.")
    check_outputs(options, "output", "plot")
    inputs = read_inputs(options)
    if len(inputs.samples) < 2:
        raise ValueError(
            "A matrix needs two samples or more. Give more files, or a --group column with several values."
        )
    measures = {label: (each.points, each.weights) for label, each in zip(inputs.labels, inputs.samples, strict=True)}
    matrix = pairwise(
        measures, squared=options.squared, n_jobs=options.jobs, cache=options.cache, **search_options(options, inputs)
    )
    table = _as_csv(matrix, inputs.labels)
    with printing_last(table.removesuffix("\n") if options.output is None else None):
        if options.output is not None:
            with atomic_write(options.output) as file:
                file.write(table.encode("utf-8" if table.isascii() else "utf-8-sig"))  # Excel needs the mark
        if options.plot is not None:
            from ..plot import distance_matrix

            figure, quantity = (
                new_figure(8, 6.5),
                f"{'squared ' * options.squared}PRW distance, k = {dimension(options, inputs)}",
            )
            distance_matrix(matrix, inputs.labels, quantity=quantity, ax=figure.subplots())
            save_figure(figure, options.plot)


def _as_csv(matrix: np.ndarray, labels: list[str]) -> str:
    names, text = list(map(_as_spreadsheet_text, labels)), io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows([["", *names], *([name, *row] for name, row in zip(names, matrix.tolist(), strict=True))])
    return text.getvalue()


def _as_spreadsheet_text(label: str) -> str:
    """Quotes alone do not keep a spreadsheet from running a formula. A leading apostrophe does."""
    label = printable(label)
    return f"'{label}" if label.lstrip().startswith(tuple("=+-@＝＋－＠")) else label
