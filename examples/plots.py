"""
Pictures of a fit
=================

Draw each of the four displays. This needs pandas and the ``plot`` extra.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

from sklearn_orwdro import ORWDRORegressor
from sklearn_orwdro.plotting import CellMapDisplay, OutlierMapDisplay, PathDisplay, WorstCaseDisplay

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
X.loc[:9, "bmi"] *= 10
y[10:20] += 500

rng = np.random.default_rng(0)
x = rng.normal(size=(40, 1))
line = x[:, 0] + 0.3 * rng.normal(size=40)
x[:4], line[:4] = 4 + 0.3 * x[:4], rng.normal(-3, 0.4, 4)
small = ORWDRORegressor(metric="euclidean", epsilon=0.15, rho=0.1).fit(x, line)

model = ORWDRORegressor().fit(X, y)
outlier_map = OutlierMapDisplay.from_estimator(model, X, y)
cell_map = CellMapDisplay.from_estimator(model, X, y)
worst_case = WorstCaseDisplay.from_estimator(small, x, line)
path = PathDisplay.from_estimator(model, X, y, param="alpha")
plt.show()
