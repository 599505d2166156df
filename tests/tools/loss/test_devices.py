"""What a GPU needs, as far as a CPU can show it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import prwkit


@pytest.mark.slow
def test_a_device_sees_one_thread_no_waits_and_no_tf32_in_a_value():
    script = Path(__file__).parents[2] / "standin" / "on_fake_device.py"
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_an_autograd_cost_keeps_numpy_data_on_the_host(rng):
    cost = prwkit.costs.Autograd(lambda x, y, a, b: (a @ x - b @ y).square().sum())
    x, y, a = *rng.standard_normal((2, 5, 2)), np.full(5, 0.2)
    with torch.device("meta"):
        value, _, _ = cost.evaluate(x, y, a, a)
    assert value == pytest.approx(np.sum((a @ (x - y)) ** 2))
