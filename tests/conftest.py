"""Tests that take the `backend` fixture run on each library named by --backend."""

import os
from dataclasses import dataclass

os.environ["POT_BACKEND_DISABLE_JAX"] = "1"  # or POT would load JAX in every process

import matplotlib
import numpy as np
import ot  # noqa: F401  # with all its backends, before `light_children` hides one
import pytest
from hypothesis import HealthCheck, Phase, settings

from prwkit._utils.backend import device, to_host

matplotlib.use("agg")

BACKENDS = ["numpy", "torch64", "torch32", "strict", "cupy"]

SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
settings.register_profile("quick", SEEDED, max_examples=12, phases=[Phase.generate])  # shrinking takes minutes
settings.register_profile("brief", settings.get_profile("quick"), max_examples=4)
settings.register_profile("thorough", SEEDED, max_examples=300)
settings.load_profile("quick")


@dataclass(frozen=True)
class Backend:
    name: str

    def __call__(self, values):
        values = np.array(values, dtype=np.float32 if self.single else np.float64)
        if self.name.startswith("torch"):
            import torch

            return torch.from_numpy(values)
        if self.name == "strict":
            import array_api_strict as xp

            return xp.asarray(values, device=xp.Device("device1"))
        if self.name == "cupy":
            import cupy

            return cupy.asarray(values)
        return values

    @property
    def single(self):
        return self.name.endswith("32")

    @property
    def atomic(self):
        """Whether sums are added up in any order, so that two runs differ in their last bits."""
        return self.name == "cupy"

    @property
    def tol(self):
        return 2e-4 if self.single else 1e-9

    def host(self, array):
        """The array in NumPy, after checking that it kept this backend's library, device and dtype."""
        sample = self([0.0])
        assert (type(array), device(array), array.dtype) == (type(sample), device(sample), sample.dtype)
        return to_host(array).astype(float)


def pytest_addoption(parser):
    parser.addoption("--backend", action="append", choices=BACKENDS, help="run the backend suite alone, on this")


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        names = metafunc.config.getoption("backend") or ["numpy"]
        metafunc.parametrize("backend", [Backend(name) for name in names], ids=names)


def pytest_collection_modifyitems(config, items):
    if config.getoption("backend"):
        items[:] = [item for item in items if "backend" in getattr(item, "fixturenames", ())]


@pytest.fixture(scope="session", autouse=True)
def light_children():
    """Child processes start seconds sooner if POT does not load PyTorch."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("POT_BACKEND_DISABLE_PYTORCH", "1")
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)
