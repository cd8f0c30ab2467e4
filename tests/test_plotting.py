import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_blobs
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, TargetEncoder

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor, RobustMean
from sklearn_orwdro.datasets import make_contaminated_regression
from sklearn_orwdro.inference import outlier_table
from sklearn_orwdro.plotting import CellMapDisplay, OutlierMapDisplay, PathDisplay, WorstCaseDisplay

matplotlib.use("Agg")
DATA = make_contaminated_regression(60, 2, noise=0.2, random_state=0)
X, y = pd.DataFrame(DATA.X, columns=["age", "size"]), DATA.y


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(
    params=[
        (ORWDRORegressor(), y),
        (ORWDROMultiRegressor(), np.c_[y, -y]),
        (ORWDROClassifier(), np.where(y > 0, "up", "down")),
        (ORWDROClassifier(), np.digitize(y, [-0.5, 0.5])),
    ]
)
def fitted(request):
    model, answers = request.param
    return clone(model).fit(X, answers), answers


def test_the_cell_map_has_the_outlier_tables_rows_in_its_order(fitted):
    model, answers = fitted
    rows = outlier_table(model, X, answers).row
    display = CellMapDisplay.from_estimator(model, X, answers, max_rows=60)
    assert len(rows) and display.row_names == [str(row) for row in rows]


def test_outlier_map_marks_the_flagged_rows(fitted):
    model, answers = fitted
    display = OutlierMapDisplay.from_estimator(model, X, answers)
    assert_array_equal(display.inlier_mask, model.inlier_mask_)
    kept, flagged = (points.get_offsets() for points in display.ax_.collections)
    assert_allclose(flagged, np.c_[display.leverage, display.residual][~model.inlier_mask_])
    assert len(kept) == model.inlier_mask_.sum()
    if display.residual_name == "Margin":
        assert_array_equal(display.residual > 0, model.predict(X) == answers)


def test_outlier_map_of_a_pipeline_with_a_wild_row():
    wild = np.where(np.arange(60) == 0, 1e300, y)
    pipeline = make_pipeline(RobustMean(), ORWDRORegressor()).fit(X, wild)
    display = OutlierMapDisplay.from_estimator(pipeline, X, wild)
    display.figure_.canvas.draw()
    assert_allclose(display.residual, wild - pipeline.predict(X))
    assert display.ax_.get_yscale() == "symlog"


def test_worst_case_shows_the_atoms(fitted):
    model, answers = fitted
    ax = plt.subplots()[1]
    display = WorstCaseDisplay.from_estimator(model, X, answers, columns=("size", 0), ax=ax)
    assert_allclose(
        ax.collections[0].get_offsets(), model.worst_case_distribution(X, answers).X[:, ::-1]
    )
    assert (display.ax_, ax.get_xlabel(), ax.get_ylabel()) == (ax, "size", "age")
    assert WorstCaseDisplay.from_estimator(model, X, answers).weight.sum() == approx(1)


@pytest.mark.parametrize("param", ["rho", "epsilon"])
def test_path_shows_each_fit(fitted, param):
    model, answers = fitted
    display = PathDisplay.from_estimator(model, X, answers, param=param)
    last = clone(model).set_params(**{param: display.values[-1]}).fit(X, answers)
    assert display.axes_[0].lines[0].get_ydata()[-1] == approx(last.worst_case_risk_, rel=1e-5)
    assert len(display.axes_[1].lines) == model.coef_.size
    assert model.get_params()[param] == "auto"


@pytest.mark.filterwarnings("ignore:The hinge loss's optimum ignores")
def test_a_path_of_alpha_ends_with_no_slope(fitted):
    model, answers = fitted
    display = PathDisplay.from_estimator(model, X, answers, param="alpha", values=[1, 0.001])
    first = clone(model).set_params(alpha=display.values[0]).fit(X, answers)
    assert display.risks[0] == approx(first.worst_case_risk_)
    assert display.coefs[0].any() and not display.coefs[-1].any()


