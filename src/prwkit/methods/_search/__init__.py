"""`Search`, the default method. Read it in this order:

- `_race`: the way of a search, from the first start to the candidates;
- `_starts`: which starts to try, and how many;
- `_stages`: which objective each stage climbs;
- `_survivors`: who goes on.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast

from ..._core._interfaces import AscentRule, Initializer, InnerOTSolver, Retraction
from ..._core._method import Candidate, Method
from ..._core._problem import Problem
from ..._core._registry import resolve
from ..._core._run import Run
from ...ascent import LBFGS
from ...retractions import Polar
from .._solver import Solver
from ._race import Parts, race


@dataclass(frozen=True)
class Search(Method):
    """The default method: several starts race through stages of falling smoothing. `method="auto"` is `Search()`.

    Each part is an instance or a name from `available`, and runs in every stage.

    Parameters
    ----------
    inner : str or InnerOTSolver, optional
        It is annealed if it can be. By default each stage takes the cheapest built-in solver that resolves it.
    ascent : str or AscentRule
    retraction : str or Retraction
    initializers : sequence of str or Initializer, optional
        They are asked in turn, and each gets at least one start. By default the choice follows the data.

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(100, 10)
    >>> search = prwkit.Search(retraction="cayley", initializers=["gaussian", "random"])
    >>> prwkit.prw(X, Y, k=2, method=search).converged
    True
    """

    inner: InnerOTSolver | str | None = None
    ascent: AscentRule | str = LBFGS()
    retraction: Retraction | str = Polar()
    initializers: Sequence[Initializer | str] | None = None

    def __post_init__(self) -> None:
        for field, kind in (("inner", "inner_solvers"), ("ascent", "ascent_rules"), ("retraction", "retractions")):
            if field != "inner" or self.inner is not None:
                object.__setattr__(self, field, resolve(kind, getattr(self, field), field))
        if (given := self.initializers) is not None:
            listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            if not listed:
                raise ValueError("initializers is empty. Give at least one, or None for the default.")
            object.__setattr__(self, "initializers", tuple(resolve("initializers", x, "initializers") for x in listed))

    def search(self, problem: Problem, k: int, run: Run) -> list[Candidate]:
        parts = Parts(
            Solver(ascent=self.ascent, retraction=self.retraction),
            cast(InnerOTSolver | None, self.inner),
            cast(tuple[Initializer, ...], self.initializers or ()),
        )
        return race(problem, k, run, parts)
