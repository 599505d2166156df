"""The options that the commands share, and the measures that they describe."""

from __future__ import annotations

import argparse
import csv
import re
import shlex
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._tools.readers import Choice, Format, Sample, read_samples
from .._tools.readers.documents import Document, count_words, read_documents
from .._utils.tables import is_missing
from .._utils.words import listing, printable
from .method import add_method, chosen_method
from .scales import dominance_notes, standardized

FILE_HELP = "a table or array with a row for each point: CSV, Parquet, JSON, .npy, or FILE:NAME in .npz, .h5 or .xlsx"
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_TABLE_OPTIONS = (
    "columns",
    "exclude",
    "weights",
    "group",
    "separator",
    "decimal",
    "header",
    "drop_missing",
    "standardize",
    "transpose",
    "all_rows",
)


@dataclass(frozen=True)
class Inputs:
    labels: list[str]
    samples: list[Sample]
    notes: list[str]
    features: tuple[str, ...] | None = None
    documents: list[Document] | None = None


def add_options(parser: argparse.ArgumentParser) -> None:
    solver = parser.add_argument_group("the search")
    solver.add_argument("-k", type=int, help="the dimension of the subspace (default: 2, or 1 for a single feature)")
    solver.add_argument("--max-features", type=int, metavar="N", help="use at most this many features")
    solver.add_argument("--n-starts", type=int, metavar="N", help="more starts can find a higher value")
    solver.add_argument("--seed", type=int, default=0, metavar="N")
    solver.add_argument("--time-limit", type=float, metavar="SECONDS", help="end each search with its best so far")
    solver.add_argument("--exact", action="store_true", default=None, help="insist on exact OT for large clouds")
    solver.add_argument("--held-out", action="store_true", help="measure without the sampling noise; it errs low")
    add_method(parser)
    add_table_options(parser).add_argument("--weights", metavar="COLUMN", help="the weights or counts of the rows")
    parser.set_defaults(dependent=None, paired=False, categories=False, categorical=None, missing=None)
    texts = parser.add_argument_group("documents")
    texts.add_argument("--vectors", metavar="FILE", help="word vectors in the fastText or word2vec text format")
    texts.add_argument("--stop-words", metavar="FILE", help="a text file of words to leave out")
    texts.add_argument("--drop-common", type=_count, metavar="N", help="leave out the N commonest words of the texts")


def add_pair(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("X", help=FILE_HELP)
    parser.add_argument("Y", nargs="?", help="the other sample, unless --group splits X")
    parser.add_argument(
        "--group", metavar="COLUMN", help="the column whose two values split one table into the samples"
    )
    parser.add_argument("--only", nargs=2, metavar=("A", "B"), help="the two groups, if --group has more")
    parser.add_argument("--json", action="store_true", help="print JSON, with the result's field names")


def pair_of_files(options: argparse.Namespace) -> list[str]:
    if (options.Y is None) == (options.group is None):
        raise ValueError("Give two files X and Y, or one file and the --group column that splits it.")
    if options.only is not None and options.group is None:
        raise ValueError("--only names two values of the --group column. Pass --group too, with one file.")
    return [options.X] if options.Y is None else [options.X, options.Y]


def read_pair(options: argparse.Namespace) -> Inputs:
    return read_inputs(options, check_groups=_require_two)


def _require_two(sizes: dict[str, int]) -> None:
    if len(sizes) == 2:
        return
    message = f"--group needs a column of two values, but it has {listing(list(map(repr, sizes))) or 'none'}."
    if len(sizes) > 2:
        likeliest = sorted(sizes, key=lambda name: (is_missing(name), -sizes[name]))[:2]
        message += f" Name two, as in --only {shlex.join(likeliest)}. For all of them, use 'prwkit matrix'."
    raise ValueError(message)


def add_table_options(parser: argparse.ArgumentParser) -> Any:
    tables = parser.add_argument_group("tables", "A column is a name, a number from 1, a range 2-5 or a pattern 'PC*'.")
    tables.add_argument("--columns", **COLUMN_LIST, help="the features (default: all numbers but a row index)")
    tables.add_argument("--exclude", **COLUMN_LIST, help="columns to leave out")
    tables.add_argument("--separator", type=_separator, metavar="CHAR", help="also tab or space (default: detected)")
    tables.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="point or comma (default: detected)")
    tables.add_argument("--header", type=_count, metavar="LINE", help="its line, or 0 for none (default: detected)")
    switch: dict[str, Any] = {"action": "store_true", "default": None}
    tables.add_argument("--drop-missing", **switch, help="leave out the rows that miss a value, and say how many")
    tables.add_argument("--standardize", **switch, help="scale each column by the mean and deviation of all the rows")
    tables.add_argument("--transpose", **switch, help="the files have a column for each point")
    tables.add_argument("--all-rows", **switch, help="take no row for a row of totals or means")
    tables.add_argument(
        "--encoding", metavar="NAME", help="of tables and texts, such as cp1252 or utf-16 (default: UTF-8)"
    )
    return tables


