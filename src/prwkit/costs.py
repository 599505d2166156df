"""The built-in costs, for `prwkit.maximize`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ._transport.clouds import ProjectedClouds
from ._utils.backend import Array, scatter_add, to_host
from ._utils.gradients import value_and_gradients
from ._utils.settings import check_number
from .engine._part_errors import not_the_methods_fault
from .inner.exact._powers import PowerPlan, cost_and_pulls, optimal_plan
from .inner.regularized._whole_plan import WholePlanProblem
from .interfaces import Cost, PlanRegularizer
from .interfaces._registry import resolve

__all__ = ["Autograd", "Partial", "Power", "Regularized"]


class _Transport(Cost):
    """The least Σ πᵢⱼ |xᵢ − yⱼ|ᵖ over the plans π ≥ 0 that move a set mass, and whose marginals are at most a and b."""

    p: float

    relies_on_rows = False

    @abstractmethod
    def _optimal_plan(self, clouds: ProjectedClouds, warm_start: PowerPlan | None) -> PowerPlan: ...

    def evaluate(self, x: Array, y: Array, a: Array, b: Array) -> tuple[float, Array, Array]:
        return self.evaluate_warm(x, y, a, b, None)[:3]

    def evaluate_warm(self, x: Array, y: Array, a: Array, b: Array, warm_start: Any) -> tuple[float, Array, Array, Any]:
        plan = self._optimal_plan(ProjectedClouds(x, y, a, b), warm_start)
        rows, columns, mass = plan.entries
        # By the envelope theorem, the gradient of the minimum is that of the optimal plan's cost.
        with not_the_methods_fault():
            value, pulls = cost_and_pulls(plan.entries.displacements(x, y), mass, self.p)
        return value, scatter_add(rows, pulls, x.shape[0]), -scatter_add(columns, pulls, y.shape[0]), plan

    def plan_from(self, x: Array, y: Array, a: Array, b: Array, warm_start: Any) -> Any:
        from scipy.sparse import coo_array

        plan = warm_start or self._optimal_plan(ProjectedClouds(x, y, a, b), None)
        rows, columns, mass = map(to_host, plan.entries)
        return coo_array((mass, (rows, columns)), shape=(x.shape[0], y.shape[0]))


@dataclass(frozen=True)
class Power(_Transport):
    """`power`: exact transport for the cost |x − y|ᵖ, with p ≥ 1. Its value is the distance Wₚ to the power p.

    `Power()` and the name "power" have p = 1. The default cost of `maximize` is `Power(p=2)`, which is that of `prw`.

    At k = 1 it sorts, so it takes millions of points. Up to k = 10 the simplex solves it in linear memory.
    Beyond, large clouds need an n × m matrix.

    Parameters
    ----------
    p : float
        The power of the distance between two points, at least 1.
    """

    p: float = 1

    def __post_init__(self) -> None:
        _check_power(self.p)

    def _optimal_plan(self, clouds: ProjectedClouds, warm_start: PowerPlan | None) -> PowerPlan:
        return optimal_plan(clouds, self.p, 1.0, warm_start)


@dataclass(frozen=True)
class Partial(_Transport):
    """`partial`: the least cost |x − y|ᵖ of moving only `mass` of the total of 1, so that outliers can stay behind.

    The value is not divided by that mass. It needs an n × m matrix.

    Parameters
    ----------
    mass : float
        The share of the mass to move, above 0 and at most 1.
    p : float
        The power of the distance between two points, at least 1.
    """

    mass: float = 0.9
    p: float = 2

    def __post_init__(self) -> None:
        _check_power(self.p)
        check_number("mass", self.mass)
        if self.mass > 1:
            raise ValueError(f"mass is the share that moves, so it must be at most 1; got {self.mass!r}.")

    def _optimal_plan(self, clouds: ProjectedClouds, warm_start: PowerPlan | None) -> PowerPlan:
        return optimal_plan(clouds, self.p, self.mass, warm_start)


@dataclass(frozen=True)
class Regularized(Cost):
    """`regularized`: the minimum of Σ πᵢⱼ |xᵢ − yⱼ|² + reg · KL(π | a bᵀ) + Ω(π), for any `PlanRegularizer` Ω.

    Each step of its solve is one of Sinkhorn's, on a dense n × m matrix. A solve that does not converge raises.

    Parameters
    ----------
    regularizer : str or PlanRegularizer, optional
        Ω. Without it, the cost is plain entropic transport.
    reg : float, optional
        The strength of the entropy, in the data's squared units. By default it is 0.02 of the summed variances of the
        projected clouds, over k. It then follows U, and the gradient allows for that.

    References
    ----------
    A. Rakotomamonjy, R. Flamary and N. Courty. Generalized conditional gradient: analysis of convergence and
    applications. arXiv:1510.06567, 2015.
    """

    regularizer: PlanRegularizer | str | None = None
    reg: float | None = None

    def __post_init__(self) -> None:
        check_number("reg", self.reg, optional=True)
        if self.regularizer is not None:
            object.__setattr__(self, "regularizer", resolve("plan_regularizers", self.regularizer, "regularizer"))

    def evaluate(self, x: Array, y: Array, a: Array, b: Array) -> tuple[float, Array, Array]:
        return self.evaluate_warm(x, y, a, b, None)[:3]

    def evaluate_warm(self, x: Array, y: Array, a: Array, b: Array, warm_start: Any) -> tuple[float, Array, Array, Any]:
        return WholePlanProblem(x, y, a, b, self.regularizer, self.reg).value_and_gradients(warm_start)

    def plan_from(self, x: Array, y: Array, a: Array, b: Array, warm_start: Any) -> Any:
        return WholePlanProblem(x, y, a, b, self.regularizer, self.reg).plan(warm_start)


@dataclass(frozen=True)
class Autograd(Cost):
    """A cost from a PyTorch function of x, y, a and b. Autograd gives the gradient, whatever library holds the data.

    The function gets tensors in float64, or in float32 if it refuses those, as a float32 module does.

    Parameters
    ----------
    function : callable
        It takes the tensors x, y, a and b, and returns a scalar tensor.

    Examples
    --------
    >>> import prwkit
    >>> means = prwkit.costs.Autograd(lambda x, y, a, b: (a @ x - b @ y).norm())
    >>> round(prwkit.maximize([[0, 0]], [[3, 4]], k=1, cost=means).value, 6)
    5.0
    """

    function: Callable[[Array, Array, Array, Array], Array]

    def evaluate(self, x: Array, y: Array, a: Array, b: Array) -> tuple[float, Array, Array]:
        value, grad_x, grad_y = value_and_gradients(self.function, (x, y, a, b), 2)
        return value, grad_x, grad_y


def _check_power(p: float) -> None:
    check_number("p", p)
    if p < 1:
        raise ValueError(f"p must be at least 1; got {p!r}.")
