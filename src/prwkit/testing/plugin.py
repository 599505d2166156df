"""A plugin for pytest, which gives the option `--backend` and the fixture `backend`.

Load it with `pytest_plugins = ["prwkit.testing.plugin"]` in the top `conftest.py`. A test that takes `backend` runs on
NumPy, or on each library that `--backend` names. With that option, the other tests are deselected. Fixtures of any
scope can take it too, and your own parameter or fixture of that name comes first.

`backend(values)` makes an array of that library, `backend.host(array)` checks one and brings it back to NumPy, and
`backend.tol` is a tolerance that suits the dtype.
"""

from __future__ import annotations

from types import ModuleType

import pytest

from .._utils.backend import to_host
from ._backends import LIBRARY_OF, Backend, provide_cupy

__all__: list[str] = []


def _chosen(config: pytest.Config) -> list[str]:
    return list(dict.fromkeys(config.getoption("backend", None) or []))


def pytest_addoption(parser: pytest.Parser) -> None:
    purpose = "run the tests that take `backend` on this library, and no others; it can be repeated"
    parser.addoption("--backend", action="append", choices=list(LIBRARY_OF), help=purpose)


def pytest_configure(config: pytest.Config) -> None:
    """A backend that was asked for and does not work is an error, since skipped tests would pass for a success."""
    for name in _chosen(config):
        try:
            ones = Backend(name)([[1.0]])
            to_host(ones @ ones + ones)  # a device can hold arrays, and still lack its compiler or its libraries
        except Exception as error:
            raise pytest.UsageError(f"--backend={name} cannot compute here: {error}") from error

    names = _chosen(config) or ["numpy"]

    @pytest.fixture(scope="session", params=list(map(Backend, names)), ids=names)
    def backend(request: pytest.FixtureRequest) -> Backend:
        """Makes arrays of one library. `parametrize("backend", NAMES, indirect=True)` chooses the libraries."""
        return request.param if isinstance(request.param, Backend) else Backend(request.param)

    fixtures = ModuleType("prwkit_backends")  # a plugin of its own, since the options decide its parameters
    vars(fixtures)["backend"] = backend
    config.pluginmanager.register(fixtures)


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter, config: pytest.Config) -> None:
    if any(name.startswith("cupy") for name in _chosen(config)) and provide_cupy():
        terminalreporter.write_line("CuPy is not installed, so --backend=cupy ran on prwkit's stand-in, on the CPU.")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if _chosen(config):
        given = ((item, item.callspec.params.get("backend") if hasattr(item, "callspec") else None) for item in items)
        others = {item for item, each in given if not (isinstance(each, Backend) or str(each) in _chosen(config))}
        config.hook.pytest_deselected(items=list(others))
        items[:] = [item for item in items if item not in others]
