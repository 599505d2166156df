"""A regularizer

How does the plan change if a square takes the place of the entropy? A regularizer is a convex function φ of the plan's
density, given with its conjugate. The solver `Regularized` does the rest.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import prwkit
from prwkit.inner import Regularized


class Square(prwkit.Regularizer):
    def value(self, t):
        return (t - 1) ** 2

    def conjugate_derivative(self, s):
        return np.maximum(1 + s / 2, 0)

    def conjugate(self, s):
        t = self.conjugate_derivative(s)
        return s * t - self.value(t)


prwkit.testing.check_regularizer(Square())

wines, cultivar = load_wine(return_X_y=True)
wines = wines / wines.std(axis=0)
X, Y = wines[cultivar == 0], wines[cultivar == 1]

figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, (name, regularizer) in zip(axes, {"entropy": "entropy", "square": Square()}.items(), strict=True):
    solver = prwkit.Solver(inner=Regularized(regularizer, reg=0.3))
    result = prwkit.prw(X, Y, k=1, method=solver)
    plan = solver.objective(prwkit.Problem.new(X, Y)).evaluate(result.U).coupling.to_dense()
    print(f"{name}: squared distance {result.value:.2f}, and {np.mean(plan < 1e-9):.0%} of the plan is empty")

    rows, columns = (np.argsort((cloud @ result.U)[:, 0]) for cloud in (X, Y))
    ax.imshow(plan[np.ix_(rows, columns)], cmap="Blues")
    ax.set(title=name, xlabel="cultivar 1, in order along U", ylabel="cultivar 0")
plt.show()
