"""The whole suite for a part: its plain check, and the invariants of its kind."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..interfaces._registry import KINDS, available, resolve
from ._ascent import check_ascent_rule, check_stopping_criterion
from ._backends import Backend
from ._inner import check_inner_solver
from ._objective import check_cost, check_penalty
from ._plan_regularizer import check_plan_regularizer
from ._regularizer import check_regularizer
from ._retraction import check_retraction
from ._search import check_initializer, check_method

PLAIN_CHECKS: dict[str, Callable[..., None]] = {
    "retractions": check_retraction,
    "inner_solvers": check_inner_solver,
    "ascent_rules": check_ascent_rule,
    "stopping_criteria": check_stopping_criterion,
    "regularizers": check_regularizer,
    "initializers": check_initializer,
    "methods": check_method,
    "costs": check_cost,
    "penalties": check_penalty,
    "plan_regularizers": check_plan_regularizer,
}


def parametrize_with_checks(parts: Iterable[Any], **options: Any) -> Any:
    """A decorator for pytest, which makes a test of each check of each part.

    A part gets the plain check of its interface, and that interface's invariants on data that Hypothesis draws. The
    draws are seeded, and their number is that of the Hypothesis profile in use.

    Parameters
    ----------
    parts : list of Part or str
        Instances, or registered names. A name that several interfaces have stands for all those parts.
    **options
        For the plain check, such as `rtol`, or `shape` for a regularizer of the whole plan.

    Returns
    -------
    pytest.MarkDecorator
        For a test with the arguments `part` and `check`, whose body is `check(part, backend)`.

    Raises
    ------
    TypeError
        If a part derives from no interface.
    ValueError
        If no part has such a name.

    Examples
    --------
    >>> import prwkit
    >>> @prwkit.testing.parametrize_with_checks(["cayley", prwkit.ascent.Fixed()])
    ... def test_conforms(part, check, backend):
    ...     check(part, backend)
    """
    import pytest

    from ._invariants import INVARIANTS

    if isinstance(parts, str) or not isinstance(parts, Iterable):
        raise TypeError(f"parts must be a list of parts or names; got {parts!r}. Put it in brackets.")
    cases = []
    for given in parts:
        label = given if isinstance(given, str) else type(given).__name__
        for kind in _kinds_of(given):
            part = resolve(kind, given, "parts")
            for function in (PLAIN_CHECKS[kind], *INVARIANTS[kind]):
                cases.append(pytest.param(part, Check(function, options), id=f"{label}-{function.__name__}"))
    return pytest.mark.parametrize(("part", "check"), cases)


@dataclass(frozen=True)
class Check:
    function: Callable[..., None]
    options: dict[str, Any]

    def __call__(self, part: Any, backend: Backend = Backend("numpy")) -> None:
        self.function(part, like=backend([0.0]), **self.options)


def _kinds_of(part: Any) -> list[str]:
    if isinstance(part, str):
        kinds = [kind for kind in KINDS if part in available(kind)]
        if not kinds:
            raise ValueError(f"parts has the name {part!r}, which no part has. `prwkit plugins` lists the names.")
        return kinds
    kinds = [kind for kind, interface in KINDS.items() if isinstance(part, interface)]
    if not kinds:
        remedy = f" Call it: {part.__name__}()." if isinstance(part, type) else ""
        raise TypeError(f"parts must hold instances of prwkit's interfaces, or names; got {part!r}.{remedy}")
    return kinds
