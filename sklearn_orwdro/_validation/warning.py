"""Warnings that point at the user's own line."""

import warnings
from inspect import currentframe


def warn(warning: Warning) -> None:
    """Skip this package, and the wrapper that scikit-learn puts around `fit` for callbacks."""
    frame, level = currentframe(), 1
    inside = ("sklearn_orwdro.", "sklearn.callback")
    while frame and frame.f_globals.get("__name__", "").startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
