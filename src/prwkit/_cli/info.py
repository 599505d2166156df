"""`prwkit demo` and `prwkit plugins`."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from .._distances.prw import prw
from .._utils.warnings import PluginError
from ..datasets import fragmented_hypercube
from ..interfaces import get_part
from ..interfaces._registry import KINDS, entries
from ..stiefel import subspace_distance


def add_commands(commands: Any) -> None:
    commands.add_parser("demo", help="solve a built-in problem whose answer is known").set_defaults(command=_demo)
    plugins = commands.add_parser("plugins", help="list the installed parts and where they come from")
    plugins.add_argument("--check", action="store_true", help="also load each part, and report those that fail")
    plugins.set_defaults(command=_plugins)


def _demo(options: argparse.Namespace) -> None:
    n = 2000
    d = 30
    k = 2
    result = prw(*fragmented_hypercube(n, d, k), k=k)
    print(f"The fragmented hypercube: two samples of {n} points in {d} dimensions, which differ in {k} of them.")
    print(f"value (squared distance)  {result.value:.4f}")
    print(f"bounds on that square     [{result.value:.4f}, {result.upper_bound:.4f}]")
    print(f"known truth               {4 * k}, squared, between the two laws; samples differ from it by chance")
    print(f"error of the subspace     {subspace_distance(np.eye(d, k), result.U):.3f}")
    print(f"ended because             {result.message}")


def _plugins(options: argparse.Namespace) -> None:
    failures = 0
    for kind in KINDS:
        print(kind)
        listed = entries(kind)
        for entry in listed:
            is_claimed_twice = sum(other.name == entry.name for other in listed) > 1
            remark = "  (name claimed twice)" if is_claimed_twice else ""
            print(f"  {entry.name:18} {entry.origin:26} {entry.target}{remark}")
            if options.check:
                try:
                    get_part(kind, entry.name)
                except PluginError as error:
                    failures += 1
                    print(f"    {error}")
    if failures:
        raise PluginError(f"{failures} of the listed parts cannot be loaded.")
