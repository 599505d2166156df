"""Kernel PRW by a feature map

Two rings differ in radius, which no straight direction shows well. Can a curved one? Map the points to random Fourier
features of a Gaussian kernel, and a direction there is a smooth function of the plane. Many features can fit noise, so
we report the held-out value.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_circles
from sklearn.kernel_approximation import RBFSampler

import prwkit

points, ring = make_circles(400, noise=0.08, factor=0.7, random_state=0)
feature_map = RBFSampler(gamma=1, n_components=100, random_state=0).fit(points)
features = feature_map.transform(points)

for name, rows in {"plane": points, "features": features}.items():
    X, Y = rows[ring == 0], rows[ring == 1]
    U = prwkit.prw(X, Y, k=1).U
    print(f"in the {name}, the held-out value is {prwkit.held_out_value(X, Y) / np.var(rows @ U):.2f} of the variance")

axis = np.linspace(-1.4, 1.4, 80)
grid = np.dstack(np.meshgrid(axis, axis))
witness = feature_map.transform(grid.reshape(-1, 2)) @ U

figure, ax = plt.subplots(figsize=(5.4, 4.4), layout="constrained")
contours = ax.contourf(axis, axis, witness.reshape(80, 80), levels=15, cmap="RdBu")
figure.colorbar(contours, label="the function along which the rings differ most")
ax.scatter(*points.T, c=np.where(ring, "white", "black"), s=12, edgecolors="black", linewidths=0.5)
ax.set_aspect("equal")
plt.show()
