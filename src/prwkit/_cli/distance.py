"""`prwkit distance`."""

from __future__ import annotations

import argparse
import dataclasses
from typing import Any

import numpy as np

from .._distances.prw import prw
from .._distances.result import WIDE, Result, is_wide
from .._distances.shares import cost_shares
from .._tools.readers.documents import Document
from .._tools.statistics.held_out import held_out_value
from .._utils.words import listing, printable
from .dependence import add_dependence, check_dependence, dependence_options, require_held_out
from .inputs import Inputs, add_options, add_pair, pair_of_files, read_pair, search_options
from .outputs import as_json, check_outputs, new_figure, printing_last, save_figure, share_lines, share_records

_FIELDS = (
    "value",
    "distance",
    "lower_bound",
    "upper_bound",
    "exact",
    "converged",
    "message",
    "n_iter",
    "feature_names",
    "settings",
)


def add_commands(commands: Any) -> None:
    about = "the distance between two samples, its bracket, and the features that drive it"
    parser = commands.add_parser("distance", help=about, description=f"Print {about}.")
    add_pair(parser)
    parser.add_argument("--save", metavar="FILE", help="write the result as .npz, for prwkit.load_result")
    parser.add_argument("--plot", metavar="FILE", help="draw the projected clouds, or the word map")
    add_options(parser)
    add_dependence(parser, "dependent rows, for --held-out")
    parser.set_defaults(command=_distance)


def _distance(options: argparse.Namespace) -> None:
    require_held_out(options)
    check_dependence(options)
    options.files = pair_of_files(options)
    check_outputs(options, "save", "plot")
    inputs = read_pair(options)
    x, y = inputs.samples
    search = search_options(options, inputs)
    dependence = dependence_options(options, inputs)
    result = prw(x.points, y.points, x.weights, y.weights, **search)
    result = dataclasses.replace(result, feature_names=inputs.features)
    if inputs.documents is None:
        drivers = [(str(name), share) for name, share in cost_shares(result).top(x.points.shape[1])]
    else:
        drivers = _word_shares(result, *inputs.documents)
    del search["progress"]
    held_out = held_out_value(x.points, y.points, **search, **dependence) if options.held_out else None
    with printing_last((_as_json if options.json else _as_text)(result, inputs, drivers, held_out)):
        if options.save is not None:
            result.save(options.save)
        if options.plot is not None:
            _plot(result, inputs, options.plot)


def _word_shares(result: Result, first: Document, second: Document) -> list[tuple[str, float]]:
    """The coordinates of word vectors mean nothing to a reader, so each move's cost is split between its two words."""
    sources, targets, mass = result._plan.between_points()
    costs = mass * np.sum((first.vectors[sources] @ result.U - second.vectors[targets] @ result.U) ** 2, axis=1)
    words, which = np.unique([*np.array(first.words)[sources], *np.array(second.words)[targets]], return_inverse=True)
    shares = np.bincount(which, np.tile(costs, 2)) / (2 * costs.sum() or 1.0)
    return [(str(words[index]), float(shares[index])) for index in np.argsort(-shares, kind="stable")]


def _as_json(result: Result, inputs: Inputs, drivers: list[tuple[str, float]], held_out: float | None) -> str:
    record = {name: getattr(result, name) for name in _FIELDS}
    record |= {"k": result.U.shape[1], "U": result.U.tolist(), "notes": inputs.notes}
    if held_out is not None:
        record["held_out_value"] = held_out
    return as_json(record | {"shares": share_records(drivers)})


def _as_text(result: Result, inputs: Inputs, drivers: list[tuple[str, float]], held_out: float | None) -> str:
    n, d = inputs.samples[0].points.shape
    m = len(inputs.samples[1].points)
    unit = "points" if inputs.documents is None else "distinct words"
    drive = "features" if inputs.documents is None else "words"
    doubt = "" if result.exact else ", an estimate"
    lines = [
        f"{n:,} and {m:,} {unit}, d = {d:,}, k = {result.U.shape[1]}",
        f"distance  {result.distance:.6g}{doubt}",
        f"bracket   [{result.lower_bound**0.5:.6g}, {result.upper_bound**0.5:.6g}] holds the true distance",
        f"squared   value {result.value:.6g}, bounds [{result.lower_bound:.6g}, {result.upper_bound:.6g}]",
        f"search    {'converged' if result.converged else 'NOT converged'}: {result.message}",
    ]
    if held_out is not None:
        lines.append(
            f"held out  {max(held_out, 0) ** 0.5:.6g}, squared {held_out:.6g}: without the noise, and it errs low"
        )
    if is_wide(result):
        lines.append(f"note      {WIDE}")
    if result.value > 0:
        lines += ["", f"{drive} by their share of the cost"]
        lines += share_lines([each for each in drivers if each[1] or not result.settings["max_features"]])
    elif result.feature_names:
        lines += ["", printable(f"features that were compared: {listing(result.feature_names)}")]
    return "\n".join(lines)


def _plot(result: Result, inputs: Inputs, path: str) -> None:
    import prwkit.plot as plot  # needs matplotlib

    if inputs.documents is None:
        figure = new_figure(10, 4.8)
        left, right = figure.subplots(1, 2, width_ratios=[3, 2])
        plot.clouds(result, *(sample.points for sample in inputs.samples), labels=inputs.labels, ax=left)
        plot.feature_shares(result, ax=right)
    else:
        figure = new_figure(9, 6.5)
        plot.word_map(result, *inputs.documents, labels=inputs.labels, ax=figure.subplots())
    save_figure(figure, path)
