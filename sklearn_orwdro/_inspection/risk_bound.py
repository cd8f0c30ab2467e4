"""Upper limits for new rows, from the summary that a fit has stored."""

from __future__ import annotations

from sklearn.utils import Bunch

from .._fit.state import FittedState, needs_refit
from .._uncertainty.bounds import Mean, Share
from .._validation.parameters import Interval, check_choice


def upper_limits(state: FittedState, confidence: float) -> Bunch:
    check_choice("confidence", confidence, Interval(0, 1, "()"))
    if state.risk_summary is None:
        raise ValueError(needs_refit("risk_bound"))
    return Bunch(
        **{
            name: (Mean if name == "risk" else Share)(*summary).upper_limit(confidence)
            for name, summary in state.risk_summary.items()
        }
    )
