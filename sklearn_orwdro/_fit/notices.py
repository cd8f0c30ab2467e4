"""The warnings that a fit can give."""

from __future__ import annotations

import reprlib
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._arrays import Array
from .._problem.ambiguity_parameters import LARGEST_EPSILON
from .._problem.rows import AnyRows, RowBlocks, ScaledRows
from .._problem.solution import Status
from .._robust.codes import WIDE_GAP
from .._screening.verdict import MANY, Dispute
from .context import FitContext
from .problems import Optimum
from .rules import Shortfall, flagged_share

# Some clean rows lie past the cutoff, so epsilon may fall short of the flagged share by a quarter
# and two points more. It must cover all rows that lie ten times as far out.
_COVERED_SHARE, _ALLOWED_SHORTFALL = 0.75, 0.02
_WILD_CUTOFFS = 10
_ROUNDING = 1e-9  # of a sum of weights

# A quantile is in a tail from a quartile on. A flagged row could belong to that tail if its
# residual is between these multiples of the cutoff. Losing under a fifth of the tail does no harm.
_LARGEST_TAIL = 0.25
_TAIL_BAND = 0.5, 3
_HARMLESS_TAIL_LOSS = 0.15
_SMALL_CLASS = 0.05  # of the weight

_CURES = {
    Status.MAX_ITER: "Raise max_iter.",
    Status.STALLED: "Raise tol, or try another solver.",
    Status.NUMERICAL: "Raise tol, or sigma if that is near its smallest feasible value.",
}


def find_notices(
    context: FitContext, result: Optimum, inlier_mask: Array, shortfall: Shortfall
) -> list[Warning]:
    found = (
        _about_flags(context, result.ambiguity.epsilon, inlier_mask),
        _if_unfinished(result.status) or _if_model_falls_short(context, shortfall),
        _if_a_class_is_remote(context),
        _if_bounds_are_idle(context),
    )
    return [notice for notice in found if notice is not None]


def _about_flags(context: FitContext, epsilon: float, inlier_mask: Array) -> Warning | None:
    """Rows in dispute are the user's to decide on, and a number for epsilon has decided."""
    settings, dispute = context.settings, context.prepared.geometry.findings.dispute
    if share := _flagged_tail(settings.quantile, context.rows, context.cutoff):
        is_open = settings.epsilon == "auto"
        return _tail_is_trimmed(settings.quantile, share, epsilon) if is_open else None
    weighted = context.dataset.encoded.weights.all()  # rows without weight are not set aside
    many = max(epsilon, weighted * (1 - inlier_mask.mean())) > MANY + _ROUNDING
    if settings.epsilon != "auto":
        is_open = dispute is not None and (dispute.is_close or settings.epsilon == 0)
        return (
            None if is_open else _if_epsilon_is_low(settings.epsilon, context.rows, context.cutoff)
        )
    if many or epsilon > 0 and dispute and dispute.is_close:
        return _rows_are_in_dispute(dispute, inlier_mask, epsilon)
    return None


def _if_unfinished(status: Status) -> Warning | None:
    if status in _CURES:
        return ConvergenceWarning(
            f"The solver did not converge: {status.value}. The model is the best one found, and "
            f"worst_case_risk_ is still an upper bound for it. {_CURES[status]}"
        )
    return None


def _if_model_falls_short(context: FitContext, shortfall: Shortfall) -> Warning | None:
    is_hinge = context.settings.loss == "hinge"
    if shortfall.is_flat:
        fault = "ignores the features, and gives every row nearly the same scores"
    elif shortfall.ignored and is_hinge and not context.has_successor:
        fault = f"ignores a class: it never predicts {_class_names(context, shortfall.ignored)}"
    else:
        return None
    if not is_hinge:
        return UserWarning(
            f"The log loss's optimum {fault}. Either the features say nothing of the labels, or "
            "rho, alpha, drift, epsilon or the bounds leave no slopes. Lower what you have set."
        )
    return UserWarning(
        f"The hinge loss's optimum {fault}. That happens where classes overlap, or where rho or "
        "alpha is large. Use loss='log_loss', or class_weight='balanced' for a rare class."
    )


def _class_names(context: FitContext, groups: Any) -> str:
    coding = context.dataset.coding
    return reprlib.repr(coding.classes[coding.is_group][list(groups)].tolist())[1:-1]


