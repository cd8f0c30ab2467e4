"""All that a fit stores for the answers."""

from __future__ import annotations

from .._fit.context import FitContext
from .._fit.fit import Summaries
from .._fit.problems import Optimum
from .._fit.rules import Shortfall
from .calibration_sample import CalibrationSample
from .intervals import calibrate_errors
from .kept_moments import kept_moments
from .leave_one_out import left_out_errors
from .probabilities import calibrate_classes
from .risk import summarise_classes, summarise_errors


def summarise(context: FitContext, result: Optimum) -> Summaries:
    prepared, cutoff = context.prepared, context.cutoff
    if cutoff not in prepared.known_moments:
        moments = kept_moments(prepared.table, context.builder.metric, cutoff)
        prepared.known_moments[cutoff] = moments.stored()
    sample, shortfall = CalibrationSample.of(context, result.ambiguity.epsilon), Shortfall()
    if context.settings.task == "classes":
        calibration, shortfall = calibrate_classes(context, result, sample)
        risk = summarise_classes(context, result, sample)
    else:
        left_out = left_out_errors(context, result, sample)
        calibration = calibrate_errors(context, sample, left_out)
        risk = summarise_errors(context, result, sample, left_out)
    return Summaries(prepared.known_moments[cutoff], calibration, risk, shortfall)
