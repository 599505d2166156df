"""Finds parts by name, through entry points or `register`. A plugin is imported only when it is asked for."""

from __future__ import annotations

import difflib
import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from .._utils.warnings import PluginError, warn
from ._ascent_rule import AscentRule
from ._cost import Cost, Penalty
from ._initializer import Initializer
from ._inner_solver import InnerOTSolver
from ._method import Method
from ._regularizer import PlanRegularizer, Regularizer
from ._retraction import Retraction
from ._stopping_criterion import StoppingCriterion

KINDS: dict[str, type] = {
    "retractions": Retraction,
    "inner_solvers": InnerOTSolver,
    "ascent_rules": AscentRule,
    "stopping_criteria": StoppingCriterion,
    "regularizers": Regularizer,
    "initializers": Initializer,
    "methods": Method,
    "costs": Cost,
    "penalties": Penalty,
    "plan_regularizers": PlanRegularizer,
}
_KIND_OF_FIELD = {
    "ascent": "ascent_rules",
    "inner": "inner_solvers",
    "regularizer": "regularizers",
    "retraction": "retractions",
    "stop": "stopping_criteria",
}


@dataclass(frozen=True)
class Entry:
    name: str
    origin: str
    target: str
    load: Callable[[], Any]


_registered: dict[tuple[str, str], Entry] = {}


@cache
def _installed(kind: str) -> tuple[Entry, ...]:
    return tuple(
        Entry(point.name, f"{point.dist.name} {point.dist.version}" if point.dist else "?", point.value, point.load)
        for point in entry_points()
        if point.group == f"prwkit.{kind}"
    )


def entry_points() -> Iterator[Any]:
    """One package at a time, since `importlib.metadata.entry_points` fails for all if one has broken metadata."""
    from importlib.metadata import distributions

    seen = set()
    for distribution in distributions():
        text = None
        try:
            text = distribution.read_text("entry_points.txt")
            if text and "prwkit." in text:
                name = re.sub(r"[-_.]+", "-", distribution.name).lower()  # as pip compares names
                if name not in seen:  # the first on the path is imported
                    seen.add(name)
                    yield from distribution.entry_points
        except (TypeError, ValueError, KeyError, OSError) as error:
            if text:
                warn(f"The entry points of {distribution.name} cannot be read ({error!r}). Repair or uninstall it.")


def entries(kind: str) -> list[Entry]:
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}; got {kind!r}.")
    registered = [entry for (its_kind, _), entry in _registered.items() if its_kind == kind]
    return sorted([*_installed(kind), *registered], key=lambda entry: entry.name)


def available(kind: str) -> list[str]:
    """The names of the parts of one kind. No plugin is imported.

    Parameters
    ----------
    kind : str
        One of retractions, inner_solvers, ascent_rules, stopping_criteria, regularizers, initializers, methods, costs,
        penalties and plan_regularizers.

    Returns
    -------
    list of str
        The names, in alphabetical order.

    Raises
    ------
    ValueError
        If the kind is unknown.

    Examples
    --------
    >>> import prwkit
    >>> "cayley" in prwkit.available("retractions")
    True
    """
    return sorted({entry.name for entry in entries(kind)})


def register(name: str, part: Any) -> None:
    """Make a part available by name in this process, without packaging it.

    Registering a name again replaces the earlier part, so a notebook cell can be run twice. The name of an installed
    part cannot be taken.

    Parameters
    ----------
    name : str
        The name that arguments such as `method=` will take.
    part : class or instance
        Its interface decides its kind. A class needs a default for each setting.

    Raises
    ------
    TypeError
        If the part derives from no interface, or lacks an abstract method.
    ValueError
        If an installed part has that name.
    """
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a non-empty string; got {name!r}. Call register(name, part).")
    cls = part if isinstance(part, type) else type(part)
    kind = next((kind for kind, interface in KINDS.items() if issubclass(cls, interface)), None)
    if kind is None:
        interfaces = ", ".join(interface.__name__ for interface in KINDS.values())
        raise TypeError(f"part must derive from one of {interfaces}; got {part!r}.")
    if inspect.isabstract(cls):
        missing = ", ".join(sorted(vars(cls)["__abstractmethods__"]))
        raise TypeError(f"part is incomplete: {cls.__name__} must define {missing}.")
    for entry in _installed(kind):
        if entry.name == name:
            raise ValueError(f"name {name!r} belongs to a part of {entry.origin}. Choose another name.")
    _registered[kind, name] = Entry(name, "prwkit.register", f"{cls.__module__}:{cls.__qualname__}", lambda: part)