def _if_a_class_is_remote(context: FitContext) -> Warning | None:
    """A row is judged within its class, so a class that is garbage as a whole is not flagged."""
    metric, table = context.builder.metric, context.prepared.table
    if len(context.builder.parts) == 1:  # only a class that is fitted against the rest is harmed
        return None
    is_small = np.add.reduceat(table.weights, table.group_bounds[:-1]) < _SMALL_CLASS
    if is_small.all() or not is_small.any():
        return None
    with np.errstate(over="ignore"):
        offsets = metric.feature_centers - np.median(metric.feature_centers[~is_small], axis=0)
        distances = np.abs(offsets / metric.feature_scales).max(axis=1)
    remote = np.flatnonzero(distances > WIDE_GAP * (1 + distances[~is_small].max()))
    if not len(remote):
        return None
    return UserWarning(
        f"The small class {_class_names(context, remote)} lies {distances[remote].min():.3g} "
        "scales from the rest, as it would if its cells held a code for a missing value. Every "
        "class's slopes must allow for it, which can ruin them all. If its rows are garbage, drop "
        "them, or give that class a class_weight of 0."
    )


def _if_bounds_are_idle(context: FitContext) -> Warning | None:
    bounds, parts = context.settings.coef_bounds, context.builder.parts
    if bounds is None or context.settings.loss != "hinge" or len(parts[0][0]) == 1:
        return None
    is_open = np.isinf(bounds).all(axis=1)  # (2, d): on each side, for all classes
    if not (is_open[0] != is_open[1]).any():
        return None
    return UserWarning(
        "positive=True and one-sided coef_bounds restrain nothing under the hinge loss of three or "
        "more classes: adding one number to every class's slope meets them, and changes no "
        "prediction. Use loss='log_loss', which fits each class against the rest."
    )


def _if_epsilon_is_low(epsilon: float | str, rows: AnyRows, cutoff: float) -> Warning | None:
    if isinstance(epsilon, str):
        return None
    far, wild = flagged_share(rows, cutoff), flagged_share(rows, _WILD_CUTOFFS * cutoff)
    if epsilon < max(_COVERED_SHARE * far - _ALLOWED_SHORTFALL, wild - _ROUNDING):
        return UserWarning(
            f"epsilon={epsilon:g} is under the share of far rows, {far:.1%}, so the fit must keep "
            f"some of them. Try epsilon={_rounded_up(far):g}, or epsilon='auto'."
        )
    return None


def _rows_are_in_dispute(dispute: Dispute | None, inlier_mask: Array, epsilon: float) -> Warning:
    n_flagged = len(inlier_mask) - np.count_nonzero(inlier_mask)
    reason = "a table seldom holds so much garbage."
    if dispute:
        flagged, others = dispute.on_flagged, dispute.on_others
        reason = "one fit could nearly serve all rows." if dispute.is_close else reason
        reason += (
            f" Keeping them would take the mean absolute error from {flagged[0]:.3g} to "
            f"{flagged[1]:.3g} on those rows, and from {others[0]:.3g} to {others[1]:.3g} on the "
            "rest."
        )
    return UserWarning(
        f"{n_flagged:,} of {len(inlier_mask):,} rows were set aside, but they may be real: "
        f"{reason} Look at the rows where inlier_mask_ is False. If they are real, set epsilon=0 "
        f"to keep them. If they are garbage, set epsilon={_rounded_up(epsilon):g} to say so."
    )


def _rounded_up(share: float) -> float:
    return min(np.ceil(100 * share - _ROUNDING) / 100, LARGEST_EPSILON)


def _flagged_tail(quantile: float, rows: AnyRows, cutoff: float) -> float:
    """The share of rows flagged just beyond a tail quantile, or 0 if they are too few to matter."""
    tail = min(quantile, 1 - quantile)
    if tail > _LARGEST_TAIL:
        return 0.0
    share = RowBlocks.of(rows).blocks.total(_tail_mass, np.sign(quantile - 0.5), cutoff)
    return share if share > _HARMLESS_TAIL_LOSS * tail else 0.0


def _tail_mass(rows: ScaledRows, side: float, cutoff: float) -> float:
    beyond = rows.targets[:, 0] * side
    doubtful = (rows.squared_radii > cutoff**2) & (beyond > _TAIL_BAND[0] * cutoff)
    doubtful &= (beyond < _TAIL_BAND[1] * cutoff) & (rows.feature_radii < cutoff**2)
    return float(rows.weights[doubtful].sum())


def _tail_is_trimmed(quantile: float, share: float, epsilon: float) -> Warning | None:
    return UserWarning(
        f"{share:.1%} of the rows were flagged just beyond the {quantile:g} quantile. If they are "
        "a heavy tail and not garbage, the fit lies too far inwards by up to that share: set "
        "epsilon=0 and sigma=inf to keep them. If they are garbage, set "
        f"epsilon={_rounded_up(epsilon):g} to say so."
    )
