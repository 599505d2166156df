"""A CPU tensor that says it is on a GPU. Importing this patches PyTorch, so only a child process may.

It refuses to mix with host arrays, logs waits and threads, and can round the inputs of a product to TF32.
"""

import threading
import types

import numpy as np
import torch
from torch.utils._pytree import tree_flatten, tree_map

LOG = types.SimpleNamespace(tf32=False, reads=0, uploads=0, threads=set())
READS = {"item", "tolist", "__bool__", "__float__", "__int__", "__index__", "nonzero", "cpu"}
MAY_MIX = {"__getitem__", "__get__", "__set__", "backward", "grad"}


def is_device(value):
    return isinstance(value, str | torch.device) and torch.device(value).type == "cuda"


def wrap(value):
    if not isinstance(value, torch.Tensor) or isinstance(value, OnDevice):
        return value
    with torch._C.DisableTorchFunctionSubclass():
        return value.as_subclass(OnDevice)


def to_tf32(tensor):
    return ((tensor.detach().contiguous().view(torch.int32) + 0x1000) & ~0x1FFF).view(torch.float32)


class OnDevice(torch.Tensor):
    device = property(lambda self: torch.device("cuda", 0))
    is_cuda = True

    @classmethod
    def __torch_function__(cls, function, _, arguments=(), options=None):
        options = {
            key: "cpu" if key == "device" and is_device(value) else value for key, value in (options or {}).items()
        }
        name = getattr(function, "__name__", "")
        LOG.threads.add(threading.current_thread().name)
        LOG.reads += name in READS
        with torch._C.DisableTorchFunctionSubclass():
            if name in ("numpy", "__array__", "__dlpack__"):
                raise TypeError("a tensor on the device cannot become a NumPy array")
            if name == "cumsum" and arguments[0].is_floating_point() and torch.are_deterministic_algorithms_enabled():
                raise RuntimeError("cumsum has no deterministic implementation on CUDA")
            if name == "cpu":
                return arguments[0].as_subclass(torch.Tensor).clone()
            if name == "to":
                arguments = tuple("cpu" if is_device(each) else each for each in arguments)
            if name not in MAY_MIX and torch._C._current_graph_task_id() == -1:
                for each in tree_flatten((arguments, options))[0]:
                    if (type(each) is torch.Tensor and each.ndim) or isinstance(each, np.ndarray):
                        raise RuntimeError(f"host and device are mixed in {name}")
            if LOG.tf32 and name in ("matmul", "__matmul__") and arguments[0].dtype == torch.float32:
                arguments = tuple(map(to_tf32, arguments))
            output = function(*arguments, **options)
        if isinstance(output, torch.Size):
            return output
        if isinstance(output, tuple) and type(output) is not tuple:
            return type(output)([wrap(each) for each in output])
        return tree_map(wrap, output)


def patch_factory(name):
    real = getattr(torch, name)

    def make(*arguments, **options):
        if not is_device(options.get("device")):
            return real(*arguments, **options)
        output = real(*arguments, **options | {"device": "cpu"})
        if name in ("asarray", "as_tensor", "tensor") and not isinstance(arguments[0], OnDevice):
            LOG.uploads += 1
            output = output.clone()
        return wrap(output)

    setattr(torch, name, make)


for factory in ("empty", "zeros", "ones", "full", "arange", "eye", "asarray", "as_tensor", "tensor"):
    patch_factory(factory)
torch.cuda.mem_get_info = lambda *_: (2**33, 2**33)


def on_device(values):
    return wrap(torch.as_tensor(np.array(values)).float())
