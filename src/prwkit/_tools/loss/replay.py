"""Under torch.utils.checkpoint a call runs again in the backward pass, and must then find the same subspace.

So each call that has a warm start or draws random numbers leaves a record of the state that it began in. A call within
a backward pass looks for the record of its inputs, and runs on a copy of that state.
"""

from __future__ import annotations

import copy
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import torch

from ..._utils.backend import Array
from ..._utils.warnings import warn
from .warm_start import WarmStart

_MOST_RECORDS = 1024  # of calls that still wait for their backward pass
_SAME = 1e-3  # a relative difference of fingerprints, which allows for sums that a GPU takes in any order


@dataclass(eq=False)
class Record:
    key: tuple[Any, ...]
    fingerprint: Array
    state: WarmStart
    seed: Any
    is_done: bool = False  # its backward pass has come
    replayed_in: int | None = None  # the last backward pass that did

    def done(self) -> None:
        self.is_done = True


_records: deque[Record] = deque(maxlen=_MOST_RECORDS)
_lock = threading.Lock()


class Call(NamedTuple):
    state: WarmStart
    seed: Any
    record: Record | None = None


def begin(warm_start: WarmStart | None, seed: Any, inputs: Sequence[Any], k: int) -> Call:
    """The state to advance and the seed to use: the caller's own, or in a recomputation copies of the first run's."""
    if warm_start is None and isinstance(seed, Integral):  # the inputs alone decide the result
        return Call(WarmStart(), seed)
    tensors = [each for each in inputs if torch.is_tensor(each)]
    key = id(warm_start), k, tensors[0].device, *(tuple(each.shape) for each in tensors)
    fingerprint = _fingerprint(tensors)
    backward_pass = torch._C._current_graph_task_id()  # −1 outside one; PyTorch's own checkpoint asks the same way
    with _lock:
        if backward_pass != -1:
            record = _find(key, fingerprint, backward_pass)
            if record is not None:
                record.replayed_in = backward_pass
                return Call(copy.copy(record.state), copy.deepcopy(record.seed), record)
            warn(
                "prw_loss was called in a backward pass, with inputs that no forward call had. If that is the "
                "recomputation of a checkpoint, its gradient may be wrong: do not change the inputs in between."
            )
        else:
            waiting = [each for each in _records if not each.is_done]
            _records.clear()
            _records.extend(waiting)
        state = warm_start or WarmStart()
        seed = np.random.default_rng() if seed is None else seed
        _records.append(Record(key, fingerprint, copy.copy(state), copy.deepcopy(seed)))
        return Call(state, seed, _records[-1])


def _fingerprint(tensors: list[Array]) -> Array:
    """A few entries of each tensor. They stay on the device, unless a recomputation asks for them."""
    entries = []
    for tensor in tensors:
        few = tuple(slice(None, None, 1 + size // 4) for size in tensor.shape)
        entries.append(tensor.detach()[few].flatten().float().nan_to_num(0.0, 0.0, 0.0))
    return torch.cat(entries)


def _find(key: tuple[Any, ...], fingerprint: Array, backward_pass: int) -> Record | None:
    """The record of the nearest inputs. A backward pass goes from the newest call to the oldest."""
    candidates = [each for each in reversed(_records) if each.key == key]
    candidates.sort(key=lambda each: each.replayed_in == backward_pass)
    if not candidates or fingerprint.is_meta:
        return next(iter(candidates), None)
    others = torch.stack([each.fingerprint for each in candidates])
    sizes = others.abs() + fingerprint.abs()
    differences = ((others - fingerprint).abs() / sizes).nan_to_num(0.0).mean(dim=1)
    nearest = int(differences.argmin())
    return candidates[nearest] if differences[nearest] <= _SAME else None
