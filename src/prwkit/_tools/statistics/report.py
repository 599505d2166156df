"""A `Diagnosis` in words, for a reader who is no statistician."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._utils.warnings import warn
from ..._utils.words import listing, number, plural, printable
from .columns import MOST_NAMED, PAIRS_NAMED, Level
from .encoding import RARE
from .relabel import Design

_COLUMNS_SHOWN = 8
_ROWS_SHOWN = 5
_MEANINGS = {
    "mean": "one sample is shifted against the other",
    "spread": "one sample varies more than the other in some direction",
    "shape": "the samples differ in more than their means and spreads, as with a new cluster or a lost one",
}
_FINER = {
    "pair": "two columns move together in one sample, and less or otherwise in the other",
    "radius": "one sample is less varied than the other",
}


class Wording(NamedTuple):
    """What the reader calls the samples, their rows and the options."""

    samples: Sequence[str] = ("X", "Y")
    rows: Sequence[Callable[[int], str] | None] = (None, None)
    permutations: str = "n_permutations"
    dependence: str = "block= for a time series, or groups= for repeated measurements"
    interval: str = "Ask for .interval"
    groups: str = "groups="
    independent: str = "block=1"
    untested: Sequence[str] = ()  # a sentence on the columns that were left out, if any were


def describe(report: Any, wording: Wording = Wording()) -> str:
    n, m = map(len, report.row_scores)
    heading = f"{n:,} and {m:,} rows" if report._pairs is None else f"{n:,} pairs of rows"
    if _is_grouped(report):
        heading += " in {:,} and {:,} groups".format(*report._design.counts)
    n_columns = report._features[-1].column + 1 if report._features else len(report.feature_pvalues)
    heading += f", {n_columns:,} {plural('column', n_columns)}"

    verdict, *details = _verdict(report, wording)
    lines = [heading, "", verdict, *wording.untested, *report._notes, *details, "", _size(report, wording)]
    for caution in _cautions(report, wording):
        lines += ["", caution]
    lines = list(map(printable, lines))  # names and levels come from the data
    wrapped = (line if line.startswith(" ") else textwrap.fill(line, 100, break_on_hyphens=False) for line in lines)
    return "\n".join(wrapped)


def _is_grouped(report: Any) -> bool:
    return report._design.counts != tuple(map(len, report.row_scores))


def _verdict(report: Any, wording: Wording) -> list[str]:
    alpha = report._alpha
    least_pvalue = report._design.least_pvalue()
    evidence = f"p = {report.pvalue:.3g}, from {report.n_permutations:,} relabellings"
    if least_pvalue > alpha:
        return [
            f"There are too few {'groups' if _is_grouped(report) else 'rows'} to tell whether the samples differ. "
            f"However different they were, chance could explain it with p = {least_pvalue:.2g}, and a verdict needs "
            f"{alpha:g}. Collect more."
        ]
    if 1 / (report.n_permutations + 1) > alpha:
        return [
            f"There are too few relabellings to tell whether the samples differ ({evidence}). "
            f"Raise {wording.permutations} to at least {int(np.ceil(1 / alpha)) - 1:,}."
        ]
    if report.pvalue > alpha and (report._changed_columns or report.changed_pairs):
        return [
            f"No difference found in the table as a whole ({evidence}). That does not show that there is none, and "
            "the test by columns does flag what follows.",
            "",
            *_columns(report, wording),
        ]
    if report.pvalue > alpha:
        return [f"No difference found ({evidence}). That does not show that there is none."]
    meaning = _FINER.get(report._strongest, _MEANINGS[report.kind])
    return [
        f"The samples differ ({evidence}).",
        f"The plainest difference is in {report.kind}: {meaning}.",
        "",
        *_columns(report, wording),
        "",
        *_rows(report, wording),
    ]


def _cautions(report: Any, wording: Wording) -> Iterator[str]:
    design = replace(report._design, has_copies=report._has_copies, block=report._block)
    but = _but(report._joined_but)
    both = _two_verdicts(report.pvalue, report._other_pvalue, design, report._alpha, wording, but)
    if both:
        yield both
    elif report._block:
        yield (
            "Neighbouring rows are plainly correlated, as in a time series, so the test kept blocks of "
            f"{report._block:,} together. Pass {wording.dependence}, or {wording.independent} if the rows were "
            "merely sorted."
        )
    elif report._has_copies:
        yield (
            f"{design.repeats}{but}, as after a join, so the test kept equal rows together. "
            f"To say yourself which rows belong together, pass {wording.groups}."
        )
    if report._tested_rows < sum(map(len, report.row_scores)):
        yield f"One sample has larger groups, so the test cut them down and used {report._tested_rows:,} rows."
    if report._correlated or (report._joined_but is not None and not report._has_copies):
        yield "The rows seem to depend on each other, which this stored p-value does not allow for. Run the test again."


def _but(column: str | None) -> str:
    return "" if column is None else f" in all columns but {column!r}"


def warn_of_two_verdicts(
    pvalue: float, other_pvalue: float | None, design: Design, alpha: float, joined_but: str | None = None
) -> None:
    both = _two_verdicts(pvalue, other_pvalue, design, alpha, Wording(), _but(joined_but))
    if both:
        warn(both)


def _two_verdicts(
    pvalue: float, other: float | None, design: Design, alpha: float, wording: Wording, but: str
) -> str | None:
    if other is None or (pvalue <= alpha) == (other <= alpha):
        return None
    is_cautious = design.has_copies or design.block is not None
    if_dependent, if_not = (
        f"{'the samples differ' if each <= alpha else 'no difference is found'} (p = {each:.3g})"
        for each in ((pvalue, other) if is_cautious else (other, pvalue))
    )
    if design.block:
        return (
            "The verdict depends on why neighbouring rows are alike. "
            f"If they are a time series, tested in blocks of {design.block:,}, {if_dependent}. "
            f"If they are independent, and were merely sorted, {if_not}. The p-value is the first. "
            f"Pass {wording.dependence}, or {wording.independent} if all are independent."
        )
    return (
        f"The verdict depends on why rows repeat{but}. "
        f"If equal rows are copies of one observation, as after a join, {if_dependent}. "
        f"If each is an observation, as from a stuck sensor or a collapsed generator, {if_not}. "
        f"The p-value is the {'first' if is_cautious else 'second'}. "
        f"Pass {wording.groups} to say which rows belong together, or {wording.independent} if all are independent."
    )


def pair_labels(pair: dict[str, Any]) -> list[str]:
    """What was correlated: a column's numbers, or the mark of one of its levels or of its gaps."""
    levels = pair.get("levels", (None, None))
    return [name if level is None else f"{name} is {level}" for name, level in zip(pair["names"], levels, strict=True)]


