"""The flags that say which rows depend on each other, for the test and the held-out value."""

from __future__ import annotations

import argparse
from typing import Any

from .inputs import Inputs


def add_dependence(parser: argparse.ArgumentParser, title: str, *, pairs: bool = True) -> None:
    rows = parser.add_argument_group(title)
    rows.add_argument("--dependent", metavar="COLUMN", help="rows that share its value depend on each other")
    rows.add_argument("--block", type=int, metavar="N", help="runs of N consecutive rows depend on each other")
    if pairs:
        rows.add_argument("--paired", action="store_true", help="the i-th rows of the two samples are one subject")


def require_held_out(options: argparse.Namespace) -> None:
    given = [name for name in ("dependent", "block", "paired") if getattr(options, name) not in (None, False)]
    if given and not options.held_out:
        raise ValueError(f"--{given[0]} matters only to the held-out value. Pass --held-out too.")


def check_dependence(options: argparse.Namespace) -> None:
    if options.dependent is not None and options.block is not None:
        raise ValueError("--dependent and --block both say which rows depend on each other. Give one of them.")


def dependence_options(options: argparse.Namespace, inputs: Inputs) -> dict[str, Any]:
    """The arguments of `diagnose` and `held_out_value`."""
    x, y = inputs.samples
    if options.paired and x.dependent != y.dependent:
        raise ValueError(
            "--paired matches the rows in their order, but their --dependent values differ. Sort both alike."
        )
    groups = None if options.dependent is None else (x.dependent, y.dependent)
    return {"groups": groups, "block": options.block, "paired": options.paired}
