"""A plugin for pytest, which gives the option `--backend` and the fixture `backend`.

Load it with `pytest_plugins = ["prwkit.testing.plugin"]` in the top `conftest.py`. A test that takes `backend` runs on
NumPy, or on each library that `--backend` names. With that option, the other tests are deselected.

`backend(values)` makes an array of that library, `backend.host(array)` checks one and brings it back to NumPy, and
`backend.tol` is a tolerance that suits the dtype.
"""

from __future__ import annotations

import pytest

from ._backends import LIBRARY_OF, Backend, provide_cupy

__all__: list[str] = []


def _chosen(config: pytest.Config) -> list[str]:
    return list(dict.fromkeys(config.getoption("backend", None) or []))


def pytest_addoption(parser: pytest.Parser) -> None:
    purpose = "run the tests that take `backend` on this library, and no others; it can be repeated"
    parser.addoption("--backend", action="append", choices=list(LIBRARY_OF), help=purpose)


def pytest_configure(config: pytest.Config) -> None:
    """A backend that was asked for and is missing is an error, since skipped tests would pass for a success."""
    for name in _chosen(config):
        try:
            Backend(name)([0.0])
        except (ImportError, RuntimeError, AssertionError) as error:  # PyTorch asserts that it was built for CUDA
            raise pytest.UsageError(f"--backend={name} cannot make an array here: {error}") from error


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter, config: pytest.Config) -> None:
    if "cupy" in _chosen(config) and provide_cupy():
        terminalreporter.write_line("CuPy is not installed, so --backend=cupy ran on prwkit's stand-in, on the CPU.")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "backend" in metafunc.fixturenames:
        names = _chosen(metafunc.config) or ["numpy"]
        metafunc.parametrize("backend", [Backend(name) for name in names], ids=names)


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if _chosen(config):
        others = {item for item in items if "backend" not in getattr(item, "fixturenames", ())}
        config.hook.pytest_deselected(items=list(others))
        items[:] = [item for item in items if item not in others]
