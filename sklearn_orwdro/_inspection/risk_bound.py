"""Upper limits for new rows, from the summary that a fit has stored."""

from __future__ import annotations

import numpy as np
from sklearn.utils import Bunch

from .._fit.state import FittedState, needs_refit
from .._uncertainty.bounds import Mean, Share
from .._validation.parameters import Interval, check_choice
from .._validation.warning import warn


def upper_limits(state: FittedState, confidence: float) -> Bunch:
    check_choice("confidence", confidence, Interval(0, 1, "()"))
    if state.risk_summary is None:
        raise ValueError(needs_refit("risk_bound"))
    summary, limits = dict(state.risk_summary), Bunch()
    tail = summary.pop("tail", None)
    for name, fields in summary.items():
        limits[name] = (Mean if name == "risk" else Share)(*fields).upper_limit(confidence)
    if tail is not None:
        # The loss is steep beyond the quantile, and n rows all miss that side with the chance
        # (1 - tail)ⁿ. Such a sample cannot tell how large the losses there are.
        needed = np.log1p(-confidence) / np.log1p(-tail)
        if (n_rows := Share(*summary["flagged_share"]).n_rows) < needed:
            limits["risk"] = np.inf
            warn(
                UserWarning(
                    f"The limit on the risk is infinite. For quantile={state.settings.quantile} "
                    f"and confidence={confidence} it takes {np.ceil(needed):.0f} rows, and the fit "
                    f"had the worth of {n_rows:.0f}. Use more rows, or lower the confidence."
                )
            )
    return limits
