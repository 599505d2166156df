"""What prwkit must keep to on a GPU. tests/tools/loss/test_devices.py runs this in a child process."""

import numpy as np
import torch
from fake_device import LOG, on_device

import prwkit
from prwkit._tools.loss import looped

rng = np.random.default_rng(0)
X, Y = rng.standard_normal((2, 3, 60, 8))

warm_start = prwkit.WarmStart(steps=1)
clouds = on_device(X), on_device(2 * Y)
LOG.reads = LOG.uploads = 0
values = [prwkit.prw_loss(*clouds, k=1, warm_start=warm_start) for _ in range(2)]
assert (LOG.reads, LOG.uploads) == (0, 0), "a batch at k = 1 must neither read nor upload"
on_host = prwkit.prw_loss(torch.tensor(X).float(), torch.tensor(2 * Y).float(), k=1)
np.testing.assert_allclose(values[0].cpu(), on_host, rtol=0.01)


def waits_of_a_step(batch):
    """At k = 2. The values are those of the host."""
    clouds = rng.standard_normal((2, batch, 15, 8)).astype(np.float32)
    values = []
    for convert in (torch.tensor, on_device):
        x, y, warm_start = *map(convert, clouds), prwkit.WarmStart(steps=1)
        for _ in range(2):
            LOG.reads = LOG.uploads = 0
            value = prwkit.prw_loss(x, y, k=2, warm_start=warm_start)
        waits = LOG.reads, LOG.uploads
        values.append(value.cpu())
    assert (value.is_cuda, warm_start.U.is_cuda) == (True, True)
    np.testing.assert_array_equal(*values)
    return waits


looped._THREADS_FROM = 0
torch.set_num_threads(2)
assert waits_of_a_step(1) == waits_of_a_step(6) == (3, 7)
prwkit.prw_loss(on_device(X[:2, :8]), on_device(9 * Y[:2, :8]), k=2, method="auto", n_starts=1)
assert LOG.threads == {"MainThread"}, "only the caller's thread may call the device"

weights = rng.random((3, 60))
values = []
for is_deterministic in (False, True):
    torch.use_deterministic_algorithms(is_deterministic)
    values.append(prwkit.prw_loss(*clouds, on_device(weights).requires_grad_(), k=1).detach().cpu())
    prwkit.prw(clouds[0][0], clouds[1][0], on_device(weights[0]), k=1)
np.testing.assert_allclose(*values, rtol=1e-4)
torch.use_deterministic_algorithms(False)

LOG.tf32 = True
near_copies = on_device(X), on_device(X + 1e-3 * Y)
warm_start = prwkit.WarmStart()
values = prwkit.prw_loss(*near_copies, k=1, warm_start=warm_start).cpu()
x, y = (np.sort(cloud.cpu().double() @ warm_start.U.cpu().double(), axis=1) for cloud in near_copies)
np.testing.assert_allclose(values, np.mean((x - y) ** 2, axis=(1, 2)), rtol=1e-4, err_msg="TF32 spoils the value")
