"""`predict_interval` and `coef_table` through scikit-learn's wrappers."""

import pickle
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    RandomizedSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro.inference import coef_table, predict_interval
from sklearn_orwdro.tuning import doubling_grid

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(3, 2, size=(120, 2))
LOGS = X[:, 0] / 2 + RANDOM.normal(size=120)
y = np.exp(LOGS)
ONE_SPLIT = [(np.arange(80), np.arange(80, 120))]


def transformed(model, func=np.log, inverse=np.exp):
    return TransformedTargetRegressor(model, func=func, inverse_func=inverse, check_inverse=False)


def scaled(model):
    return make_pipeline(StandardScaler(), "passthrough", model)


def searched(model):
    return GridSearchCV(model, {}, cv=ONE_SPLIT)


@pytest.mark.parametrize("wrappers", list(permutations([transformed, scaled, searched])))
def test_wrappers_in_any_order(wrappers):
    model = ORWDRORegressor()
    for wrap in wrappers:
        model = wrap(model)
    model.fit(X, y)
    Z = StandardScaler().fit_transform(X)
    bare = ORWDRORegressor().fit(Z, np.log(y))
    assert_allclose(predict_interval(model, X, 0.99), np.exp(bare.predict_interval(Z, 0.99)))
    result, expected = coef_table(model, X, y), coef_table(bare, Z, np.log(y))
    assert_array_equal(result.name, expected.name)
    assert_allclose([result.lower, result.upper], [expected.lower, expected.upper])


def test_a_bare_or_frozen_model_and_another_search():
    model = ORWDRORegressor().fit(X, LOGS)
    search = RandomizedSearchCV(model, {"tol": [1e-6]}, n_iter=1, cv=ONE_SPLIT).fit(X, LOGS)
    for each in (model, FrozenEstimator(model), search):
        assert_allclose(predict_interval(each, X), model.predict_interval(X))


def test_a_step_without_a_state():
    class Doubler(BaseEstimator):
        def fit(self, X, y):
            return self

        def transform(self, X):
            return 2 * X

    model = make_pipeline(Doubler(), ORWDRORegressor()).fit(X, LOGS)
    assert_allclose(predict_interval(model, X), model[-1].predict_interval(2 * X))
    assert_allclose(coef_table(model, X, LOGS).lower, coef_table(model[-1], 2 * X, LOGS).lower)


def test_two_transforms_of_several_outputs_of_which_one_falls():
    Y = np.column_stack([y, np.exp(X[:, 1] - LOGS)])
    model = transformed(transformed(ORWDROMultiRegressor(), np.negative, np.negative)).fit(X, Y)
    bare = model.regressor_.regressor_
    assert_allclose(predict_interval(model, X), np.exp(-bare.predict_interval(X))[..., ::-1])
    assert_allclose(coef_table(model, X, Y).lower, coef_table(bare, X, -np.log(Y)).lower)


@pytest.mark.parametrize(
    "func, inverse",
    [(np.sqrt, np.square), (lambda y: y**0.4, lambda z: z**2.5)],
    ids=["turns at zero", "undefined under zero"],
)
def test_an_interval_that_leaves_the_transforms_range_ends_at_its_edge(func, inverse):
    counts = np.random.default_rng(0).poisson(np.exp(X[:, 0] / 4 - 0.5))
    model = transformed(ORWDRORegressor(), func, inverse).fit(X, counts)
    roots = model.regressor_.predict_interval(X)
    inside = roots.sum(axis=1) > 0
    assert (roots[inside, 0] < 0).any()
    expected = inverse(np.maximum(roots[inside], 0))
    assert_allclose(predict_interval(model, X)[inside], expected, atol=1e-12)


def test_a_transform_that_mixes_outputs_is_refused():
    model = TransformedTargetRegressor(ORWDROMultiRegressor(), transformer=PCA())
    with pytest.raises(ValueError, match="mixes the outputs"):
        predict_interval(model.fit(X, np.column_stack([LOGS, LOGS + X[:, 1]])), X)


def test_a_large_dask_table_gets_a_lazy_result(monkeypatch):
    da = pytest.importorskip("dask.array")
    source = pytest.importorskip("sklearn_orwdro._data.dask.source")
    monkeypatch.setattr(source, "TINY_CELLS", 10)
    monkeypatch.setattr(source, "SMALL_CELLS", 100)
    model = searched(transformed(ORWDRORegressor())).fit(X, y)
    intervals = predict_interval(model, da.from_array(X, chunks=(50, 2)))
    assert isinstance(intervals, da.Array)
    assert_allclose(intervals.compute(), predict_interval(model, X))


