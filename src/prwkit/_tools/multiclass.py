"""The subspace in which several classes differ most. With the classes' shares p, it maximises

    F(U) = Σ pᵢ pⱼ W₂²(U# μᵢ, U# μⱼ) / Σ pᵢ pⱼ,    over the pairs i < j.

For two classes that is the squared PRW distance. The gradient is 2 V U as ever, with V the same weighted mean of the
pairs' own. The objective and its search are prwkit's own:

    find the subspaces of some pairs of classes by `prw`, and blend them into one more start
    rank the starts by F on a sample, and climb the best few there
    climb the best on all the points

The pairs of classes grow with the square of their number, so past a limit each step sees only a sample of them.
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .._distances.bracket.referee import cost_at
from .._distances.prw import prw
from .._distances.support import GAPS, Support
from .._utils.backend import Array, cast, namespace, widest_float
from .._utils.limits import DENSE_PAIRS
from .._utils.linalg import svd
from .._utils.modes import eager
from .._utils.spectral import descending_eigh, fix_signs
from .._utils.validation import check_measures
from .._utils.warnings import mute_unconverged, warn_unconverged
from ..ascent import LBFGS
from ..engine import Function, FunctionValue, Multistart, Run, TransportFunction
from ..engine._reductions import importance_sample
from ..inner.exact._dispatch import exact_solver
from ..interfaces import Candidate
from ..methods._columns import Columns
from ..methods._few_features import ColumnChooser, row_sizes
from ..methods._named import parts_of, resolve_method
from ..methods.search._parts import Parts
from ..stiefel import orthonormalize
from ..stopping import GradientNorm, Stagnation

_SAMPLE_PAIRS = 2_000_000  # pairs of points in one evaluation of F, while there are several starts
_FINAL_PAIRS = 2 * DENSE_PAIRS  # and for the last
_SORT_COST = 20  # pairs of points that a point counts for on a line
_FEWEST_POINTS = 50  # of each class in a sample
_SEARCHED = 10  # pairs of classes, at most, whose own subspaces are the starts
_CLIMBED = 120  # pairs of classes, at most, that the climbs see: all those of 16 classes
_EVALUATED = 1225  # and that the value comes from: all those of 50 classes
_SURVIVORS = 3  # starts
_CONVERGES = GradientNorm(5e-3) | Stagnation(5e-4, 2)
_MOST_STEPS = 100


class Separation(NamedTuple):
    U: Array
    value: float
    exact: bool


class _Pair(NamedTuple):
    first: Array
    second: Array
    weight: float

    def support(self) -> Support:
        return Support(check_measures(self.first, self.second), GAPS[0])


@eager
def separate(classes: list[Array], k: int, options: dict[str, Any], rng: np.random.Generator) -> Separation:
    """`options` are those of `prw`. The parts of their method climb F too, and `max_features` binds the result."""
    parts = parts_of(resolve_method(options["method"]), "the search over three or more classes").seeded(rng)
    starts = _starts(_some_pairs(classes, _SEARCHED, rng), k, options, rng)
    pairs = _some_pairs(classes, _CLIMBED, rng)
    rough, fine, with_far_rows = _functions(pairs, k, parts, rng)

    count = options.get("max_features")
    if count is None or count >= classes[0].shape[1]:
        search = _climb(rough, fine, starts, parts)
        U = search.best.U
        for support in with_far_rows:
            tilted = support.layout.kept_apart(support.problem, U)
            U = U if tilted is None else tilted
    else:
        chosen = _choose_columns(rough, starts, count, parts)
        columns = Columns(rough.terms[0].problem, chosen)
        search = _climb(rough.on_columns(chosen), fine.on_columns(chosen), list(map(columns.restrict, starts)), parts)
        U = columns.lift(search.best.U)

    if not parts.verdict(search.best.stop).converged:
        warn_unconverged(f"The search for the subspace did not converge: {search.best.stop.message}.")
    _, rotation = descending_eigh(search.best.best.moment)
    U = fix_signs(U @ rotation)

    pairs = _some_pairs(classes, _EVALUATED, rng)
    costs = [cost_at(pair.support().problem, U) for pair in pairs]
    value = sum(pair.weight * cost for pair, (cost, _) in zip(pairs, costs, strict=True))
    has_all_pairs = math.comb(len(classes), 2) <= _EVALUATED
    return Separation(U, value, exact=has_all_pairs and all(is_exact for _, is_exact in costs))


def _some_pairs(classes: list[Array], most: int, rng: np.random.Generator) -> list[_Pair]:
    """All pairs of classes with their weights, or if there are too many, `most` that are drawn by those weights."""
    shares = np.array([cloud.shape[0] for cloud in classes], dtype=float)
    shares /= shares.sum()
    if math.comb(len(classes), 2) <= most:
        weights = {(i, j): shares[i] * shares[j] for i, j in itertools.combinations(range(len(classes)), 2)}
    else:
        # The first classes are evenly spaced, to follow their weights closely. Each one's partner is drawn at random.
        chances = shares * (1 - shares)
        firsts = np.searchsorted(np.cumsum(chances) / chances.sum(), (np.arange(most) + rng.random()) / most)
        weights = {}
        for first in np.minimum(firsts, len(classes) - 1).tolist():
            others = np.where(np.arange(len(classes)) == first, 0, shares)
            pair = first, int(rng.choice(len(classes), p=others / others.sum()))
            weights[pair] = weights.get(pair, 0) + 1
    total = sum(weights.values())
    return [_Pair(classes[i], classes[j], float(weight / total)) for (i, j), weight in weights.items()]


def _starts(pairs: list[_Pair], k: int, options: dict[str, Any], rng: np.random.Generator) -> list[Array]:
    """First the blend: the directions that carry most of the cost of all the pairs that were searched."""
    with mute_unconverged():  # these are only starts
        results = [prw(pair.first, pair.second, k=k, seed=rng, **options) for pair in pairs]
    subspaces = [cast(result.U, widest_float(result.U)) for result in results]
    scaled = [U * result._direction_costs**0.5 for U, result in zip(subspaces, results, strict=True)]
    blend = svd(namespace(scaled[0]).concat(scaled, axis=1), full_matrices=False)[0][:, :k]
    return [orthonormalize(U) for U in (blend, *subspaces)]


def _functions(
    pairs: list[_Pair], k: int, parts: Parts, rng: np.random.Generator
) -> tuple[_MeanCost, _MeanCost, list[Support]]:
    """F on a small and on a large sample, and the pairs that share far rows, which both leave out."""

    def sample_size(pairs_of_points: int) -> int:
        budget = pairs_of_points // len(pairs)
        return max(budget // _SORT_COST if k == 1 else math.isqrt(min(budget, DENSE_PAIRS)), _FEWEST_POINTS)

    inner = parts.inner or exact_solver(k)
    rough = []
    fine = []
    with_far_rows = []
    for pair in pairs:
        support = pair.support()
        rough.append(TransportFunction(importance_sample(support.problem, sample_size(_SAMPLE_PAIRS), rng), inner))
        fine.append(TransportFunction(importance_sample(support.problem, sample_size(_FINAL_PAIRS), rng), inner))
        if support.has_far_rows:
            with_far_rows.append(support)
    weights = [pair.weight for pair in pairs]
    return _MeanCost(rough, weights), _MeanCost(fine, weights), with_far_rows


def _climb(rough: _MeanCost, fine: _MeanCost | None, starts: list[Array], parts: Parts) -> Multistart:
    search = Multistart()
    search.climb(parts.stage(rough, LBFGS(), steps=0), starts)
    search.climb(parts.stage(rough, LBFGS(), converges=_CONVERGES, steps=_MOST_STEPS, survivors=_SURVIVORS))
    if fine is not None:
        search.climb(parts.stage(fine, LBFGS(), converges=_CONVERGES, steps=_MOST_STEPS, is_last=True, survivors=1))
    return search


def _choose_columns(function: _MeanCost, starts: list[Array], count: int, parts: Parts) -> np.ndarray:
    def solve_on(chosen: np.ndarray) -> Candidate:
        columns = Columns(function.terms[0].problem, chosen)
        best = _climb(function.on_columns(chosen), None, list(map(columns.restrict, starts)), parts).best
        return Candidate(columns.lift(best.U), best.stop)

    chooser = ColumnChooser(function, solve_on, count, Run.new())
    chooser.pursue(sum(row_sizes(U) for U in starts))  # type: ignore[arg-type]
    return chooser.best.columns


class _MeanCost(Function):
    """F, as a weighted sum of the pairs' costs."""

    def __init__(self, terms: list[TransportFunction], weights: list[float]) -> None:
        self.terms = terms
        self._weights = weights

    def on_columns(self, chosen: np.ndarray) -> _MeanCost:
        terms = [TransportFunction(Columns(term.problem, chosen).problem, term.inner) for term in self.terms]
        return _MeanCost(terms, self._weights)

    def evaluate(self, U: Array, warm_start: Any = None, tol: float | None = None) -> FunctionValue:
        value = scale = 0.0
        gradient = 0 * U
        warm_starts = []
        for term, weight, own in zip(self.terms, self._weights, warm_start or itertools.repeat(None), strict=False):
            found = term.evaluate(U, own, tol)
            assert found.coupling is not None
            value = value + weight * found.value
            gradient = gradient + weight * found.gradient
            scale += weight * found.coupling.clouds.spread
            warm_starts.append(found.coupling.warm_start)
        return FunctionValue(value, gradient, warm_starts, scale=scale)

    @property
    def max_cost(self) -> float:
        return max(term.max_cost for term in self.terms)

    @property
    def default_step(self) -> float:
        return 1 / sum(weight / term.default_step for term, weight in zip(self.terms, self._weights, strict=True))