def get_part(kind: str, name: Any, *, argument: str = "name") -> Any:
    """The part of that name, with its default settings. A part of that kind is returned as it is.

    Parameters
    ----------
    kind : str
        The kind of part, as for `available`.
    name : str or Part
        The name to look up.
    argument : str
        What an error calls the name, so that a method can check its own settings.

    Returns
    -------
    Part
        An instance of that kind's interface.

    Raises
    ------
    ValueError
        If the kind or the name is unknown.
    PluginError
        If the plugin of that name is broken.

    Examples
    --------
    >>> import prwkit
    >>> prwkit.get_part("retractions", "qr")
    QR()
    """
    entries(kind)  # checks the kind
    return resolve(kind, name, argument)


def resolve(kind: str, part: Any, argument: str) -> Any:
    """`part` as an instance of its interface, given as one or by name."""
    if isinstance(part, str):
        return _load(kind, part, argument)
    if isinstance(part, KINDS[kind]):
        return part
    remedy = ""
    if isinstance(part, type) and issubclass(part, KINDS[kind]):
        remedy = f" Call it: {part.__name__}()."
    elif callable(part) and kind in ("costs", "penalties"):
        remedy = f" If it is a function in PyTorch, wrap it: prwkit.{kind}.Autograd(function)."
    raise TypeError(
        f"{argument} must be an instance of {KINDS[kind].__name__} or one of {', '.join(available(kind))}; "
        f"got {part!r}.{remedy}"
    )


def resolve_fields(holder: Any, *names: str) -> None:
    """Turn the names in these fields of a frozen dataclass into parts."""
    for name in names:
        object.__setattr__(holder, name, resolve(_KIND_OF_FIELD[name], getattr(holder, name), name))


@contextmanager
def naming(argument: str, part: Any) -> Iterator[None]:
    """Where a part was asked for by name, its errors give that name too."""
    try:
        yield
    except PluginError as error:
        if isinstance(part, str):
            error.args = (f"With {argument}={part!r}: {error}",)
        raise


def _load(kind: str, name: str, argument: str) -> Any:
    matches = [entry for entry in entries(kind) if entry.name == name]
    if not matches:
        raise ValueError(_unknown_name(kind, name, argument))
    if len(matches) > 1:
        origins = " and ".join(entry.origin for entry in matches)
        raise PluginError(
            f"The name {name!r} among {kind} is claimed by {origins}. Uninstall one, or pass an instance."
        )
    (entry,) = matches
    label = f"The plugin {name!r} of {entry.origin} ({entry.target})"
    try:
        part = entry.load()
        if inspect.isfunction(part) or (isinstance(part, type) and issubclass(part, KINDS[kind])):
            part = part()
    except (Exception, SystemExit) as error:
        raise PluginError(f"{label} failed to load: {error!r}. Repair or uninstall it.") from error
    if not isinstance(part, KINDS[kind]):
        raise PluginError(f"{label} must derive from prwkit.{KINDS[kind].__name__}, but is {part!r}.")
    return part


def _unknown_name(kind: str, name: str, argument: str) -> str:
    if not any(entry.origin.startswith("prwkit ") for entry in _installed("retractions")):
        return (
            f"{argument}={name!r} cannot be looked up, because prwkit's package metadata is missing, and its entry "
            "points hold the names. Install prwkit with pip. In a frozen application, include that metadata and its "
            "modules, as with PyInstaller's --copy-metadata prwkit --collect-submodules prwkit, and likewise for each "
            "plugin. Or pass the part itself."
        )
    names = available(kind)
    message = f"{argument}={name!r} is not among the {kind.replace('_', ' ')} on offer: {', '.join(names) or 'none'}."
    if kind == "inner_solvers" and name in available("regularizers"):
        return f"{message} It is a regularizer: use prwkit.inner.Regularized({name!r})."
    if kind != "plan_regularizers" and name in available("plan_regularizers"):
        return f"{message} It regularizes the whole plan: use prwkit.maximize(cost=prwkit.costs.Regularized({name!r}))."
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    return f"{message} Did you mean {close[0]!r}?" if close else message
