"""A new retraction

Can a retraction do without any factorisation? The Newton-Schulz iteration finds the polar factor by matrix products
alone. We check it, use it in the default search, and see how closely it follows the geodesic.
"""

import matplotlib.pyplot as plt
import numpy as np

import prwkit


class NewtonSchulz(prwkit.Retraction):
    def retract(self, U, xi):
        A = U + xi
        A = A / (A * A).sum() ** 0.5  # the iteration converges if no singular value exceeds 1
        for _ in range(40):
            A = 1.5 * A - 0.5 * A @ (A.T @ A)
        return A


prwkit.testing.check_retraction(NewtonSchulz())

X, Y = prwkit.datasets.fragmented_hypercube(n=100, d=30)
for retraction in ("polar", NewtonSchulz()):
    print(f"squared distance {prwkit.prw(X, Y, method=prwkit.Search(retraction=retraction)).value:.3f}")

rng = np.random.default_rng(0)
U = prwkit.stiefel.orthonormalize(rng.standard_normal((30, 3)))
xi = prwkit.stiefel.projection(U, rng.standard_normal((30, 3)))
xi /= np.linalg.norm(xi)
lengths = np.geomspace(1e-3, 1, 20)
geodesic = prwkit.retractions.Exponential()

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
retractions = {"Newton-Schulz": NewtonSchulz(), "QR": prwkit.retractions.QR(), "Cayley": prwkit.retractions.Cayley()}
for name, retraction in retractions.items():
    errors = [np.linalg.norm(retraction.retract(U, t * xi) - geodesic.retract(U, t * xi)) for t in lengths]
    ax.loglog(lengths, errors, label=name)
ax.set(xlabel="length of the step", ylabel="distance from the geodesic")
ax.legend()
plt.show()
