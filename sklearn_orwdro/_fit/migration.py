"""Converts the attributes of an estimator that was pickled in format 1 or 2."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data.targets import TargetCoding
from .._geometry.metric import Metric
from .._problem.ambiguity_parameters import Ambiguity
from .settings import Settings
from .state import FittedState


def from_format_2(task: str, attributes: dict[str, Any]) -> dict[str, Any]:
    """Those formats kept each part of the state in an attribute. Format 1 lacks some."""
    if "coef_" not in attributes:
        return attributes
    loss, settings = dict(attributes.pop("_fitted_loss")), dict(attributes.pop("_settings"))
    slopes, name = np.atleast_2d(attributes["coef_"]), loss.pop("loss")
    # These were not recorded at the fit, so the present ones have to serve.
    settings |= {key: attributes.get(key) for key in ("metric", "center", "class_weight")}
    settings |= {"task": task, "loss": name, "quantile": loss.get("quantile", 0.5)}
    coding = TargetCoding(task, len(slopes))
    if task == "classes":
        coding = TargetCoding(task, 0, attributes["classes_"], attributes.pop("_class_factors"))
        attributes["loss_"] = name
    sizes = (attributes[f"{key}_"] for key in ("epsilon", "rho", "sigma"))
    state = FittedState(
        Settings(**settings),
        coding,
        len(attributes.get("inlier_mask_", ())),
        Metric(**attributes.pop("_metric")),
        attributes.pop("_cutoff"),
        Ambiguity(*sizes, *(settings[key] for key in ("p", "norm", "moment"))),
        {"name": name, **loss},
        attributes.pop("_model"),
        slopes,
        np.atleast_1d(attributes["intercept_"]),
        attributes.pop("_kept_moments", None),
        attributes.pop("_calibration", None),
    )
    return attributes | {
        "_state": state.plain(),
        "outlier_threshold_": float(state.cutoff),
        "alpha_": np.zeros(len(slopes)) if task == "outputs" else 0.0,
    }
