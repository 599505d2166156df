"""The key of a call's settings in the cache: a hash of plain values, in which no import path has a part.

A part of prwkit is known by its name, and by the settings that differ from their defaults. Any other code is known by
what it does: its bytecode, the helpers and constants that it names, and the version of its package.
"""

from __future__ import annotations

import dis
import hashlib
import inspect
import itertools
import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, cached_property
from numbers import Integral, Real
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ..._utils.backend import Array, is_array, to_host
from ...interfaces import Part
from ...interfaces._registry import entry_points

_WRITES = "STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"
_APPENDS = "append", "extend"


def settings_key(options: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(_Describer().plain(options)).encode()).hexdigest()


def arrays_digest(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        host = np.ascontiguousarray(to_host(array))
        digest.update(f"{host.dtype.str}{host.shape}".encode())
        digest.update(host.data)
    return digest.hexdigest()


class _Describer:
    def __init__(self) -> None:
        self._open: list[Any] = []  # the objects that are being described, any of which may refer to itself
        self._code: dict[int, Any] = {}  # the classes and functions that are described already
        self._plugins: set[str] = set()  # the packages that define parts. Their code is read even where it is installed

    def plain(self, value: Any) -> Any:
        """The value as JSON can hold it."""
        if value is None or isinstance(value, bool | str):
            return value
        if isinstance(value, Real):
            return int(value) if isinstance(value, Integral) else float(value)
        if any(value is each for each in self._open):
            return "itself"
        self._open.append(value)
        try:
            return self._compound(value)
        finally:
            self._open.pop()

    def _compound(self, value: Any) -> Any:
        if isinstance(value, tuple | list):
            return [self.plain(item) for item in value]
        if isinstance(value, set | frozenset | Mapping):
            return sorted(map(self.plain, value.items() if isinstance(value, Mapping) else value), key=json.dumps)
        if isinstance(value, bytes | complex | type(...)):
            return repr(value)
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, self.plain(value.co_consts)]
        if isinstance(value, type | FunctionType | ModuleType):
            return self._definition(value)
        if is_array(value) and value.dtype != object:
            return arrays_digest(value)
        return self._instance(value)

    def _instance(self, value: Any) -> Any:
        cls = type(value)
        if isinstance(value, Part) and _package(cls) != "prwkit":
            self._plugins.add(_package(cls))
        if is_dataclass(value) and _package(cls) == "prwkit":
            settings = ((each, self.plain(getattr(value, each.name))) for each in fields(value))
            return [cls.__name__, sorted([each.name, own] for each, own in settings if own != self.plain(each.default))]
        if inspect.ismethod(value) or hasattr(value, "__wrapped__"):
            return self.plain([getattr(value, name, None) for name in ("__func__", "__self__", "__wrapped__")])
        try:
            pickled = value.__reduce_ex__(2)
        except Exception:  # as for a lock or an open file, which decide no value
            return cls.__name__
        if isinstance(pickled, str):  # the name of a compiled function
            return pickled
        state = [list(each) if isinstance(each, Iterator) else each for each in pickled[1:]]
        return self.plain([cls, state])

    def _definition(self, value: Any) -> Any:
        name, package = value.__name__.rpartition(".")[2], _package(value)
        if _is_ours_or_pythons(package) or id(value) in self._code:
            return name
        self._code[id(value)] = value
        version = _package_versions(package)
        if isinstance(value, ModuleType) or not self._is_read(package):
            return [name, version]
        return [name, version, self._class(value) if isinstance(value, type) else self._function(value)]

    def _is_read(self, package: str) -> bool:
        """An installed library is known well enough by its version."""
        return not _is_ours_or_pythons(package) and (package in self._plugins or not _is_installed(package))

    def _class(self, cls: type) -> Any:
        members = {name: _function_within(member) for name, member in vars(cls).items()}
        functions = {name: each for name, each in members.items() if isinstance(each, FunctionType)}
        changing = {name for each in functions.values() for name in _names(each.__code__)[1]} - functions.keys()
        kept = {name for name in members if not name.startswith(("__", "_abc_"))} - changing
        kept |= {"__init__", "__post_init__", "__call__"} & functions.keys()
        return self.plain([cls.__bases__, [(name, members[name]) for name in sorted(kept)]])

    def _function(self, function: FunctionType) -> Any:
        code = function.__code__
        mentioned, changing = _names(code)
        names = sorted(name for name in mentioned - changing if not name.startswith("__"))
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        scope = function.__globals__ | {name: cell.cell_contents for name, cell in cells}
        used = [(name, scope[name]) for name in names if name in scope]
        modules = [vars(each) for _, each in used if isinstance(each, ModuleType) and self._is_read(_package(each))]
        used += [(name, module[name]) for module in modules for name in names if name in module]
        return self.plain([code, function.__defaults__, function.__kwdefaults__, used])


def _package(value: Any) -> str:
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return str(module).partition(".")[0]


def _is_ours_or_pythons(package: str) -> bool:
    return package == "prwkit" or package in sys.stdlib_module_names


def _function_within(member: Any) -> Any:
    if isinstance(member, staticmethod | classmethod):
        return member.__func__
    if isinstance(member, cached_property):
        return member.func
    return member.fget if isinstance(member, property) else member


def _names(code: CodeType) -> tuple[set[str], set[str]]:
    """All that the code mentions, and those that it changes. The latter are counters and logs, and no settings."""
    mentioned = {*code.co_names, *code.co_freevars}
    changing = set()
    for step, following in itertools.pairwise(dis.get_instructions(code)):
        if isinstance(step.argval, str) and (step.opname in _WRITES or following.argval in _APPENDS):
            changing.add(step.argval)
    for inner in filter(inspect.iscode, code.co_consts):
        inner_mentioned, inner_changing = _names(inner)
        mentioned |= inner_mentioned
        changing |= inner_changing
    return mentioned, changing


def _is_installed(package: str) -> bool:
    return "-packages" in (getattr(sys.modules.get(package), "__file__", None) or "")


@cache
def _package_versions(package: str) -> list[str]:
    """All that says which release of a top-level package is in use. A user's own script has none."""
    from importlib.metadata import packages_distributions, version

    found = {str(getattr(sys.modules.get(package), "__version__", ""))}
    found |= {each.dist.version for each in entry_points() if each.dist and each.module.split(".")[0] == package}
    if found == {""} and _is_installed(package):  # this search takes seconds
        with suppress(TypeError, ValueError, KeyError, OSError, ImportError):  # any package's metadata may be broken
            found |= set(map(version, packages_distributions().get(package, ())))
    return sorted(found)
