"""A minimum-PRW estimator

Which scale of a Gaussian model fits 150 observations in 30 dimensions? The full Wasserstein distance between samples is
mostly noise there, and a model that is too narrow lowers that noise. The PRW distance has far less of this bias.
"""

import matplotlib.pyplot as plt
import numpy as np

import prwkit

rng = np.random.default_rng(0)
observed = rng.standard_normal((150, 30))  # the true scale is 1
noise = rng.standard_normal((150, 30))  # the model at scale s gives s * noise
scales = np.linspace(0.1, 1.5, 15)

distances = {
    "PRW, k = 1": [prwkit.prw(scale * noise, observed, k=1).value for scale in scales],
    "Wasserstein": [prwkit.wasserstein(scale * noise, observed).value for scale in scales],
}

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for name, values in distances.items():
    print(f"{name}: the estimate is {scales[np.argmin(values)]:.1f}")
    ax.plot(scales, np.divide(values, min(values)), marker="o", label=name)
ax.axvline(1, color="grey", linestyle=":", label="the true scale")
ax.set(xlabel="scale of the model", ylabel="squared distance, over its minimum")
ax.legend(loc="upper center")
plt.show()
