"""The one function of cupyx that prwkit calls."""

from contextlib import contextmanager

import cupy


@contextmanager
def errstate(*, linalg):
    before = cupy.linalg._state.__dict__.get("errors", "ignore")
    cupy.linalg._state.errors = linalg
    try:
        yield
    finally:
        cupy.linalg._state.errors = before
