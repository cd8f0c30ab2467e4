"""The models that the accuracy benchmark compares, one adapter for each that needs one."""

from __future__ import annotations

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import (
    HuberRegressor,
    LogisticRegression,
    QuantileRegressor,
    RANSACRegressor,
    TheilSenRegressor,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from sklearn_orwdro import ORWDROMultiRegressor
from sklearn_orwdro._estimators.base import settings_of
from sklearn_orwdro._fit.context import context_for


class PilotAlone(RegressorMixin, BaseEstimator):
    """The robust regression inside the residual metric, without the DRO step."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> PilotAlone:
        context = context_for(settings_of(ORWDROMultiRegressor()), X, y.reshape(len(y), -1))
        self.metric_, self.shape_ = context.builder.metric, y.shape[1:]
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        rises = (X - self.metric_.feature_centers) @ self.metric_.pilot.T
        return (self.metric_.target_center + rises).reshape(-1, *self.shape_)


# The settings of Koller and Stahel (2014), with a tenth of their subsets. A failure gives NaN.
LMROB = """
shape <- scan(commandArgs(TRUE)[1], quiet = TRUE)
cells <- matrix(readBin(commandArgs(TRUE)[2], "double", shape[1] * shape[2]), shape[1])
rows <- data.frame(cells)
set.seed(0)
predicted <- tryCatch(
    predict(robustbase::lmrob(X1 ~ ., rows[1:shape[3], ], setting = "KS2014", nResample = 100),
            rows[-(1:shape[3]), ]),
    error = function(e) rep(NaN, shape[1] - shape[3]))
writeBin(as.double(predicted), commandArgs(TRUE)[2])
"""


def lmrob_predictions(X: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """By R's robustbase, on standardised columns."""
    features = StandardScaler().fit(X).transform(np.vstack([X, new]))
    cells = np.column_stack([np.append(y, np.zeros(len(new))), features])
    with TemporaryDirectory() as folder:
        script, shape, data = (Path(folder) / name for name in ("fit.R", "shape", "data"))
        script.write_text(LMROB)
        shape.write_text(f"{cells.shape[0]} {cells.shape[1]} {len(y)}")
        cells.T.tofile(data)
        command = ["Rscript", "--default-packages=stats", script, shape, data]
        subprocess.run(command, check=True, capture_output=True)
        return np.fromfile(data)


def in_standard_units(regressor: Any) -> Any:
    scaled = make_pipeline(StandardScaler(), regressor)
    return TransformedTargetRegressor(scaled, transformer=StandardScaler())


REGRESSORS = {
    "Huber": in_standard_units(HuberRegressor(max_iter=500)),
    "RANSAC": in_standard_units(RANSACRegressor(random_state=0)),
    "Quantile": in_standard_units(QuantileRegressor(alpha=0)),
    "Theil-Sen": in_standard_units(TheilSenRegressor(max_subpopulation=1000, random_state=0)),
}
CLASSIFIERS = {
    "LogisticRegression": make_pipeline(StandardScaler(), LogisticRegression()),
    "LinearSVC": make_pipeline(StandardScaler(), LinearSVC(random_state=0)),
}
