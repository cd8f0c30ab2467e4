"""
Quickstart
==========

Corrupt a tenth of the diabetes table's training rows, fit with nothing set, and ask what is wrong.
"""

from importlib.util import find_spec

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import HuberRegressor, RANSACRegressor
from sklearn.metrics import mean_absolute_error
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_orwdro import ORWDRORegressor
from sklearn_orwdro.inference import outlier_table

diabetes = load_diabetes(scaled=False)
X_train, X_test, y_train, y_test = train_test_split(diabetes.data, diabetes.target, random_state=0)

# Half of the bad rows have a body mass index without its decimal point. The others have a code for
# "not measured" as their blood pressure.
bad = np.random.default_rng(0).choice(len(y_train), len(y_train) // 10, replace=False)
X_train[bad[::2], 2] *= 10
X_train[bad[1::2], 3] = -999

model = ORWDRORegressor()
print("Mean absolute error on clean test rows")
for name, each in {
    "ORWDRORegressor": model,
    "HuberRegressor": make_pipeline(StandardScaler(), HuberRegressor()),
    "RANSACRegressor": RANSACRegressor(random_state=0),
}.items():
    error = mean_absolute_error(y_test, each.fit(X_train, y_train).predict(X_test))
    print(f"  {name:16} {error:.1f}")

# pandas.DataFrame(table) shows all of it. A DataFrame's own column names would replace x0, x1, ...
table = outlier_table(model, X_train, y_train)
names = {f"x{column}": name for column, name in enumerate(diabetes.feature_names)}
found = np.isin(bad, table.row).sum()
print(f"\nFlagged {len(table.row)} rows, with {found} of the {len(bad)} bad ones:")
for column in np.unique(table.column):
    worst, *others = np.flatnonzero(table.column == column)
    print(
        f"  {names.get(column, 'the target')} is at fault in {1 + len(others)} of them. Row "
        f"{table.row[worst]} has {table.value[worst]:.0f}, where {table.expected[worst]:.0f} was "
        "expected."
    )

# New rows can be screened before their targets are known.
X_new = X_test[:5].copy()
X_new[3, 2] *= 10
alarms = outlier_table(model, X_new)
print(f"\nOf five new rows, row {alarms.row[0]} has a suspect {names[alarms.column[0]]}.")

bound = model.risk_bound(confidence=0.95)
print(f"\nWith 95% confidence, at most {bound.flagged_share:.1%} of new rows would be flagged,")
print(f"and the mean absolute error on the others is at most {bound.risk:.1f}.")
print(f"\nCertified worst-case risk: {model.worst_case_risk_:.1f}, by the {model.solver_} solver,")
print(f"for epsilon={model.epsilon_:.3f}, rho={model.rho_:.3f} and sigma={model.sigma_:.3f}")

# A notebook shows this picture. In a script, follow it with matplotlib.pyplot.show().
if find_spec("matplotlib"):
    from sklearn_orwdro.plotting import OutlierMapDisplay

    OutlierMapDisplay.from_estimator(model, X_train, y_train)
