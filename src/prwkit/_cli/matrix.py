"""`prwkit matrix`."""

from __future__ import annotations

import argparse
import csv
import io
from typing import Any

import numpy as np

from .._tools.pairwise.matrix import pairwise
from .._tools.readers import Sample
from .._utils.files import atomic_write
from .._utils.words import listing, printable
from .dependence import add_dependence, check_dependence, require_held_out
from .inputs import FILE_HELP, Inputs, add_options, read_inputs, say_note, search_options
from .outputs import check_outputs, new_figure, printing_last, save_figure
from .replaceable import require_replaceable
from .scales import standardized


def add_commands(commands: Any) -> None:
    about = "the distances between many files, or between the groups of one table, as CSV"
    parser = commands.add_parser("matrix", help=about, description=f"Write {about}.")
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help=f"{FILE_HELP}. One .npz or .mat gives all its matrices"
    )
    parser.add_argument("--group", metavar="COLUMN", help="split one table by this column")
    parser.add_argument(
        "--references",
        nargs="+",
        default=[],
        metavar="FILE",
        help="compare with these alone; with --group, name groups",
    )
    parser.add_argument(
        "--scale-by-references", action="store_true", help="standardize by the rows of the references alone"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="write the CSV here, and not to stdout")
    parser.add_argument("--plot", metavar="FILE", help="draw a heat map")
    parser.add_argument("--squared", action="store_true", help="write squared distances")
    parser.add_argument("--jobs", type=int, metavar="N", help="the number of processes, or -1 for all cores")
    parser.add_argument("--cache", metavar="FOLDER", help="keep finished pairs here, so that a new run resumes")
    add_options(parser)
    add_dependence(parser, "dependent rows, for --held-out", pairs=False)
    parser.set_defaults(command=_matrix, only=None)


def _matrix(options: argparse.Namespace) -> None:
    if options.group is not None and len(options.files) > 1:
        raise ValueError(f"--group splits one table, but {len(options.files)} files were given. Drop it, or give one.")
    require_held_out(options)
    check_dependence(options)
    if options.jobs == 0:
        raise ValueError("--jobs must be at least 1, or -1 for all cores.")
    if options.scale_by_references and (not options.references or options.vectors):
        raise ValueError("--scale-by-references scales tables by those that --references names. Name some.")
    reference_files = options.references if options.group is None else []
    check_outputs(options, "output", "plot", references=reference_files)
    inputs = read_inputs(options, references=reference_files)
    if len(inputs.samples) < 2:
        raise ValueError(
            "A matrix needs two samples or more. Give more files, or a --group column with several values."
        )
    reference_labels = _reference_labels(options, inputs)
    samples = _scaled(options, inputs, reference_labels)
    measures = {label: (each.points, each.weights) for label, each in zip(inputs.labels, samples, strict=True)}
    references = {label: measures.pop(label) for label in reference_labels}
    require_replaceable(options.output, "output", list(map(_as_spreadsheet_text, references)))
    search = search_options(options, inputs)
    labelled = dict(zip(inputs.labels, samples, strict=True))
    groups = [labelled[label].dependent for label in (*measures, *references)] if options.dependent else None
    matrix = pairwise(
        measures,
        references or None,
        squared=options.squared,
        n_jobs=options.jobs,
        cache=options.cache,
        held_out=options.held_out,
        groups=groups,
        block=options.block,
        **search,
    )
    table = _as_csv(matrix, list(measures), list(references or measures))
    with printing_last(table.removesuffix("\n") if options.output is None else None):
        if options.output is not None:
            with atomic_write(options.output) as file:
                file.write(table.encode("utf-8" if table.isascii() else "utf-8-sig"))  # Excel needs the mark
        if options.plot is not None:
            from ..plot import distance_matrix

            figure = new_figure(8, 6.5)
            distance = "squared PRW distance" if options.squared else "PRW distance"
            quantity = f"{'held-out ' if options.held_out else ''}{distance}, k = {search['k']}"
            distance_matrix(matrix, measures, references=references or None, quantity=quantity, ax=figure.subplots())
            save_figure(figure, options.plot)


def _scaled(options: argparse.Namespace, inputs: Inputs, reference_labels: list[str]) -> list[Sample]:
    if options.scale_by_references:
        references = [inputs.samples[inputs.labels.index(label)] for label in reference_labels]
        return standardized(inputs.samples, references, inputs.features or ())
    if options.standardize and reference_labels:
        say_note(
            "--standardize pools all the samples, so each distance changes when a sample is added. "
            "Pass --scale-by-references for a scale that stays"
        )
    return inputs.samples


def _as_csv(matrix: np.ndarray, row_labels: list[str], column_labels: list[str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(["", *map(_as_spreadsheet_text, column_labels)])
    for label, row in zip(row_labels, matrix.tolist(), strict=True):
        writer.writerow([_as_spreadsheet_text(label), *row])
    return text.getvalue()


def _reference_labels(options: argparse.Namespace, inputs: Inputs) -> list[str]:
    if options.group is None:
        return inputs.labels[len(inputs.labels) - len(options.references) :]
    named = list(dict.fromkeys(options.references))
    if not set(named) < set(inputs.labels):
        groups = listing(list(map(repr, inputs.labels)))
        raise ValueError(f"--references must name some of the groups, but not all. They are {groups}.")
    return named


def _as_spreadsheet_text(label: str) -> str:
    """Quotes alone do not keep a spreadsheet from running a formula. A leading apostrophe does."""
    label = printable(label)
    return f"'{label}" if label.lstrip().startswith(tuple("=+-@＝＋－＠")) else label
