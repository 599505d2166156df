"""A first distance

In which plane do two cultivars of wine differ most, and which measurements make that plane?
The data are scikit-learn's copy of the UCI wine table.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine

import prwkit

wines, cultivar = load_wine(return_X_y=True, as_frame=True)
wines = wines / wines.std()  # the distance is in the data's units, so give the columns one scale
X, Y = wines[cultivar == 0], wines[cultivar == 1]

result = prwkit.prw(X, Y, k=2)
print(f"distance {result.distance:.2f}")
print(f"the true squared distance lies between {result.lower_bound:.2f} and {result.upper_bound:.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), width_ratios=[2, 1], layout="constrained")
prwkit.plot.clouds(result, X, Y, labels=["cultivar 0", "cultivar 1"], ax=left)
prwkit.plot.feature_shares(result, ax=right)
plt.show()
