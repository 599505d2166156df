"""What changed in a table?

Two halves of scikit-learn's diabetes table come from one population. In the second, we lose a third of one column,
recode a category, and cut the link between two columns. Does `diagnose` name all three changes?
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

import prwkit

rng = np.random.default_rng(0)
patients = load_diabetes(as_frame=True, scaled=False).data[["age", "bmi", "bp", "s1", "s2"]]
patients = patients.assign(clinic=rng.choice(["north", "south"], len(patients))).sample(frac=1, random_state=0)
before, after = patients[:221], patients[221:].copy()

after["bp"] = after["bp"].mask(rng.random(221) < 1 / 3)
after["clinic"] = after["clinic"].replace("south", "harbour")
after["s2"] = rng.permutation(after["s2"])

report = prwkit.diagnose(before, after, missing="feature")
print(report)
prwkit.plot.columns(report, labels=["before", "after"])
plt.show()
