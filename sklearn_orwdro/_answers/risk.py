"""Upper confidence limits for new rows: a fit runs `summarise_*`, and `upper_limits` reads that.

The summary holds how the training rows would fare as new ones: the share that would be flagged, and
the others' mean loss. Unequal weights count as Kish's effective number of rows, (Σ w)² / Σ w².

References: Clopper and Pearson (1934), The use of confidence or fiducial limits illustrated in the
case of the binomial, Biometrika 26. Johnson (1978), Modified t tests and confidence intervals for
asymmetrical populations, JASA 73. Kish (1965), Survey Sampling, Wiley.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.utils import Bunch

from .._arrays import Array, dot
from .._data.targets import for_each_class
from .._fit.context import FitContext
from .._fit.problems import Optimum
from .._fit.state import FittedState, needs_refit
from .._problem.losses import Hinge, row_losses
from .._problem.rows import FARTHEST
from .._screening.classification.judge import LabelJudge
from .._validation.parameters import Interval, check_choice
from .._validation.warning import warn
from .calibration_sample import CalibrationSample
from .leave_one_out import LeftOutErrors, left_out_scores

# Errors from leaving rows out are not independent, and the fit's own risk varies too, so their
# standard error is too small (Bates, Hastie and Tibshirani, 2024, Cross-validation: what does it
# estimate and how well does it do it?, JASA 119). This is by how much on the survey's tables.
_DEPENDENCE = 1.2
# The fits of K folds share their rows, which multiplies the variance by 1 + K / (K - 1) (Nadeau and
# Bengio, 2003, Inference for the generalization error, Machine Learning 52). This is beside 1.2.
_FOLD_DEPENDENCE = 1.5 / _DEPENDENCE


def summarise_errors(
    context: FitContext, result: Optimum, fitted: CalibrationSample, left_out: LeftOutErrors
) -> dict[str, Any]:
    """A row is judged as a new one would be, with its leave-one-out residual from the pilot."""
    metric, (table, rows, _), limit = context.builder.metric, fitted, context.cutoff**2
    residuals = rows.targets[:, : len(metric.pilot)]
    moves = np.zeros_like(residuals)
    moves[left_out.rows] = left_out.shifts * metric.pilot.any()

    def squared_radii(moves: Array) -> Array:
        with np.errstate(over="ignore"):
            targets = table.targets + moves * metric.target_scales
        return metric.embed(replace(table, targets=targets), like=rows).squared_radii

    radii, inside = squared_radii(moves), rows.squared_radii <= limit
    counted = (inside & (radii <= limit))[left_out.rows]
    of_features, of_residuals = metric.reach(drift := _drift(context))
    if drift.any():
        outwards = np.copysign(np.minimum(of_residuals, FARTHEST), residuals + moves)
        with np.errstate(over="ignore"):
            further = of_features * (2 * np.sqrt(rows.feature_radii) + of_features)
        radii = squared_radii(moves + outwards) + further
    leaves = radii > limit
    leaves[np.where(inside, rows.squared_radii, -1).argmax()] = True  # it set the ball's size
    with np.errstate(over="ignore"):
        errors = left_out.errors if left_out.from_folds is None else left_out.from_folds
        scores = -errors[counted] * metric.target_scales
    kept = left_out.rows[counted]
    summary = _summary(context, result, fitted, kept, leaves[kept], scores)
    if left_out.from_folds is not None:
        risk = MeanLoss(*summary["risk"])
        summary["risk"] = tuple(risk._replace(std_error=_FOLD_DEPENDENCE * risk.std_error))
    return summary | ({"tail": context.settings.tail} if context.settings.tail < 0.5 else {})


def summarise_classes(
    context: FitContext, result: Optimum, fitted: CalibrationSample
) -> dict[str, Any]:
    """The flagged share, mean loss and error rate of rows that are left out and then drift."""
    metric, rows, drift = context.builder.metric, fitted.rows, _drift(context)
    kept = np.flatnonzero(rows.squared_radii <= context.cutoff**2)
    scores, shifts = left_out_scores(context, result, fitted, kept)
    labels = fitted.table.labels[kept]
    radii = np.sqrt(rows.squared_radii[kept]) + metric.reach(drift)[0][labels]
    leaves = radii > context.cutoff
    if isinstance(judge := metric.judge, LabelJudge):
        # The pilot has followed a row about as far as the model has, in log odds.
        falls = np.ptp(for_each_class(shifts), axis=1) / (1 + (rows.n_groups == 2))
        falls *= Hinge.log_odds if context.loss["name"] == "hinge" else 1.0
        moves = (judge.slopes * drift / metric.feature_scales)[:, drift > 0]
        falls += cdist(moves, moves, "cityblock").max(axis=1)[labels]
        leaves |= judge.rejects(labels, judge.margins(rows)[kept] - falls, radii**2)
    # The drift can raise one class's score above another's by Σ drift |difference of slopes|.
    moves = for_each_class((result.slopes * drift)[:, drift > 0].T).T
    leads = for_each_class(scores) + cdist(moves, moves, "cityblock")[labels]
    wrong = (leads.argmax(axis=1) != labels) & (rows.n_groups > 1)
    errors = {"error_rate": tuple(Share.of(1.0 * wrong, _plain_weights(context, fitted)[kept]))}
    return _summary(context, result, fitted, kept, leaves, scores) | errors


def _drift(context: FitContext) -> Array:
    penalties = context.builder.penalties
    return penalties.drift if penalties else np.zeros(context.rows.n_features)


def _plain_weights(context: FitContext, fitted: CalibrationSample) -> Array:
    """New rows come as they do, whatever their class counts for in the fit."""
    coding = context.dataset.coding
    return fitted.table.weights / coding.class_factors[coding.is_group][fitted.table.labels]


def _summary(
    context: FitContext,
    result: Optimum,
    fitted: CalibrationSample,
    kept: Array,
    leaves: Array,
    scores: Array,
) -> dict[str, Any]:
    """For each `kept` row: whether as a new one it could be flagged, and its scores."""
    builder, weights = context.builder, _plain_weights(context, fitted)
    losses = row_losses(builder.parts, scores, fitted.table.labels[kept])
    flags = np.ones(len(weights))
    flags[kept] = leaves
    return {
        "flagged_share": tuple(Share.of(flags, weights)),
        "risk": tuple(MeanLoss.of(losses + builder.drift_risk(result.slopes), weights[kept])),
    }


def upper_limits(state: FittedState, confidence: float) -> Bunch:
    """One limit for each figure in the stored summary. Each holds at `confidence` on its own."""
    check_choice("confidence", confidence, Interval(0, 1, "()"))
    if state.risk_summary is None:
        raise ValueError(needs_refit("risk_bound"))
    summary, limits = dict(state.risk_summary), Bunch()
    tail = summary.pop("tail", None)
    for name, fields in summary.items():
        limits[name] = (MeanLoss if name == "risk" else Share)(*fields).upper_limit(confidence)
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


class Share(NamedTuple):
    """Of the rows that have some property."""

    share: float
    n_rows: float

    @classmethod
    def of(cls, marks: Array, weights: Array) -> Share:
        """`marks` (n,) are between 0 and 1."""
        if not len(weights):
            return cls(1.0, 0.0)
        return cls(dot(weights, marks) / float(weights.sum()), _effective_rows(weights))

    def upper_limit(self, confidence: float) -> float:
        """Clopper and Pearson's."""
        hits, misses = self.n_rows * self.share, self.n_rows * (1 - self.share)
        return float(stats.beta.ppf(confidence, hits + 1, misses)) if misses > 0 else 1.0


