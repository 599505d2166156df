"""A held-out matrix of groups

Which groups of handwritten digits are alike, when some groups are small? The plain distance puts a small group far from
everything, even from other images of its own digit. The held-out value removes that noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

import prwkit

pixels, digit = load_digits(return_X_y=True)
rng = np.random.default_rng(0)
groups = {}
for each in (3, 8, 9):
    images = rng.permutation(pixels[digit == each])
    groups |= {
        f"{each}: 12 images": images[:12],
        f"{each}: 70 images": images[12:82],
        f"{each}: 90 images": images[82:172],
    }

figure, axes = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
for ax, name in zip(axes, ["plain", "held out"], strict=True):
    matrix = prwkit.pairwise(groups, k=1, held_out=name == "held out")
    print(f"{name}: 12 threes are at {matrix[0, 2]:.1f} from 90 other threes, and 70 threes at {matrix[1, 2]:.1f}")
    prwkit.plot.distance_matrix(matrix, groups, quantity=f"distance, {name}", ax=ax)
plt.show()
