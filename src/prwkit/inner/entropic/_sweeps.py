from __future__ import annotations

from dataclasses import dataclass, field

from ..._transport.clouds import DENSE_ALTERNATIVE, ProjectedClouds
from ..._transport.scaling import scale_kernel
from ..._utils.backend import Array, at_least, dot
from ..._utils.memory import require_dense
from ...interfaces import DenseCoupling
from .._smoothed import SmoothedSolver
from ._kernels import kernel_around
from ._sinkhorn import ScaledCoupling, Solution


@dataclass(frozen=True, kw_only=True)
class Sweeps(SmoothedSolver):
    """`sweeps`: plain Sinkhorn sweeps that carry both potentials, as RBCD, iRBBS and ReALM use them.

    The plan is Kᵢⱼ exp((fᵢ + gⱼ − Cᵢⱼ) / reg), and the warm start is the pair (f, g), from zero. There is always at
    least one sweep. An unfinished solve gives no warning, so pair this with the criterion `stationary`.

    Parameters
    ----------
    reg : float, optional
        The strength of the entropy, in the data's squared units. By default it is derived from the data.
    max_iter : int
        The most sweeps for one solve.
    rows_first : bool
        Whether a sweep fits the rows and then the columns, or the other way round.
    log_reference : array, n × m, optional
        log K. The objective is then the cost plus reg · KL(π | K). Without it K is all ones.
    """

    max_iter: int = 20_000
    rows_first: bool = True
    log_reference: Array | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        settings = f"reg={self.reg!r}, max_iter={self.max_iter}, rows_first={self.rows_first}"
        if self.log_reference is not None:
            settings += f", log_reference=<of squared norm {dot(self.log_reference, self.log_reference)!r}>"
        return f"{type(self).__name__}({settings})"

    def solve(
        self, clouds: ProjectedClouds, warm_start: tuple[Array, Array] | None = None, tol: float = 1e-6
    ) -> DenseCoupling:
        require_dense(*clouds.shape, 48, "The inner solver 'sweeps'", DENSE_ALTERNATIVE, clouds.x)
        xp = clouds.xp
        a, b = clouds.a, clouds.b
        reg = self._reg(clouds)
        tol = self._tol(clouds, tol)
        reference = self.log_reference
        if reference is not None and tuple(reference.shape) != clouds.shape:
            raise ValueError(f"log_reference must be n × m, here {clouds.shape}; it is {reference.shape}.")

        f, g = warm_start or (xp.zeros_like(a), xp.zeros_like(b))
        if self.rows_first:
            kernel, scaling, f, g = _sweep(clouds, reg, g, reference, tol, self.max_iter)
            u, v = scaling.u, scaling.v
        else:
            swapped = ProjectedClouds(clouds.y, clouds.x, b, a)
            reference = None if reference is None else reference.T
            kernel, scaling, g, f = _sweep(swapped, reg, f, reference, tol, self.max_iter)
            kernel, u, v = kernel.T, scaling.v, scaling.u

        # A constant can pass from f to g without changing the plan. The authors give both one mean.
        level = (xp.sum(a * f) - xp.sum(b * g)) / 2
        f = f - level
        g = g + level
        if self.log_reference is None:  # the entropy is taken relative to a bᵀ, as by the other solvers
            objective = dot(a, f - reg * xp.log(a)) + dot(b, g - reg * xp.log(b))
        else:
            objective = dot(a, f) + dot(b, g)
        coupling = ScaledCoupling(clouds, kernel, u, v, objective, warm_start=(f, g))
        coupling.iterations = scaling.iterations
        coupling.marginal_error = scaling.error
        return coupling


def _sweep(
    clouds: ProjectedClouds, reg: float, g: Array, reference: Array | None, tol: float, max_iter: int
) -> Solution:
    """Fit the rows, and then the columns, until the error in the rows is at most `tol`.

    After the first half sweep, that is `scale_kernel` with rows and columns exchanged.
    """
    sweeps = 0
    while True:  # the scalings are absorbed into a new kernel whenever they grow large
        kernel = kernel_around(clouds, reg, g, tol, settled=False, log_reference=reference)
        u = clouds.a / (kernel.apply(clouds.xp.exp(at_least(kernel.column_peak, -2 * kernel.log_limit))))
        found = scale_kernel(
            kernel.apply_transpose,
            kernel.apply,
            clouds.b,
            clouds.a,
            u,
            tol=tol,
            max_iter=max_iter - sweeps - 1,
            log_limit=kernel.log_limit,
            relax=False,
            checks_always=True,
            min_iter=0,  # the first sweep is done
        )
        sweeps += found.iterations + 1
        f, g = kernel.potentials(found.v, found.u)
        if not found.overflowed or sweeps >= max_iter:
            return Solution(kernel.matrix, found._replace(u=found.v, v=found.u, iterations=sweeps), f, g)