def test_the_default_path_of_alpha_drops_the_columns_in_turn():
    display = PathDisplay.from_estimator(ORWDRORegressor(), X, y, param="alpha")
    assert set(np.count_nonzero(display.coefs, axis=1)) == {0, 1, 2}
    assert display.axes_[1].get_xscale() == "log"


def test_a_path_keeps_the_classifiers_first_loss():
    rows, labels = make_blobs(200, centers=3, random_state=1)
    fits = [ORWDROClassifier(alpha=alpha).fit(rows, labels) for alpha in (0.01, 0.4)]
    assert [each.loss_ for each in fits] == ["hinge", "log_loss"]
    with pytest.warns(UserWarning, match="hinge loss's optimum"):
        path = PathDisplay.from_estimator(fits[1], rows, labels, param="alpha", values=[0.01, 0.4])
        hinge = ORWDROClassifier(loss="hinge", alpha=0.4).fit(rows, labels)
    assert path.risks == approx([fits[0].worst_case_risk_, hinge.worst_case_risk_], rel=1e-4)
    assert fits[1].loss == "auto"


SHOPS = X.assign(shop=[f"shop {row % 12}" for row in range(60)])


def encoded_pipeline(seeded):
    # Before version 1.9 the encoder takes a seed, and from then on a splitter.
    folds = {"random_state": 0} if seeded else {}
    if seeded and TargetEncoder().random_state == "deprecated":
        folds = {"cv": KFold(5, shuffle=True, random_state=0)}
    columns = make_column_transformer((TargetEncoder(**folds), ["shop"]), remainder="passthrough")
    return make_pipeline(columns, "passthrough", RobustMean(), ORWDRORegressor()).fit(SHOPS, y)


def test_plots_of_the_training_rows_see_them_cross_fitted():
    pipeline = encoded_pipeline(seeded=True)
    model, seen = pipeline[-1], clone(pipeline[:-1]).fit_transform(SHOPS, y)
    display = OutlierMapDisplay.from_estimator(pipeline, SHOPS, y)
    assert_array_equal(display.inlier_mask, model.inlier_mask_)
    assert_allclose(display.residual, y - model.predict(seen))
    assert_allclose(WorstCaseDisplay.from_estimator(pipeline, SHOPS, y).rows[:, 0], seen[:, 0])
    path = PathDisplay.from_estimator(pipeline, SHOPS, y, values=[model.rho_])
    assert_allclose(path.coefs[0], model.coef_)


def test_the_outlier_map_keeps_the_flags_of_an_unseeded_encoder(monkeypatch):
    monkeypatch.setattr(np.random.mtrand, "_rand", np.random.RandomState(0))
    pipeline = encoded_pipeline(seeded=False)
    display = OutlierMapDisplay.from_estimator(pipeline, SHOPS, y)
    assert_array_equal(display.inlier_mask, pipeline[-1].inlier_mask_)
    backwards = OutlierMapDisplay.from_estimator(pipeline, SHOPS[::-1], y[::-1])
    assert not backwards.inlier_mask[::-1][np.abs(y) > 10].any()


def test_new_rows_are_not_cross_fitted():
    pipeline, new = encoded_pipeline(seeded=True), np.roll(y, 1)
    display = OutlierMapDisplay.from_estimator(pipeline, SHOPS, new)
    assert_allclose(display.residual, new - pipeline.predict(SHOPS))


def test_steps_that_give_text_or_sparse_rows():
    keep = make_column_transformer(("passthrough", ["shop"]))
    pipeline = make_pipeline(keep, OneHotEncoder(), ORWDRORegressor()).fit(SHOPS, y)
    display = OutlierMapDisplay.from_estimator(pipeline, SHOPS, y)
    assert_allclose(display.residual, y - pipeline.predict(SHOPS))


