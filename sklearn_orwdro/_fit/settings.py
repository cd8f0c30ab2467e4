"""The estimators' parameters, checked."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._data.dataset import CheckedDataset
from .._problem.ambiguity_parameters import Ambiguity
from .._solvers.interface import NAMES, resolve_name
from .._validation.columns import check_bounds, check_drift
from .._validation.parameters import SHARED, Interval, check_choice

_LOSSES = {
    "output": ("absolute", "huber", "quantile"),
    "outputs": ("l1", "max"),
    "classes": ("auto", "hinge", "log_loss"),
}
_CHOICES: dict[str, tuple[Any, ...]] = {
    **SHARED,
    "epsilon": ("auto", "doubling", *SHARED["epsilon"]),
    "rho": ("auto", *SHARED["rho"]),
    "sigma": ("auto", "doubling", *SHARED["sigma"]),
    "slack": (Interval(1, np.inf, "[)"),),
    "metric": ("auto", "euclidean", "scaled", "residual"),
    "fit_intercept": (True, False),
    "solver": ("auto", *NAMES),
    "quantile": (Interval(0, 1, "()"),),
    "alpha": ("auto", Interval(0, np.inf, "[)")),
    "positive": (True, False),
    "warm_start": (True, False),
    "verbose": (True, False, Interval(0, np.inf, "[)", whole=True)),
}


@dataclass(frozen=True)
class Settings:
    """The parameters that decide the result, as plain values."""

    task: str  # see TargetCoding
    loss: str  # "auto" only until a fit has chosen
    epsilon: float | str
    rho: float | str
    sigma: float | str
    slack: float
    p: float
    norm: float
    moment: str
    metric: str
    center: Any
    fit_intercept: bool
    solver: str  # never "auto"
    tol: float
    max_iter: int | None
    quantile: float = 0.5
    class_weight: Any = None
    alpha: float | str = "auto"
    positive: bool = False
    coef_bounds: Any = None
    drift: Any = None

    @classmethod
    def of(cls, task: str, parameters: dict[str, Any]) -> Settings:
        for name, choices in {**_CHOICES, "loss": _LOSSES[task]}.items():
            if name in parameters:
                check_choice(name, parameters[name], *choices)
        values = {f.name: deepcopy(parameters[f.name]) for f in fields(cls) if f.name in parameters}
        values = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
        values["solver"] = resolve_name(values["solver"], values["p"], values["norm"])
        settings = cls(task, **values)
        if settings.epsilon == "doubling" and isinstance(settings.sigma, str):
            raise ValueError(
                "epsilon='doubling' needs a number for sigma: outliers cannot be told from a wide "
                f"distribution when both are unknown. Got sigma={settings.sigma!r}."
            )
        if settings.loss != "quantile" and settings.quantile != 0.5:
            raise ValueError(f"quantile={settings.quantile} needs loss='quantile'.")
        return settings

    def for_table(self, dataset: CheckedDataset, names: Any) -> Settings:
        """With `positive` among the bounds, and those and the drift as arrays or None."""
        if self.coef_bounds is None and self.drift is None and not self.positive:
            return self
        shape = dataset.encoded.signs.shape[1], dataset.X.shape[1]
        names = None if names is None else list(names)
        bounds = check_bounds(self.coef_bounds, self.positive, shape, names)
        if bounds is not None and not dataset.coding.is_group.all():
            raise ValueError(
                "positive and coef_bounds need every class to have weight. Drop the rows of the "
                "classes that have none."
            )
        return replace(self, coef_bounds=bounds, drift=check_drift(self.drift, shape[1], names))

    @property
    def tail(self) -> float:
        """The share of the rows on the quantile's thinner side."""
        return min(self.quantile, 1 - self.quantile)


def with_placeholders(settings: Settings) -> Ambiguity:
    """The set with 0 for an epsilon, and 1 for a rho or sigma, that is left to a rule."""
    epsilon = 0.0 if isinstance(settings.epsilon, str) else float(settings.epsilon)
    rho = 1.0 if isinstance(settings.rho, str) else float(settings.rho)
    sigma = 1.0 if isinstance(settings.sigma, str) else float(settings.sigma)
    return Ambiguity(epsilon, rho, sigma, settings.p, settings.norm, settings.moment)