def _split_list(text: str) -> list[str]:
    cells = next(csv.reader([" ".join(text.split())], skipinitialspace=True))
    names = [name for name in cells if name]
    if not names:
        raise argparse.ArgumentTypeError("give at least one column")
    return names


COLUMN_LIST: dict[str, Any] = {"type": _split_list, "action": "extend", "metavar": "A,B,..."}


def _separator(text: str) -> str:
    separator = _SEPARATORS.get(text, text)
    if len(separator) != 1 or separator in '"\r\n':
        raise argparse.ArgumentTypeError(f"give one character, or tab or space; got {text!r}")
    return separator


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"give a whole number of at least 0; got {text!r}")
    return int(text)


def dimension(options: argparse.Namespace, n_features: int) -> int:
    return min(2, n_features, options.max_features or 2) if options.k is None else options.k


def search_options(options: argparse.Namespace, inputs: Inputs) -> dict[str, Any]:
    names = "n_starts", "seed", "time_limit", "exact", "max_features"
    return {name: getattr(options, name) for name in names} | {
        "method": chosen_method(options),
        "k": dimension(options, inputs.samples[0].points.shape[1]),
        "progress": sys.stderr.isatty(),
    }


def read_inputs(
    options: argparse.Namespace,
    *,
    references: Sequence[str] = (),
    check_groups: Callable[[dict[str, int]], None] | None = None,
) -> Inputs:
    """The measures, and after them one for each file of `references`. What was skipped or assumed is said on stderr."""
    if getattr(options, "held_out", False) and (options.weights or options.vectors):
        raise ValueError("--held-out needs one row for each observation. Drop it, or --weights and --vectors.")
    if options.vectors is None:
        _refuse(options, ("stop_words", "drop_common"), "is for text documents. Pass --vectors too")
        inputs = _read_tables(options, references, check_groups)
    else:
        _refuse(options, _TABLE_OPTIONS, "is for tables, but --vectors reads the files as text. Drop one of the two")
        inputs = _read_texts(options, [*options.files, *references])
    for note in inputs.notes:
        say_note(note)
    return inputs


def say_note(note: str) -> None:
    print(f"prwkit: note: {printable(note)}", file=sys.stderr)


def _refuse(options: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} {reason}.")


def _read_tables(
    options: argparse.Namespace, references: Sequence[str], check_groups: Callable[[dict[str, int]], None] | None
) -> Inputs:
    form = Format(options.separator, options.decimal, options.header, options.encoding, bool(options.transpose))
    choice = Choice(
        columns=options.columns or (),
        exclude=options.exclude or (),
        weights=options.weights,
        group=options.group,
        drop_missing=bool(options.drop_missing),
        dependent=options.dependent,
        only=options.only or (),
        paired=options.paired,
        all_rows=bool(options.all_rows),
        keep_missing=options.missing == "feature",
        categories=options.categories,
        categorical=options.categorical or (),
        for_a_gap="--drop-missing" if options.missing is None else "--missing feature or --drop-missing",
    )
    notes: list[str] = []
    samples, features = read_samples(options.files, form, choice, notes, references, check_groups)
    if options.standardize:
        samples = standardized(samples, samples)
    elif not getattr(options, "scale_by_references", None):
        notes += dominance_notes(samples, features)
    sources = [sample.source for sample in samples]
    return Inputs(sources if options.group else _short_labels(sources), samples, notes, features=features)


def _read_texts(options: argparse.Namespace, paths: list[str]) -> Inputs:
    stop_words = () if options.stop_words is None else count_words(options.stop_words, options.encoding)
    documents = read_documents(
        paths,
        options.vectors,
        stop_words=stop_words,
        drop_common=options.drop_common or 0,
        encoding=options.encoding,
    )
    pairs = list(zip(paths, documents, strict=True))
    notes = [
        f"{path}: left out {max(1 - each.coverage, 0.001):.1%} of the words, which have no vector"
        for path, each in pairs
        if each.coverage < 1
    ]
    samples = [Sample(path, each.vectors, each.weights) for path, each in pairs]
    return Inputs(_short_labels(paths), samples, notes, documents=documents)


def _short_labels(sources: list[str]) -> list[str]:
    """The names of the files or arrays, with as much of the path as tells them apart."""
    names = [Path(source).name for source in sources]
    stems = [Path(re.sub(r"\.(gz|bz2|xz)$", "", name)).stem for name in names]
    arrays = [name.rpartition(":")[2] if ":" in name else stem for name, stem in zip(names, stems, strict=True)]
    for labels in (arrays, names, sources):
        if len(set(labels)) == len(labels):
            return labels
    seen = Counter(sources)
    return [f"{source} ({place})" if seen[source] > 1 else source for place, source in enumerate(sources, 1)]
