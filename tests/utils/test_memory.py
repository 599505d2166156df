"""The limits on memory that prwkit finds."""

from types import SimpleNamespace

import numpy as np
import pytest

import prwkit
from prwkit._utils import memory


@pytest.mark.parametrize(
    ("listing", "file"), [("0::/jobs/7/task", "jobs/7/memory.max"), ("4:memory:/a/b", "memory/a/memory.limit_in_bytes")]
)
def test_the_memory_limit_of_an_enclosing_group_counts(tmp_path, monkeypatch, listing, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456\n")
    (tmp_path / "own").write_text(listing)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.memory_limit() == 123456


def test_the_memory_of_windows_and_of_a_device_counts(monkeypatch):
    kernel = SimpleNamespace(GlobalMemoryStatusEx=lambda status: status.__setitem__(1, 654321))
    monkeypatch.setattr("ctypes.windll", SimpleNamespace(kernel32=kernel), raising=False)
    assert memory.memory_limit() == 654321
    monkeypatch.setattr(memory, "device_memory", lambda array: 10**9)
    with pytest.raises(MemoryError, match=r"this device has 1\.0 GB"):
        prwkit.ProjectedClouds(*[np.zeros((10**4, 1))] * 2, *[np.full(10**4, 1e-4)] * 2).cost_matrix()