@pytest.mark.parametrize("tool", [predict_interval, lambda model, X: coef_table(model, X, y)])
def test_what_holds_no_fitted_model(tool):
    for wrap in (transformed, scaled, searched):
        with pytest.raises(NotFittedError):
            tool(wrap(ORWDRORegressor()), X)
        with pytest.raises(ValueError, match="needs an ORWDRO estimator.*Ridge"):
            tool(wrap(Ridge()).fit(X, y), X)
    with pytest.raises(ValueError, match="refit=False"):
        tool(searched(ORWDRORegressor()).set_params(refit=False).fit(X, y), X)


def test_a_classifier_has_no_prediction_interval():
    with pytest.raises(ValueError, match="Use predict_proba"):
        predict_interval(scaled(ORWDROClassifier()).fit(X, LOGS > 1), X)


@pytest.mark.parametrize("task", ["regression", "classification"])
def test_an_unseeded_target_encoder_gives_one_table_of_cross_fitted_rows(task, monkeypatch):
    monkeypatch.setattr(np.random.mtrand, "_rand", np.random.RandomState(0))
    levels = np.arange(120)[:, None] % 40  # they tell nothing, but their means leak the target
    final, target = ORWDRORegressor(), LOGS
    if task == "classification":
        final, target = ORWDROClassifier(loss="log_loss"), np.median(LOGS) < LOGS
    encoder = make_column_transformer((TargetEncoder(), [0]))
    model = make_pipeline(encoder, final).fit(levels, target)
    first, second = (coef_table(model, levels, target) for _ in range(2))
    assert_array_equal([first.lower, first.upper], [second.lower, second.upper])
    leaky = coef_table(final, encoder.transform(levels), target)
    assert not np.allclose(first.std_error, leaky.std_error, rtol=0.01)


def test_steps_that_write_to_their_input_act_once_and_on_a_copy():
    def fit(copy):
        steps = make_pipeline(StandardScaler(copy=copy), ORWDRORegressor())
        model = TransformedTargetRegressor(steps, transformer=StandardScaler(copy=copy))
        return model.set_params(check_inverse=False).fit(X.copy(), LOGS.copy())

    in_place, usual, rows, targets = fit(copy=False), fit(copy=True), X.copy(), LOGS.copy()
    assert_allclose(coef_table(in_place, rows, targets).lower, coef_table(usual, X, LOGS).lower)
    assert_allclose(predict_interval(in_place, rows), predict_interval(usual, X))
    doubling_grid(in_place.regressor, rows, targets, cv=ONE_SPLIT)
    assert_array_equal(rows, X)
    assert_array_equal(targets, LOGS)


def test_rows_that_the_pipelines_own_fit_overwrote_draw_a_warning():
    rows = X.copy()
    model = make_pipeline(StandardScaler(copy=False), ORWDRORegressor()).fit(rows, LOGS)
    with pytest.warns(UserWarning, match="Fit to a copy of X"):
        coef_table(model, rows, LOGS)


def test_threshold_classifiers_are_seen_through_and_other_wrappers_are_named():
    labels = LOGS > 1
    bare = ORWDROClassifier(loss="log_loss").fit(X, labels)
    tuned = TunedThresholdClassifierCV(bare, cv=ONE_SPLIT, thresholds=3).fit(X, labels)
    for model in (tuned, FixedThresholdClassifier(bare)):
        assert_allclose(coef_table(model, X, labels).lower, coef_table(bare, X, labels).lower)
    with pytest.raises(ValueError, match="Use predict_proba"):
        predict_interval(tuned, X)
    with pytest.raises(NotFittedError):
        coef_table(TunedThresholdClassifierCV(ORWDROClassifier()), X, labels)
    with pytest.raises(ValueError, match="cannot see through CalibratedClassifierCV"):
        coef_table(CalibratedClassifierCV(bare, cv=ONE_SPLIT).fit(X, labels), X, labels)


def test_export_to_onnx_in_double_precision():
    skl2onnx, runtime = map(pytest.importorskip, ("skl2onnx", "onnxruntime"))
    skl2onnx.update_registered_converter(
        ORWDRORegressor,
        "ORWDRORegressor",
        skl2onnx.common.shape_calculator.calculate_linear_regressor_output_shapes,
        skl2onnx.operator_converters.linear_regressor.convert_sklearn_linear_regressor,
    )
    model = ORWDRORegressor().fit(X, LOGS)
    session = runtime.InferenceSession(skl2onnx.to_onnx(model, X[:1]).SerializeToString())
    assert_allclose(session.run(None, {"X": X})[0].ravel(), model.predict(X), atol=1e-12)
    model.intercept_ = float(model.intercept_)  # as earlier releases stored it
    assert isinstance(pickle.loads(pickle.dumps(model)).intercept_, np.float64)
