"""The conventions of scikit-learn, and its meta-estimators."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from sklearn_orwdro import (
    ORWDROClassifier,
    ORWDROMultiRegressor,
    ORWDRORegressor,
    RobustImputer,
    RobustMean,
)
from sklearn_orwdro.datasets import make_contaminated_regression
from sklearn_orwdro.tuning import trimmed_scorer

TRANSFORMERS = [RobustMean(), RobustImputer(), RobustImputer(add_indicator=True)]
ESTIMATORS = [ORWDRORegressor(), ORWDROClassifier(), ORWDROMultiRegressor(), *TRANSFORMERS]
DATA = make_contaminated_regression(150, 3, noise=0.2, random_state=0)


@estimator_checks.parametrize_with_checks([*ESTIMATORS, RobustMean("filter")])
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_column_names(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
    ],
)
@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
def test_transformer_output(transformer, check):
    getattr(estimator_checks, check)(type(transformer).__name__, transformer)


def test_pipeline_in_a_parallel_search_survives_pickling():
    pipeline = make_pipeline(RobustMean(), ORWDRORegressor()).set_output(transform="pandas")
    grid, X = {"orwdroregressor__rho": [0.01, 1]}, pd.DataFrame(DATA.X, columns=list("abc"))
    serial, parallel = (
        GridSearchCV(pipeline, grid, scoring=trimmed_scorer(0.2), n_jobs=jobs).fit(X, DATA.y)
        for jobs in (1, 2)
    )
    assert_allclose(parallel.cv_results_["mean_test_score"], serial.cv_results_["mean_test_score"])
    restored = pickle.loads(pickle.dumps(parallel))
    assert_array_equal(restored.predict(X), parallel.predict(X))
    assert list(restored.best_estimator_[-1].feature_names_in_) == list("abc")


def test_metadata_routing():
    weights, train = np.arange(150) % 3, np.arange(100)
    with sklearn.config_context(enable_metadata_routing=True):
        model = ORWDRORegressor().set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=False)
        routed = cross_validate(
            model,
            DATA.X,
            DATA.y,
            cv=[(train, np.arange(100, 150))],
            params={"sample_weight": weights},
            return_estimator=True,
        )
    direct = ORWDRORegressor().fit(DATA.X[train], DATA.y[train], weights[train])
    assert_array_equal(routed["estimator"][0].coef_, direct.coef_)


@pytest.mark.parametrize("warm_start", [False, True])
def test_a_pickle_holds_no_rows(warm_start):
    data = make_contaminated_regression(20_000, 5, noise=0.2, random_state=0)
    model = ORWDRORegressor(warm_start=warm_start).fit(data.X, data.y)
    assert len(pickle.dumps(model)) < model.inlier_mask_.nbytes + 5000