class MeanLoss(NamedTuple):
    """Of the rows' losses, with the standard error and the skewness of that mean."""

    mean: float
    std_error: float
    skewness: float
    n_rows: float

    @classmethod
    def of(cls, losses: Array, weights: Array) -> MeanLoss:
        """From the rows' `losses` (n,), which are not negative."""
        if len(weights) < 2 or (n := _effective_rows(weights)) < 2 or np.isinf(losses).any():
            return cls(np.inf, 0.0, 0.0, 2.0)
        # A sample is likeliest to flatter when it lacks a rare large loss, so its largest counts
        # for one row more.
        losses, weights = np.append(losses, losses.max()), np.append(weights, weights.sum() / n)
        unit, shares = float(losses.max()) or 1.0, weights / weights.sum()
        mean = dot(shares, losses / unit)
        terms = shares * (losses / unit - mean)
        spread = float(np.linalg.norm(terms))
        skewness = float(((terms / (spread or 1.0)) ** 3).sum())
        return cls(unit * mean, unit * spread * (n / (n - 1)) ** 0.5, skewness, n)

    def upper_limit(self, confidence: float) -> float:
        """Student's t, plus Johnson's skewness · (2t² + 1) / 6, times the standard error.

        Without that term, a sample that lacks large losses would also look too sure.
        """
        t = float(stats.t.ppf(confidence, self.n_rows - 1))
        correction = max(self.skewness, 0.0) * (2 * max(t, 0.0) ** 2 + 1) / 6
        return max(self.mean + (t + correction) * _DEPENDENCE * self.std_error, 0.0)


def _effective_rows(weights: Array) -> float:
    shares = weights / weights.sum()
    return 1 / dot(shares, shares)