def test_a_feature_named_like_the_target():
    table = X.rename(columns={"size": "y"})
    model = ORWDRORegressor().fit(table, y)
    with pytest.raises(ValueError, match="use 1 for the feature, or 2 for the target"):
        WorstCaseDisplay.from_estimator(model, table, y, columns=("age", "y"))
    display = WorstCaseDisplay.from_estimator(model, table, y, columns=(1, 2))
    assert display.names == ("y", "y (target)")
    assert_array_equal(display.rows, np.c_[table["y"], y])


def test_a_path_skips_empty_sets():
    free = ORWDRORegressor(rho=0.5, slack=1).fit(X, y)
    model = ORWDRORegressor(rho=0.5, sigma=0.85 * free.sigma_)
    display = PathDisplay.from_estimator(model, X, y)
    assert 1 < len(display.values) == len(display.risks) == len(display.coefs) < 12
    assert display.values[-1] == approx(15)
    with pytest.raises(ValueError, match="empty"):
        PathDisplay.from_estimator(model, X, y, values=[0.001, 0.002])


def test_bad_requests(monkeypatch):
    model = ORWDRORegressor()
    with pytest.raises(NotFittedError):
        OutlierMapDisplay.from_estimator(model, X, y)
    with pytest.raises(ValueError, match="needs an ORWDRO estimator"):
        OutlierMapDisplay.from_estimator(RobustMean(), X, y)
    with pytest.raises(ValueError, match="'columns'.*'age'"):
        WorstCaseDisplay.from_estimator(model.fit(X, y), X, y, columns=("height", 0))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        OutlierMapDisplay.from_estimator(model, X, y)


def test_cell_map_holds_the_flagged_rows(fitted):
    model, target = fitted
    display = CellMapDisplay.from_estimator(model, X, target)
    display.figure_.canvas.draw()
    rows = [int(name) for name in display.row_names]
    assert sorted(rows) == np.flatnonzero(~model.inlier_mask_).tolist()
    assert_array_equal(display.contributions, model.outlier_contributions(X, target)[rows])


def test_cell_map_names_rows_and_columns_through_a_pipeline():
    table = X.assign(kind=["a", "b"] * 30).set_axis([f"r{row}" for row in range(60)])
    table.loc["r41", "size"] = -1e9
    target = pd.Series(y, name="price in $_$")
    encoder = make_column_transformer(
        (OneHotEncoder(), ["kind"]), remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(encoder, ORWDRORegressor()).fit(table, target)
    display = CellMapDisplay.from_estimator(pipeline, table, target)
    display.figure_.canvas.draw()
    assert display.column_names == ["kind_a", "kind_b", "age", "size", "price in $_$"]
    worst = CellMapDisplay.from_estimator(pipeline, table, target, max_rows=1, max_columns=1)
    assert (worst.row_names, worst.column_names) == (["r41"], ["size"])
    assert worst.ax_.get_title().startswith("The farthest 1 of ")


def test_cell_map_of_no_flagged_rows():
    model = ORWDRORegressor().fit(X, y)
    display = CellMapDisplay.from_estimator(model, X[model.inlier_mask_], y[model.inlier_mask_])
    display.figure_.canvas.draw()
    assert display.ax_.get_title() == "No row is flagged"


def test_names_pass_through_a_pipeline_and_are_drawn_as_text():
    names = ["cost_$_per_$_sold", "$5 to $10", "_id"]
    rng = np.random.default_rng(0)
    frame, y = pd.DataFrame(rng.normal(size=(40, 3)), columns=names), rng.normal(size=40)
    pipeline = make_pipeline(RobustMean(), ORWDRORegressor()).fit(frame, y)
    path = PathDisplay.from_estimator(pipeline, frame, y, values=[0.1, 0.2])
    worst = WorstCaseDisplay.from_estimator(pipeline, frame, y, columns=names[:2])
    texts = [*path.axes_[1].get_legend().get_texts(), worst.ax_.xaxis.label, worst.ax_.yaxis.label]
    assert [text.get_text() for text in texts] == names + names[:2]
    assert not any(text.get_parse_math() for text in texts)
    for display in (path, worst):
        display.figure_.canvas.draw()
