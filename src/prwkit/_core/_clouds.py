"""The optimal transport problem that an inner solver sees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._base._backend import Array, at_least, inner, namespace, read
from .._base._memory import require_dense

_DEFAULT_REG = 0.02
DENSE_ALTERNATIVE = "Use method='auto', or the inner solver 'quantized', which need no n × m matrix."


@dataclass(frozen=True, eq=False)
class ProjectedClouds:
    """Two weighted clouds after projection, to be coupled at least squared Euclidean cost.

    All four arrays share one library, device and dtype. The ascent loop centres each cloud, which changes no plan.

    Attributes
    ----------
    x, y : array, n × k and m × k
        The points, in the data's units.
    a, b : array, n and m
        Positive weights that sum to 1.
    """

    x: Array
    y: Array
    a: Array
    b: Array

    @property
    def xp(self) -> Any:
        """The array API namespace of the arrays."""
        return namespace(self.x)

    @property
    def shape(self) -> tuple[int, int]:
        """(n, m), the shape of a plan."""
        return self.x.shape[0], self.y.shape[0]

    @property
    def k(self) -> int:
        """The dimension of the points."""
        return self.x.shape[1]

    @property
    def _mirrored(self) -> bool:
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
        require_dense(*self.shape, 24, "A dense cost matrix", DENSE_ALTERNATIVE, self.x)
        xp, x, y = self.xp, self.x, self.y
        return at_least(xp.sum(x * x, axis=1)[:, None] + xp.sum(y * y, axis=1) - 2 * (x @ y.T), 0.0)


def _unread_sizes(clouds: ProjectedClouds) -> tuple[Array, Array]:
    xp = clouds.xp
    x = xp.sum(clouds.x * clouds.x, axis=1)
    y = x if clouds.x is clouds.y else xp.sum(clouds.y * clouds.y, axis=1)
    return inner(clouds.a, x) + inner(clouds.b, y), xp.max(x) + xp.max(y)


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