def _columns(report: Any, wording: Wording) -> list[str]:
    changed = report._changed_columns
    lines = [f"Columns that differ, allowing for the number of columns ({len(changed):,} in all):"]
    if not changed:
        lines = ["No single column stands out. The difference is spread over many, or lies in how they go together."]

    def in_both(x: str, y: str) -> str:
        return f"{x} in {wording.samples[0]}, {y} in {wording.samples[1]}"

    width = max((len(row["name"]) for _, row in changed[:_COLUMNS_SHOWN]), default=0)
    for column, row in changed[:_COLUMNS_SHOWN]:
        pvalue = f"{row['pvalue']:.3g}"
        level = "" if row["level"] is None else f"{row['level']}: "
        lines.append(f"  {row['name']:{width}}  p = {pvalue:6} {level}{in_both(*_summaries(row))}")
        for each in _hidden_levels(report, column, row):
            lines.append(f"{'':{width + 15}}{each.label}: {in_both(*shares_text(each))}")
    if len(changed) > _COLUMNS_SHOWN:
        names = [row["name"] for _, row in changed[_COLUMNS_SHOWN:]]
        lines.append(f"The others are {listing(names, MOST_NAMED - _COLUMNS_SHOWN)}.")

    if report.changed_pairs:
        lines.append("Pairs of columns whose dependence has changed, with their rank correlations:")
    for pair in report.changed_pairs[:PAIRS_NAMED]:
        both = in_both(f"{pair['x_correlation']:.2f}", f"{pair['y_correlation']:.2f}")
        lines.append(f"  {' and '.join(pair_labels(pair))}  p = {pair['pvalue']:.3g}  {both}")
    return lines


