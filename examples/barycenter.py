"""A barycenter

In which plane are three cultivars of wine farthest from their average, and what is that average? This needs the plugin
in `plugins/prwkit-barycenter`, which runs a new objective on prwkit's engine.
"""

import matplotlib.pyplot as plt
import numpy as np
from prwkit_barycenter import barycenter
from sklearn.datasets import load_wine

wines, cultivar = load_wine(return_X_y=True)
wines = (wines - wines.mean(axis=0)) / wines.std(axis=0)
measures = [wines[cultivar == each] for each in range(3)]

# The barycenter may put its mass on averages of one wine from each cultivar.
rng = np.random.default_rng(0)
support = np.mean([rng.choice(measure, 200) for measure in measures], axis=0)

found = barycenter(measures, support, k=2)
print(f"the mean squared distance to the barycenter is {found.value:.2f}")

figure, ax = plt.subplots(figsize=(6, 4.6), layout="constrained")
for number, measure in enumerate(measures):
    ax.scatter(*(measure @ found.U).T, s=14, label=f"cultivar {number}")
ax.scatter(*(support @ found.U).T, s=2000 * found.weights, color="black", label="barycenter")
ax.set(xlabel="direction 1", ylabel="direction 2", aspect="equal")
ax.legend()
plt.show()
