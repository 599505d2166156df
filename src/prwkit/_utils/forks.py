"""Forks beside threads that solve.

A child has only the thread that forked, so it would wait for ever for a lock that another thread held. And OpenBLAS can
hang the parent, if it forks while another thread is within a product. So a fork waits for those threads to pause.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

_PATIENCE = 5.0  # seconds. A thread that takes longer to pause is most likely waiting, in a callback or for workers


class _Gate:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.solving: set[int] = set()  # the threads within a call of prwkit, but for those that pause
        self.n_forks = 0

    def close(self) -> None:
        self.changed.acquire()
        self.n_forks += 1
        self.changed.wait_for(lambda: self.solving <= {threading.get_ident()}, _PATIENCE)

    def open(self) -> None:
        self.n_forks -= 1
        self.changed.notify_all()
        self.changed.release()

    def pause(self) -> None:
        with self.changed:
            own = self.solving & {threading.get_ident()}
            self.solving -= own
            self.changed.notify_all()
            self.changed.wait_for(lambda: not self.n_forks)
            self.solving |= own


_gate = _Gate()
at_fork: Callable[..., None] = getattr(os, "register_at_fork", lambda **_: None)  # Windows cannot fork


@contextmanager
def solving() -> Iterator[None]:
    """Around a call of prwkit, which then calls `let_forks_pass` now and then."""
    own = {threading.get_ident()} - _gate.solving  # empty for a call within a call
    try:
        _gate.solving.update(own)
        let_forks_pass()
        yield
    finally:
        _gate.solving.difference_update(own)
        let_forks_pass()


def let_forks_pass() -> None:
    if _gate.n_forks:
        _gate.pause()


def delay_forks(lock: Any) -> None:
    """Have a fork wait until no other thread holds the lock, for work that a child could not take up half done."""
    at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


def _renew_cached_properties() -> None:
    """In Python 3.11, each has one lock for all instances."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("prwkit")]
    classes = {each for module in modules if module for each in vars(module).values() if isinstance(each, type)}
    for member in (member for cls in classes for member in vars(cls).values()):
        if isinstance(member, cached_property):
            vars(member)["lock"] = threading.RLock()


at_fork(before=_gate.close, after_in_parent=_gate.open, after_in_child=lambda: _Gate.__init__(_gate))
if sys.version_info < (3, 12):
    at_fork(after_in_child=_renew_cached_properties)