def _hidden_levels(report: Any, column: int, row: dict[str, Any]) -> list[Level]:
    """What a mean or a share does not show: a value that sticks, or the rare levels that changed most."""
    comparison = report._comparison
    if row["level"] == RARE:
        return comparison.plainest_rare_levels(column, 2)
    stuck = comparison.stuck_value(comparison.place_of_numbers(column)) if row["level"] is None else None
    return [stuck._replace(label=f"the value {stuck.label}")] if stuck else []


def _summaries(row: dict[str, Any]) -> list[str]:
    if row["level"] is not None:
        return _percentages(row["x_mean"], row["y_mean"])
    means, deviations = ([row[f"{sample}_{what}"] for sample in "xy"] for what in ("mean", "deviation"))
    noise = max(each or 0.0 for each in deviations) / 20
    both = zip(_told_apart(means, 3, noise), _told_apart(deviations, 2, noise), strict=True)
    return [f"{mean} ± {deviation}" if mean else "always missing" for mean, deviation in both]


def shares_text(level: Level) -> list[str]:
    return _percentages(*level.shares)


def _percentages(x: float, y: float) -> list[str]:
    return [f"{each}%" for each in _told_apart([100 * x, 100 * y], 3, noise=0.1)]


def _told_apart(values: Sequence[float | None], digits: int, noise: float) -> list[str]:
    """With at least so many digits, and with as many as show their difference, unless that is below the noise."""
    known = [value for value in values if value is not None]
    size = max(map(abs, known), default=0.0)
    step = max(max(known, default=0.0) - min(known, default=0.0), noise)
    if size:
        digits = min(max(digits, math.floor(math.log10(size)) + 1), 15)  # 1924 as 1920 would pass for exact
    if size and step:
        digits = min(max(digits, math.floor(math.log10(size)) - math.floor(math.log10(step)) + 1), 15)
    return ["" if value is None else number(value, digits) for value in values]


def _rows(report: Any, wording: Wording) -> list[str]:
    lines = []
    where = ", in those columns" if report._rows_are_in_flagged else ""
    for side in (1, 0):
        heading = f"Rows of {wording.samples[side]} that have the fewest like them in {wording.samples[1 - side]}"
        rows = np.argsort(-report.row_scores[side], kind="stable")[:_ROWS_SHOWN]
        names = wording.rows[side]
        if names is None:
            lines.append(f"{heading}{where} (counting from 0): {', '.join(map(str, rows))}")
            continue
        lines.append(f"{heading}{where}:")
        for row in rows:
            cells = [f"{name} = {cell}" for name, cell in changed_cells(report, side, row).items()]
            lines.append(f"  {names(row)}{': ' if cells else ''}{printable(', '.join(cells))}")
    return lines


def changed_cells(report: Any, side: int, row: int) -> dict[str, str]:
    """Those of one row, in the columns that differ most."""
    pooled_row = row + side * len(report.row_scores[0])
    columns = report._flagged_columns[:_COLUMNS_SHOWN]
    return {report.columns[column]["name"]: report._comparison.cell(column, pooled_row) for column in columns}


def _size(report: Any, wording: Wording) -> str:
    if "interval" not in vars(report):
        return f"{wording.interval} to learn how large the difference may be."
    low, high = report.interval
    return (
        f"With {100 * report.level:g}% confidence, the distance between the populations behind the samples is "
        f"{low**0.5:.3g} to {high**0.5:.3g}, in the data's units and at k = {report._options['k']}. "
        f"Its square is {low:.3g} to {high:.3g}. Rows that are too rare to be in the samples are not allowed for, and "
        "could add any distance."
    )
