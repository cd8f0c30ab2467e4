"""Shrinkage may not bias a slope that the rows determine."""

import numpy as np
import pytest
from pytest import approx
from sklearn.linear_model import LinearRegression, QuantileRegressor

from sklearn_orwdro import ORWDRORegressor

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def test_unit_effects_do_not_land_on_a_measurement(rng):
    unit, effects = np.repeat(np.arange(60), 8), rng.normal(size=60)
    x = rng.normal(effects[unit], 0.3)
    X, y = np.c_[x, np.eye(60)[unit]], rng.normal(x + effects[unit], 0.5)
    # Its standard error is 0.08, and without the dummies the slope would be near 2.
    fixed_effects = LinearRegression().fit(X, y).coef_[0]
    assert ORWDRORegressor().fit(X, y).coef_[0] == approx(fixed_effects, abs=0.2)  # 2.5 of those


def test_two_meter_readings_give_their_difference(rng):
    before, used = rng.uniform(1e8, 2e8, 400), rng.uniform(0, 50, 400)
    model = ORWDRORegressor().fit(np.c_[before, before + used], rng.normal(0.3 * used, 0.1))
    assert model.coef_ == approx([-0.3, 0.3], abs=0.005)


@pytest.mark.parametrize("power", [0, -2])
@pytest.mark.parametrize("factor", [0.1, 0.45, 3])
@pytest.mark.parametrize("doses", [2.0 ** np.arange(8), [1, 2, 5, 10, 20, 50, 100, 200]])
def test_a_wrong_top_standard_leaves_the_line(rng, doses, factor, power):
    x = np.array(doses, dtype=float)
    y = 5 * x * rng.normal(1, 0.02, 8)
    y[-1] *= factor
    model = ORWDRORegressor().fit(x[:, None], y, x**power)
    assert model.coef_[0] == approx(5, rel=0.1)


def test_a_small_alpha_on_a_wide_table_keeps_the_real_slopes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 200))
    y, counts = rng.normal(X[:, :3] @ [3, 2, 2]), []
    for alpha in (0.003, 0.05):
        ours = ORWDRORegressor(alpha=alpha).fit(X[:60], y[:60])
        # Its loss is half of the absolute error.
        peer = QuantileRegressor(alpha=alpha / 2).fit(X[:60], y[:60])
        errors = [np.abs(each.predict(X[60:]) - y[60:]).mean() for each in (ours, peer)]
        assert errors[0] < 1.2 * errors[1]
        assert ours.worst_case_risk_ < y.std()
        counts.append(np.count_nonzero(ours.coef_))
    assert counts[1] <= counts[0] < 70
