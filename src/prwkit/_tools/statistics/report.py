"""A `Diagnosis` in words, for a reader who is no statistician."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._utils.warnings import warn
from ..._utils.words import plural
from .columns import ranked

_COLUMNS_SHOWN = 8
_PAIRS_SHOWN = 3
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
    lines = [heading, "", verdict, *wording.untested, *details, "", _size(report, wording)]
    for caution in _cautions(report, wording):
        lines += ["", caution]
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
    both = _two_verdicts(report.pvalue, report._other_pvalue, report._has_copies, report._alpha, wording)
    if both:
        yield both
    elif report._has_copies:
        yield (
            "Rows repeat within a sample far more than across the two, as after a join, so the test kept equal rows "
            f"together. To say yourself which rows belong together, pass {wording.groups}."
        )
    if report._tested_rows < sum(map(len, report.row_scores)):
        yield f"One sample has larger groups, so the test cut them down and used {report._tested_rows:,} rows."
    if report._correlated:
        yield (
            "Caution: neighbouring rows are plainly correlated. Unless the rows were merely sorted, they are not "
            f"independent, and the p-values and the interval are then far too confident. Pass {wording.dependence}."
        )


def warn_of_two_verdicts(pvalue: float, other_pvalue: float | None, has_copies: bool, alpha: float) -> None:
    both = _two_verdicts(pvalue, other_pvalue, has_copies, alpha, Wording())
    if both:
        warn(both)


def _two_verdicts(pvalue: float, other: float | None, has_copies: bool, alpha: float, wording: Wording) -> str | None:
    if other is None or (pvalue <= alpha) == (other <= alpha):
        return None
    as_copies, as_rows = (
        f"{'the samples differ' if each <= alpha else 'no difference is found'} (p = {each:.3g})"
        for each in ((pvalue, other) if has_copies else (other, pvalue))
    )
    return (
        "The verdict depends on why rows repeat. "
        f"If equal rows are copies of one observation, as after a join, {as_copies}. "
        f"If each is an observation, as from a stuck sensor or a collapsed generator, {as_rows}. "
        f"The p-value is the {'first' if has_copies else 'second'}. "
        f"Pass {wording.groups} to say which rows belong together, or {wording.independent} if all are independent."
    )


def _columns(report: Any, wording: Wording) -> list[str]:
    changed = [row for row in ranked(report.columns) if row["pvalue"] <= report._alpha]
    x_name, y_name = wording.samples
    lines = [f"Columns that differ, allowing for the number of columns ({len(changed):,} in all):"]
    if not changed:
        lines = ["No single column stands out. The difference is spread over many, or lies in how they go together."]
    width = max((len(row["name"]) for row in changed[:_COLUMNS_SHOWN]), default=0)
    for row in changed[:_COLUMNS_SHOWN]:
        pvalue = f"{row['pvalue']:.3g}"
        level = "" if row["level"] is None else f"{row['level']}: "
        both = f"{_summary(row, 'x')} in {x_name}, {_summary(row, 'y')} in {y_name}"
        lines.append(f"  {row['name']:{width}}  p = {pvalue:6} {level}{both}")

    if report.changed_pairs:
        lines.append("Pairs of columns whose dependence has changed, with their rank correlations:")
    for pair in report.changed_pairs[:_PAIRS_SHOWN]:
        both = f"{pair['x_correlation']:.2f} in {x_name}, {pair['y_correlation']:.2f} in {y_name}"
        lines.append(f"  {' and '.join(pair['names'])}  p = {pair['pvalue']:.3g}  {both}")
    return lines


def _summary(row: dict[str, Any], sample: str) -> str:
    mean = row[f"{sample}_mean"]
    if mean is None:
        return "always missing"
    if row["level"] is not None:
        return f"{_rounded(100 * mean, 3)}%"
    return f"{_rounded(mean, 3)} ± {_rounded(row[f'{sample}_deviation'], 2)}"


def _rounded(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"  # 1120, and not 1.12e+03


def _rows(report: Any, wording: Wording) -> list[str]:
    lines = []
    for side in (1, 0):
        heading = f"Rows of {wording.samples[side]} that have the fewest like them in {wording.samples[1 - side]}"
        rows = np.argsort(-report.row_scores[side], kind="stable")[:_ROWS_SHOWN]
        names = wording.rows[side]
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
