"""A trust-region rule, with its paper's figures

Does a trust region beat the published gradient methods? This rule takes the Cauchy step of a quadratic model, whose
curvature comes from one finite difference. To reject a step, it returns the point that it was given, with a smaller
radius. `compare` runs all methods from equal starts and at equal smoothing.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

import prwkit


class TrustRegion(prwkit.AscentRule):
    def init(self, objective, point):
        return 0.5  # the radius

    def step(self, objective, point, radius):
        slope = point.gradient_norm
        if slope == 0:
            return point, radius
        uphill = point.gradient / slope
        nearby = objective.move(point, 1e-2 * uphill)
        curvature = (slope - float((nearby.gradient * uphill).sum())) / 1e-2

        length = min(slope / curvature, radius) if curvature > 0 else radius
        predicted = slope * length - curvature * length**2 / 2
        trial = objective.move(point, length * uphill)
        agreement = (trial.value - point.value) / predicted
        if agreement < 0.1:
            return point, length / 4
        return trial, min(2 * radius, 1.0) if agreement > 0.75 else radius


prwkit.testing.check_ascent_rule(TrustRegion())

pixels, digit = load_digits(return_X_y=True)
methods = {"trust region": prwkit.Solver(ascent=TrustRegion()), "RGAS": "rgas", "RAGAS": "ragas", "iRBBS": "irbbs"}
comparisons = {
    (i, j): prwkit.compare(methods, pixels[digit == i][:80], pixels[digit == j][:80], seeds=range(3), progress=False)
    for i, j in [(0, 1), (3, 8), (4, 9)]
}
print(comparisons[0, 1])

figure, axes = plt.subplots(3, 1, figsize=(8, 10), layout="constrained")
prwkit.plot.comparison(comparisons[0, 1], y="gap", ax=axes[0])
prwkit.plot.comparison(comparisons[0, 1], y="gradient_norm", against="iteration", ax=axes[1])
prwkit.plot.performance_profile(comparisons, ax=axes[2])
plt.show()
