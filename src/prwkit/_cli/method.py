"""The flags that choose a method and its parts, a plugin's too."""

from __future__ import annotations

import argparse
from dataclasses import fields, is_dataclass, replace
from typing import Any

from .._utils.settings import check_number
from ..inner import Regularized, Sinkhorn
from ..interfaces import InnerOTSolver, Method
from ..interfaces._registry import resolve
from ..methods import Search, Solver
from ..methods._named import method_name, resolve_method
from ..methods._solver import at_reg, lacks_reg


def add_method(parser: argparse.ArgumentParser) -> None:
    about = "'prwkit plugins' lists the names. Without --method, the parts that you name run as given, in a Solver."
    group = parser.add_argument_group("the method", about)
    group.add_argument("--method", type=_known_method, metavar="NAME", help="(default: auto)")
    group.add_argument("--inner", metavar="NAME", help="the solver of transport at each step")
    group.add_argument("--ascent", metavar="NAME", help="the rule that chooses each step")
    group.add_argument("--retraction", metavar="NAME", help="the map back to the manifold")
    group.add_argument("--regularizer", metavar="NAME", help="in place of the entropy; it implies --inner regularized")
    group.add_argument("--reg", type=float, metavar="NUMBER", help="the strength of either, in the squared units")


def _known_method(text: str) -> str:
    try:
        return method_name(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None


def chosen_method(options: argparse.Namespace) -> str | Method:
    check_number("--reg", options.reg, optional=True)
    settings = {
        "inner": _named_inner(options),
        "ascent": options.ascent and resolve("ascent_rules", options.ascent, "--ascent"),
        "retraction": options.retraction and resolve("retractions", options.retraction, "--retraction"),
        "reg": options.reg,
    }
    settings = {name: value for name, value in settings.items() if value is not None}
    if not settings:
        return options.method or "auto"

    method: Any = Solver() if options.method is None else resolve_method(options.method)
    if isinstance(method, Solver | Search) and "reg" in settings:
        inner: Any = settings.get("inner") or method.inner or Sinkhorn()
        if not lacks_reg(inner):
            raise ValueError(f"--reg is a strength of smoothing, but {inner!r} takes none. Drop it, or change --inner.")
        settings["inner"] = at_reg(inner, settings.pop("reg"))
    refused = settings.keys() - {each.name for each in fields(method)} if is_dataclass(method) else settings.keys()
    if refused:
        name = min(refused)
        flag = "regularizer" if name == "inner" and options.regularizer else name
        raise ValueError(f"--method {options.method} takes no --{flag}. Drop one of the two.")
    changed: Method = replace(method, **settings)
    return changed


def _named_inner(options: argparse.Namespace) -> InnerOTSolver | None:
    if options.regularizer is None:
        return options.inner and resolve("inner_solvers", options.inner, "--inner")
    if options.inner not in (None, "regularized"):
        raise ValueError(
            f"--regularizer needs the inner solver 'regularized', and not {options.inner!r}. Drop --inner."
        )
    return Regularized(resolve("regularizers", options.regularizer, "--regularizer"))
