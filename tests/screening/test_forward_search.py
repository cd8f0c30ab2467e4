"""The search, its noise model, and the two starts. Rows are given in scaled units."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pytest import approx

from sklearn_orwdro._problem.rows import ScaledRows
from sklearn_orwdro._robust.noise import NoiseMeter, untied_rows
from sklearn_orwdro._robust.ridge import Regression
from sklearn_orwdro._screening.far_rows import Bands
from sklearn_orwdro._screening.regression.forward_search import ForwardSearch
from sklearn_orwdro._screening.regression.huber import rough_fit
from sklearn_orwdro._screening.regression.pilot import Suspects, fit_pilot
from sklearn_orwdro._screening.regression.trimmed_squares import density_weights

N = 300
EVERY_ROW = np.ones(N, dtype=bool)


@pytest.fixture
def line():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 2))
    return X, rng.normal(X[:, 0], 0.1), rng


def posed(X, y):
    rows, weights = ScaledRows(X, y[:, None], np.full(N, 1 / N), np.array([0, N])), np.ones(N)
    return (
        Regression(X, y, weights, None),
        NoiseMeter(weights, untied_rows(y, weights), 1e-12),
        rows,
    )


def search(X, y):
    design, meter, rows = posed(X, y)
    bands = Bands.of(rows, ~EVERY_ROW)
    return ForwardSearch(design, meter, bands, EVERY_ROW).run(
        rough_fit(design, meter, bands.near), 4.0
    )


def test_a_far_row_is_judged_by_what_the_others_can_predict(line):
    X, y, _ = line
    X[0], y[0] = (1000, 0), 1005  # 50 noise levels off, and within the slope's error
    assert search(X, y).kept.all()
    y[0] = 0
    assert_array_equal(np.flatnonzero(~search(X, y).kept), [0])


def test_rows_that_take_turns_at_the_limit_all_stay(line, monkeypatch):
    step, steps = ForwardSearch._step, []

    def rejecting_one_of_two_pairs(self, fit, kept, *test):
        steps.append(kept)
        agrees = EVERY_ROW.copy()
        agrees[[0, 1] if kept[0] else [2, 3]] = False
        return step(self, fit, kept, *test)._replace(kept=agrees)

    monkeypatch.setattr(ForwardSearch, "_step", rejecting_one_of_two_pairs)
    assert search(*line[:2]).kept.all()
    assert len(steps) <= 10


def test_a_row_in_a_direction_that_the_others_leave_open_is_kept(line):
    X, y, _ = line
    X[:, 1] = 0
    X[0, 1], y[0] = 20, 15
    result = search(X, y)
    assert result.kept.all()
    assert abs(result.fit.residuals[0]) < 0.01


def test_the_search_follows_a_tail_and_stops_at_a_gap(line):
    X, y, rng = line
    y = X[:, 0] + rng.laplace(0, 0.1, N)
    y[:30] += 3
    kept = search(X, y).kept
    assert not kept[:30].any()
    assert kept[30:].mean() > 0.98


def test_rows_outside_the_sample_get_the_same_verdict(line):
    X, y, _ = line
    X[0], y[0], y[1:20] = (1000, 0), 1005, 9
    result = search(X, y)
    scores = result.agreement.scores(posed(X, y)[2], y, result.fit.residuals)
    assert_array_equal(scores <= 1, result.kept)


def test_noise_widens_with_the_prediction_but_not_for_a_wild_one(line):
    X, y, rng = line
    predictions = rng.uniform(0, 2, N)
    residuals = rng.normal(0, 0.1 + 0.5 * (predictions - 1).clip(0))
    meter = posed(X, y)[1]
    noise = meter.widening_noise(np.abs(residuals), EVERY_ROW, predictions, predictions + residuals)
    edge, followed, wild = noise.at(np.array([1.9, 100, 100]), np.array([1.9, 100, 1]))
    assert edge == approx(0.55, rel=0.25)
    assert followed > 30 * edge
    assert wild == approx(edge, rel=0.1)


def test_tied_targets_have_no_say_in_the_noise(line):
    X, y, _ = line
    y[:200] = 0
    assert posed(X, y)[1].median_scale(np.abs(y), EVERY_ROW) == approx(1, abs=0.2)


def test_a_clump_loses_its_say(line):
    X, _, _ = line
    X[:60] = 3 + 0.05 * X[:60]
    weights = density_weights(X, np.full(N, 1 / N))
    assert weights[:60].sum() < 1
    assert weights[60:].mean() > 0.6


def test_the_suspicious_search_wins_against_a_clump_but_not_with_a_tight_part(line):
    X, y, rng = line

    def slope(X, y):
        design, meter, rows = posed(X, y)
        return fit_pilot(
            design,
            meter,
            Suspects(Bands.of(rows, ~EVERY_ROW), ~EVERY_ROW, ~EVERY_ROW, np.zeros(2, dtype=bool)),
        ).slopes[0]

    bent = rng.normal(np.minimum(X[:, 0], 0.3), 0.1)  # the slope is 1 on 60% of the rows
    assert slope(X, bent) < 0.9
    X[:70], y[:70] = 0.1 * X[:70] + [3, 0], 0.1 * y[:70] - 2
    assert slope(X, y) == approx(1, abs=0.03)
