"""Class labels in the plan

Labelled digits are carried onto digits that lean to one side. What do the labels change? The group lasso of the plugin
`prwkit-group-lasso` is a regularizer of the whole plan. It makes a target draw on a whole class, and on few classes.
"""

import matplotlib.pyplot as plt
import numpy as np
from prwkit_group_lasso import GroupLasso
from scipy.ndimage import affine_transform
from sklearn.datasets import load_digits

import prwkit
from prwkit.costs import Regularized

images, digits = load_digits(n_class=5, return_X_y=True)
rng = np.random.default_rng(0)
rows = np.array([rng.choice(np.flatnonzero(digits == digit), 30, replace=False) for digit in range(5)])
source, target = rows[:, :15].ravel(), rows[:, 15:].ravel()
X = images[source] / 16
leaning = [affine_transform(image.reshape(8, 8), [[1, 0], [0.3, 1]], (0, -1), order=1) for image in images[target]]
Y = np.reshape(leaning, (75, 64)) / 16

figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
for ax, (name, strength) in zip(axes, {"without labels": 0.0, "with labels": 10.0}.items(), strict=True):
    cost = Regularized(GroupLasso(digits[source], strength), reg=0.15)
    plan = prwkit.maximize(X, Y, k=10, cost=cost, n_starts=1).plan
    shares = plan / plan.sum(axis=0)
    sources = np.mean(1 / np.sum(shares**2, axis=0))
    purity = np.mean(np.max(np.eye(5)[digits[source]].T @ shares, axis=0))
    print(f"{name}: a target draws on {sources:.0f} images, and {purity:.0%} of its mass comes from one class")

    ax.imshow(plan**0.5, cmap="Blues")
    ax.set(title=name, xlabel="leaning digits, from 0 to 4", ylabel="labelled digits, from 0 to 4")
plt.show()
