"""Holds the public docstrings to numpydoc's standard. The lint session runs it, and it prints what is wrong."""

import inspect
import pkgutil
import re
import sys
from enum import Enum
from pathlib import Path

from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

PAGES = Path(__file__).parents[2].glob("docs/api/*.md")
# Sections that are missing, unknown or out of order, and parameters or returns without a type or a description.
CHECKS = {"GL06", "GL07", "GL08", "SS01", "PR01", "PR02", "PR03", "PR04", "PR07", "PR10", "RT01", "RT03"}
OF_SIGNATURE = {"PR01", "PR02", "PR03"}
NEVER_RAISE = "prwkit.stiefel.", "prwkit.testing.strategies.problems", "prwkit.testing.strategies.tangents"


def public_objects():
    for name in re.findall(r"^::: (\S+)", "".join(page.read_text(encoding="utf-8") for page in PAGES), re.MULTILINE):
        member = pkgutil.resolve_name(name)
        members = {name: member}
        if inspect.ismodule(member):
            members = {f"{name}.{each}": getattr(member, each) for each in member.__all__}
        for path, each in members.items():
            yield path, each
            own = vars(each).items() if inspect.isclass(each) else ()
            yield from ((f"{path}.{key}", method) for key, method in own if is_described_in_full(key, method))


def is_described_in_full(name, method):
    """An abstract method must be. Another may have a summary alone, but a section that it begins must be whole."""
    if name.startswith("_") or not inspect.isfunction(method):
        return False
    return getattr(method, "__isabstractmethod__", False) or "Parameters\n" in (method.__doc__ or "")


def describes_fields_elsewhere(member, sections):
    """A record lists them as attributes, and `Tuning` gives each its own docstring."""
    is_record = sections["Attributes"] and not sections["Parameters"]
    return inspect.isclass(member) and (is_record or issubclass(member, Enum) or member.__name__ == "Tuning")


def faults(path, member):
    sections = NumpyDocString(inspect.getdoc(member) or "")
    checks = CHECKS - OF_SIGNATURE if describes_fields_elsewhere(member, sections) else CHECKS
    for code, message in validate(path)["errors"]:
        is_alias = "{'step_size'}" in message  # the field behind the argument `step`
        is_options = code == "PR04" and "**" in message
        if code in checks and not (is_alias or is_options):
            yield f"{code}: {message}"
    for entry in (*sections["Parameters"], *sections["Attributes"], *sections["Returns"]):
        if "," in entry.name:
            yield f"give each of {entry.name} its own entry, or the manual shows one text for all"
        if not entry.desc:
            yield f"{entry.name or entry.type} has no description"
    is_function = inspect.isfunction(member) and "." not in member.__qualname__
    if is_function and not sections["Raises"] and not path.startswith(NEVER_RAISE):
        yield "it does not say what it raises"


if __name__ == "__main__":
    found = [f"{path}: {fault}" for path, member in public_objects() for fault in faults(path, member)]
    sys.exit("\n".join(found) or None)
