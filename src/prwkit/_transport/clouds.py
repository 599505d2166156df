"""The optimal transport problem that an inner solver sees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .._utils.backend import Array, at_least, inner, namespace, read
from .._utils.memory import TAKE_A_SAMPLE, blocks, require_dense

_DEFAULT_REG = 0.02
DENSE_ALTERNATIVE = "Use method='auto', or the inner solver 'quantized', which need no n × m matrix."


@dataclass(frozen=True, eq=False)
class ProjectedClouds:
    """Two weighted clouds after projection, to be coupled at least squared Euclidean cost.

    All four arrays share one library, device and dtype. The ascent loop centres each cloud, which changes no plan.

    Attributes
    ----------
    x : array, n × k
        The first cloud, in the data's units.
    y : array, m × k
        The second cloud.
    a : array of length n
        Positive weights of x that sum to 1.
    b : array of length m
        Those of y.
    equal_weights : bool
        True if each cloud's weights are known to be equal, so that a solver of stacks need not look at them.

    Notes
    -----
    A solver that `accepts_stacks` may get x and y with leading axes. Those of a and b then broadcast against them.
    """

    x: Array
    y: Array
    a: Array
    b: Array
    equal_weights: bool = field(default=False, kw_only=True)

    @property
    def xp(self) -> Any:
        """The array API namespace of the arrays."""
        return namespace(self.x)

    @property
    def shape(self) -> tuple[int, int]:
        """(n, m), the shape of a plan."""
        return self.x.shape[-2], self.y.shape[-2]

    @property
    def k(self) -> int:
        """The dimension of the points."""
        return self.x.shape[-1]

    @property
    def _symmetric(self) -> bool:
        """Whether a cloud is coupled with itself, which solvers can do far faster."""
        return self.x is self.y and self.a is self.b

    @cached_property
    def _sizes(self) -> list[float]:
        return read(*_unread_sizes(self))

    @property
    def spread(self) -> float:
        """The summed second moments of the two clouds: the natural unit of cost."""
        return self._sizes[0]

    @property
    def default_reg(self) -> float:
        """A regularisation strength that suits these clouds' units: 0.02 spread / k."""
        return _DEFAULT_REG * self.spread / self.k or 1.0

    def cost_matrix(self) -> Array:
        """The n × m squared distances. Raises MemoryError at once if they cannot fit."""
        require_dense(*self.shape, 24, "A dense cost matrix", TAKE_A_SAMPLE, self.x)
        x_norms = self.xp.sum(self.x * self.x, axis=1)
        y_norms = self.xp.sum(self.y * self.y, axis=1)
        return at_least(x_norms[:, None] + y_norms - 2 * (self.x @ self.y.T), 0.0)


def _unread_sizes(clouds: ProjectedClouds) -> tuple[Array, Array]:
    """`spread` and `reach`, still on the device."""
    xp = clouds.xp
    x_norms = xp.sum(clouds.x * clouds.x, axis=1)
    y_norms = x_norms if clouds.x is clouds.y else xp.sum(clouds.y * clouds.y, axis=1)
    return inner(clouds.a, x_norms) + inner(clouds.b, y_norms), xp.max(x_norms) + xp.max(y_norms)


def read_beside(scalars: Sequence[Array], *clouds: ProjectedClouds) -> list[float]:
    """The scalars as numbers. The sizes of the clouds come along, so that the host waits for a device only once."""
    unread = [each for each in clouds if "_sizes" not in vars(each)]
    numbers = read(*(size for each in unread for size in _unread_sizes(each)), *scalars)
    for place, each in enumerate(unread):
        vars(each)["_sizes"] = numbers[2 * place : 2 * place + 2]
    return numbers[2 * len(unread) :]


def reach(clouds: ProjectedClouds) -> float:
    """The summed squared norms of the farthest point of each cloud."""
    return clouds._sizes[1]


def one_of(stack: ProjectedClouds, place: int) -> ProjectedClouds:
    """One problem of a stack, or one pair of a batch."""
    a, b = (each if each.ndim == 1 else each[place, 0, :] for each in (stack.a, stack.b))
    return ProjectedClouds(stack.x[place, ...], stack.y[place, ...], a, b)


def extended_potentials(x: Array, y: Array, solved: ProjectedClouds, g: Array, p: float = 2) -> tuple[Array, Array]:
    """f and g at all the points x and y, from the g of a solve between some of them."""
    return _c_transform(x, solved.y, g, p), _c_transform(y, solved.x, _c_transform(solved.x, solved.y, g, p), p)


def _c_transform(x: Array, y: Array, g: Array, p: float) -> Array:
    """At each point of x, the least |x − yⱼ|ᵖ − gⱼ."""
    xp = namespace(x)
    lowest = []
    for rows in blocks(x.shape[0], y.shape[0]):
        squares = sum((x[rows, axis][:, None] - y[:, axis]) ** 2 for axis in range(x.shape[1]))
        lowest.append(xp.min(squares ** (p / 2) - g, axis=1))
    return xp.concat(lowest)
