"""A parameter that is extreme but finite gives the fit of its limit, or an error that names it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(61, 3))
y = X @ [1, 2, 3] + 2 * RANDOM.normal(size=61)
PLAIN = {"epsilon": 0, "rho": 0, "sigma": np.inf}


@pytest.mark.parametrize("name", ["alpha", "drift", "rho"])
@pytest.mark.parametrize("value", [1e-300, 5e-324])
def test_a_tiny_value_acts_as_a_small_one(name, value):
    for kind, target in [(ORWDRORegressor, y), (ORWDROClassifier, y > 0)]:
        tiny, small = (kind(**{name: each}).fit(X, target) for each in (value, 1e-12))
        assert tiny.worst_case_risk_ == approx(small.worst_case_risk_, rel=1e-4)
        assert_allclose(tiny.coef_, small.coef_, rtol=0.01)


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
@pytest.mark.parametrize("name", ["alpha", "drift"])
@pytest.mark.parametrize("value", [1e9, 1e30, 1e300, np.finfo(float).max])
def test_a_huge_penalty_leaves_the_median(name, value, solver):
    model = ORWDRORegressor(solver=solver, **PLAIN, **{name: value}).fit(X, y)
    assert not model.coef_.any()
    assert model.intercept_ == approx(np.median(y), abs=1e-2)
    assert model.worst_case_risk_ == approx(np.abs(y - np.median(y)).mean(), rel=1e-4)


def test_a_huge_drift_in_one_column_only_removes_that_column():
    model = ORWDRORegressor(drift=[1e300, 0, 0], **PLAIN).fit(X, y)
    without = ORWDRORegressor(**PLAIN).fit(X[:, 1:], y)
    assert_allclose(model.coef_, [0, *without.coef_], rtol=1e-2)


def test_a_slope_that_must_stay_pays_for_all_of_a_huge_drift():
    model = ORWDRORegressor(drift=[1e30, 0, 0], coef_bounds=(0.5, np.inf), **PLAIN).fit(X, y)
    rest = ORWDRORegressor(**PLAIN).fit(X[:, 1:], y - 0.5 * X[:, 0])
    assert_allclose(model.coef_, [0.5, *rest.coef_], rtol=1e-2)
    assert model.worst_case_risk_ == approx(0.5e30)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "parameters",
    [{"rho": 1e300, "sigma": np.inf}, {"coef_bounds": (1e300, np.inf)}, {"rho": 10**400}],
    ids=["radius", "bound", "integer"],
)
def test_what_floats_cannot_hold_is_named(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        ORWDRORegressor(**parameters).fit(X, y)
