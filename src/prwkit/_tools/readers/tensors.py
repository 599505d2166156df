"""Tensors in safetensors and in PyTorch's own format."""

from __future__ import annotations

import json
import math
import os
import re
from typing import Any

import numpy as np

from ..._utils.backend import to_host
from .binary import File, rare_library, reading
from .columns import Unreadable
from .limits import Refusal, require_room

# Older versions let a file run code despite weights_only=True: CVE-2025-32434 up to 2.5.1, CVE-2026-24747 up to 2.9.1.
_FIRST_SAFE_TORCH = (2, 10)
_NUMPY_TYPES = re.compile(r"BOOL|[IU]\d+|F(16|32|64)")  # as safetensors names them


def read_safetensors(file: File, wanted: str | None) -> dict[str, Any]:
    safetensors = rare_library("safetensors", file.name, f"safetensors.numpy.load_file({file.name!r})[NAME]")
    with reading(file.name, "not a safetensors file."), safetensors.safe_open(file.path, framework="numpy") as opened:
        arrays: dict[str, Any] = dict.fromkeys(opened.keys())
        size = 0
        for name in (name for name in arrays if wanted in (None, name)):
            about = opened.get_slice(name)
            size += 4 * math.prod(about.get_shape())
            require_room(file.name, size)
            if about.get_dtype() == "BF16":
                arrays[name] = _bfloat16(file.path, name)
            elif _NUMPY_TYPES.fullmatch(about.get_dtype()):
                arrays[name] = opened.get_tensor(name)
            else:
                arrays[name] = Unreadable(f"numbers of the type {about.get_dtype()}")
    return arrays


def _bfloat16(path: str, name: str) -> np.ndarray:
    """NumPy lacks this type, which is the upper half of a float32. The file's header says where the bytes are."""
    with open(path, "rb") as file:
        header_size = int.from_bytes(file.read(8), "little")
        entry = json.loads(file.read(header_size))[name]
        file.seek(entry["data_offsets"][0], os.SEEK_CUR)
        halves = np.fromfile(file, "<u2", math.prod(entry["shape"]))
    return (halves.astype(np.uint32) << 16).view(np.float32).reshape(entry["shape"])


def read_torch(file: File, wanted: str | None) -> dict[str, Any]:
    conversion = f"torch.load({file.name!r}).numpy()"
    torch = rare_library("torch", file.name, conversion)
    version = tuple(map(int, re.findall(r"\d+", torch.__version__)[:2]))
    if version < _FIRST_SAFE_TORCH:
        raise Refusal(
            f"{file.name} is not opened, since PyTorch {torch.__version__} lets such a file run code. Upgrade to "
            f"torch 2.10 or later; or, if you trust the file, run numpy.save('x.npy', {conversion})."
        )
    require_room(file.name, os.path.getsize(file.path))
    with reading(file.name, "holds pickled objects, which are never opened. Save it again as an array of numbers."):
        found = torch.load(file.path, map_location="cpu", weights_only=True)
    named = found if isinstance(found, dict) else {"": found}
    tensors = {str(name): each for name, each in named.items() if torch.is_tensor(each)}
    return {name: _as_array(file, each) if wanted in (None, name) else None for name, each in tensors.items()}


def _as_array(file: File, tensor: Any) -> np.ndarray | Unreadable:
    require_room(file.name, tensor.element_size() * tensor.numel())
    try:
        tensor = tensor.dequantize() if tensor.is_quantized else tensor.to_dense()
        is_float8 = tensor.is_floating_point() and tensor.element_size() == 1
        return to_host(tensor.float() if is_float8 else tensor)
    except (RuntimeError, TypeError):
        return Unreadable(f"a tensor of {tensor.dtype} that has no plain values")
