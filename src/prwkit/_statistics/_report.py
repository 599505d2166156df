"""A `Diagnosis` in words, for a reader who is no statistician."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._pool import standardised

_COLUMNS_SHOWN, _ROWS_SHOWN = 8, 5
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


def describe(report: Any, wording: Wording = Wording()) -> str:
    design, alpha, (n, m) = report._design, report._alpha, map(len, report.row_scores)
    grouped = " in {:,} and {:,} groups".format(*design.counts) * (design.counts != (n, m))
    lines = [f"{n:,} and {m:,} rows{grouped}, {len(report.feature_pvalues):,} columns", ""]
    evidence = f"p = {report.pvalue:.3g}, from {report.n_permutations:,} relabellings"
    if (least := design.least_pvalue()) > alpha:
        lines.append(
            f"There are too few {'groups' if grouped else 'rows'} to tell whether the samples differ. However "
            f"different they were, chance could explain it with p = {least:.2g}, and a verdict needs {alpha:g}. "
            "Collect more."
        )
    elif 1 / (report.n_permutations + 1) > alpha:
        lines.append(
            f"There are too few relabellings to tell whether the samples differ ({evidence}). "
            f"Raise {wording.permutations} to at least {int(np.ceil(1 / alpha)) - 1:,}."
        )
    elif report.pvalue > alpha:
        lines.append(f"No difference found ({evidence}). That does not show that there is none.")
    else:
        lines.append(f"The samples differ ({evidence}).")
        lines.append(
            f"The plainest difference is in {report.kind}: {_FINER.get(report._strongest, _MEANINGS[report.kind])}."
        )
        lines += ["", *_columns(report, wording), "", *_rows(report, wording)]
    lines += ["", _size(report, wording)]
    if report._tested_rows < n + m:
        lines += [
            "",
            f"One sample has larger groups, so the test cut them down and used {report._tested_rows:,} rows.",
        ]
    if report._correlated:
        lines += [
            "",
            "Caution: neighbouring rows are plainly correlated. Unless the rows were merely sorted, they are not "
            f"independent, and the p-values and the interval are then far too confident. Pass {wording.dependence}.",
        ]
    return "\n".join(
        line if line.startswith(" ") else textwrap.fill(line, 100, break_on_hyphens=False) for line in lines
    )


def column_name(report: Any, column: int) -> str:
    return report.feature_names[column] if report.feature_names else f"column {column}"


def ranked_columns(report: Any) -> np.ndarray:
    """By p-value, and where those tie by the standardised shift."""
    points, n = standardised(report._pooled)[0], len(report.row_scores[0])
    return np.lexsort((-np.abs(points[:n].mean(axis=0)), report.feature_pvalues))


def _columns(report: Any, wording: Wording) -> list[str]:
    if not (count := int(np.sum(report.feature_pvalues <= report._alpha))):
        return ["No single column stands out. The difference is spread over many, or lies in how they go together."]
    lines = [f"Columns that differ, allowing for the number of columns ({count:,} in all):"]
    shown, n = ranked_columns(report)[: min(count, _COLUMNS_SHOWN)], len(report.row_scores[0])
    names = [column_name(report, column) for column in shown]
    for column, name in zip(shown, names, strict=True):
        values = report._pooled[:, column].astype(float)
        x, y = (f"{_rounded(side.mean(), 3)} ± {_rounded(side.std(), 2)}" for side in (values[:n], values[n:]))
        pvalue = f"{report.feature_pvalues[column]:.3g}"
        lines.append(
            f"  {name:{max(map(len, names))}}  p = {pvalue:6} {x} in {wording.samples[0]}, {y} in {wording.samples[1]}"
        )
    return lines


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"  # 1120, and not 1.12e+03


def _rows(report: Any, wording: Wording) -> list[str]:
    lines = []
    for side in (1, 0):
        heading = f"Rows of {wording.samples[side]} that have the fewest like them in {wording.samples[1 - side]}"
        rows, names = np.argsort(-report.row_scores[side], kind="stable")[:_ROWS_SHOWN], wording.rows[side]
        if names is None:
            lines.append(f"{heading} (counting from 0): {', '.join(map(str, rows))}")
        else:
            lines += [f"{heading}:", *(f"  {names(row)}" for row in rows)]
    return lines


def _size(report: Any, wording: Wording) -> str:
    if "interval" not in vars(report):
        return f"{wording.interval} to learn how large the difference may be."
    low, high = report.interval
    return (
        f"With {100 * report.level:g}% confidence, the distance between the populations behind the samples is "
        f"{low**0.5:.3g} to {high**0.5:.3g}, in the data's units and at k = {report._options['k']}. "
        f"Its square is {low:.3g} to {high:.3g}."
    )
