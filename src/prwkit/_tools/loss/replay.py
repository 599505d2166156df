"""Under torch.utils.checkpoint a call runs again in the backward pass, and must then find the same subspace.

So each call that has a warm start or draws random numbers leaves a record of the state that it began in. A call within
a backward pass looks for the record of its inputs, and runs on a copy of that state. The graph then keeps that record,
for any further backward pass.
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
from ..._utils.forks import delay_forks
from ...methods._warm_start import WarmStart

_MOST_RECORDS = 1024  # of calls that still wait for their backward pass
_SAME = 1e-3  # a relative difference of fingerprints, which allows for sums that a GPU takes in any order


@dataclass(eq=False)
class Record:
    key: tuple[Any, ...]
    fingerprint: Array
    state: WarmStart
    seed: Any
    number: int  # that of the next node which autograd made
    is_done: bool = False  # its backward pass has come
    replayed_in: int | None = None  # the last backward pass that did

    def done(self) -> None:
        self.is_done = True


_records: deque[Record] = deque(maxlen=_MOST_RECORDS)
_lock = threading.Lock()
delay_forks(_lock)


class Call(NamedTuple):
    state: WarmStart
    seed: Any
    record: Record | None = None


def begin(warm_start: WarmStart | None, seed: Any, inputs: Sequence[Any], k: int, needs_gradient: bool) -> Call:
    """The state to advance and the seed to use: the caller's own, or in a recomputation copies of the first run's."""
    if warm_start is None and isinstance(seed, Integral):  # the inputs alone decide the result
        return Call(WarmStart(), seed)
    tensors = [each for each in inputs if torch.is_tensor(each)]
    key = id(warm_start), k, tensors[0].device, *(tuple(each.shape) for each in tensors)
    fingerprint = _fingerprint(tensors)
    backward_pass = torch._C._current_graph_task_id()  # −1 outside one; PyTorch's own checkpoint asks the same way
    with _lock:
        if backward_pass != -1:
            record = _recomputed(key, fingerprint, backward_pass)
            if record is not None:
                record.replayed_in = backward_pass
                return Call(copy.copy(record.state), copy.deepcopy(record.seed), record)
            if needs_gradient:
                raise RuntimeError(
                    "prw_loss was called in a backward pass, with inputs that no waiting forward call had. If a "
                    "checkpoint is being recomputed, its gradient would be wrong. Do not change its inputs between the "
                    "passes, or call prw_loss outside the checkpoint."
                )
        else:
            waiting = [each for each in _records if not each.is_done]
            _records.clear()
            _records.extend(waiting)
        state = warm_start or WarmStart()
        seed = np.random.default_rng() if seed is None else seed
        number = torch.autograd._get_sequence_nr()
        _records.append(Record(key, fingerprint, copy.copy(state), copy.deepcopy(seed), number))
        return Call(state, seed, _records[-1])


def _fingerprint(tensors: list[Array]) -> Array:
    """A few entries of each tensor. They stay on the device, unless a recomputation asks for them."""
    entries = []
    for tensor in tensors:
        few = tuple(slice(None, None, 1 + size // 4) for size in tensor.shape)
        entries.append(tensor.detach()[few].flatten().float().nan_to_num(0.0, 0.0, 0.0))
    return torch.cat(entries)


def _recomputed(key: tuple[Any, ...], fingerprint: Array, backward_pass: int) -> Record | None:
    """The record of the call that this one repeats. Among calls with equal inputs, their order decides."""
    node = torch._C._current_autograd_node()
    kept = [] if node is None else node.metadata.setdefault("prwkit", [])
    waiting = list(reversed(_records))  # a backward pass goes from the newest call to the oldest
    if isinstance(node, torch.autograd.function.BackwardCFunction):
        # A reentrant checkpoint is one node, which was made just before its calls.
        waiting = [each for each in _records if each.number > node._sequence_nr()] or waiting
    waiting.sort(key=lambda each: each.replayed_in == backward_pass)
    again = [each for each in kept if each.replayed_in != backward_pass]
    record = _nearest(again, key, fingerprint) or _nearest(waiting, key, fingerprint)
    if record is not None and record not in kept:
        kept.append(record)
    return record


def _nearest(records: list[Record], key: tuple[Any, ...], fingerprint: Array) -> Record | None:
    candidates = [each for each in records if each.key == key]
    if not candidates or fingerprint.is_meta:
        return next(iter(candidates), None)
    others = torch.stack([each.fingerprint for each in candidates])
    sizes = others.abs() + fingerprint.abs()
    differences = ((others - fingerprint).abs() / sizes).nan_to_num(0.0).mean(dim=1)
    nearest = int(differences.argmin())
    return candidates[nearest] if differences[nearest] <= _SAME else None
