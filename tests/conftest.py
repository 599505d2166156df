"""Settings for all tests. The option --backend and the fixture `backend` are those that plugin authors get."""

import gc
import os

os.environ["POT_BACKEND_DISABLE_JAX"] = "1"  # or POT would load JAX in every process
os.environ["MPLBACKEND"] = "agg"

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings

SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
settings.register_profile("quick", SEEDED, max_examples=8, phases=[Phase.generate])  # shrinking takes minutes
settings.register_profile("brief", settings.get_profile("quick"), max_examples=4)
settings.register_profile("thorough", SEEDED, max_examples=300)
settings.load_profile("quick")

OPTIONAL = {
    *("anndata", "h5py", "openpyxl", "pandas", "polars", "pyarrow", "safetensors"),
    *("array_api_strict", "dask", "distributed", "jax", "torch"),
    *("autograd", "hatchling", "matplotlib", "pymanopt", "sklearn"),
}


def pytest_addoption(parser):
    parser.addoption("--require-optional", action="store_true", help="fail, and do not skip, if a package is missing")


def missing_package(error):
    """The optional package whose absence led to this error, if one did."""
    while error is not None:
        if isinstance(error, ImportError) and (error.name or "").partition(".")[0] in OPTIONAL:
            return error.name
        error = error.__cause__ or error.__context__
    return None


def skip_if_optional(report, node, error):
    if report.failed and missing_package(error) and not node.config.getoption("require_optional"):
        report.outcome = "skipped"
        report.longrepr = (str(node.path), 0, f"Skipped: {missing_package(error)} is not installed")
    return report


class SkipsOptional:
    """A plugin of its own, since the hooks of this file would not see the doctests in src."""

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self, collector):
        report = yield
        failure = getattr(getattr(report, "call", None), "excinfo", None)
        return skip_if_optional(report, collector, failure and failure.value)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item, call):
        return skip_if_optional((yield), item, call.excinfo and call.excinfo.value)


def pytest_configure(config):
    config.pluginmanager.register(SkipsOptional())


def pytest_runtest_teardown():
    """The libraries leave millions of objects. Once frozen, they are not visited by each later collection."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
