"""An inner solver of one's own

What does it take to put a new transport solver under the search? Here is Sinkhorn's algorithm in the log domain.
It returns the plan, the minimum that it found, and a warm start for the next step. Deriving from `SmoothedSolver` gives
it a `reg` that the search lowers from stage to stage.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import prwkit


class LogSinkhorn(prwkit.inner.SmoothedSolver):
    def solve(self, clouds, warm_start=None, tol=1e-6):
        a, b = clouds.a, clouds.b
        reg = self.reg or clouds.default_reg
        cost = np.sum((clouds.x[:, None] - clouds.y) ** 2, axis=2)
        g = np.zeros(len(b)) if warm_start is None else warm_start
        iterations = 0
        error = np.inf
        while error > tol and iterations < self.max_iter:
            f = -reg * np.logaddexp.reduce((g - cost) / reg + np.log(b), axis=1)
            g = -reg * np.logaddexp.reduce((f[:, None] - cost) / reg + np.log(a)[:, None], axis=0)
            plan = np.outer(a, b) * np.exp((f[:, None] + g - cost) / reg)
            error = np.abs(plan.sum(axis=1) - a).sum()
            iterations += 1

        coupling = prwkit.DenseCoupling(clouds, plan, objective=float(a @ f + b @ g), warm_start=g)
        coupling.iterations = iterations
        coupling.marginal_error = float(error)
        return coupling


prwkit.testing.check_inner_solver(LogSinkhorn())

wines, cultivar = load_wine(return_X_y=True)
wines = wines / wines.std(axis=0)
X, Y = wines[cultivar == 0], wines[cultivar == 1]
result = prwkit.prw(X, Y, method=prwkit.Search(inner=LogSinkhorn()))
print(f"with this solver {result.value:.2f}, by default {prwkit.prw(X, Y).value:.2f}")

prwkit.plot.convergence(result)
plt.show()
