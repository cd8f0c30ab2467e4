import _thread
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_orwdro import ORWDROClassifier, ORWDRORegressor, _heartbeat
from sklearn_orwdro._fit.progress import Progress
from sklearn_orwdro.datasets import make_contaminated_regression

DATA = make_contaminated_regression(3000, 3, noise=0.3, random_state=0)
X, y = DATA.X, DATA.y


def test_verbose(capsys):
    ORWDRORegressor().fit(X, y)
    assert not capsys.readouterr().out
    model, printed = ORWDRORegressor(verbose=1).fit(X, y), capsys.readouterr().out
    assert printed.count("step") == model.n_iter_
    assert printed.index("(smoothing)") < printed.index("(interior point)")
    assert "worst-case risk" in printed
    assert "stopped as it reached the tolerance" in printed


def test_ctrl_c_stops_within_a_step_and_keeps_the_earlier_fit(monkeypatch):
    model, steps = ORWDRORegressor().fit(X[:100, :2], y[:100]), []
    before = model.predict(X[:, :2])

    def step(*_):
        steps.append(None)
        if len(steps) == 7:
            _thread.interrupt_main()

    monkeypatch.setattr(Progress, "step", step)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y)
    assert len(steps) == 7
    assert_array_equal(model.predict(X[:, :2]), before)


def test_a_long_screening_shows_its_progress(capsys, monkeypatch):
    monkeypatch.setattr(_heartbeat, "_INTERVAL", 0.0)
    ORWDRORegressor(verbose=1).fit(X, y)
    printed = capsys.readouterr().out
    assert printed.index("trimmed") < printed.index("rows agree") < printed.index("residual metric")


def test_ctrl_c_ends_the_screening_within_a_step(monkeypatch):
    beats = []

    def log(_, work):
        if work.startswith("screening"):
            beats.append(work)
            _thread.interrupt_main()

    monkeypatch.setattr(_heartbeat, "_INTERVAL", 0.0)
    monkeypatch.setattr(Progress, "log", log)
    with pytest.raises(KeyboardInterrupt):
        ORWDRORegressor().fit(X, y)
    assert len(beats) == 1


def test_the_progress_bar(capsys):
    callback = pytest.importorskip("sklearn.callback")
    ORWDRORegressor().set_callbacks(callback.ProgressBar()).fit(X, y)
    assert "100%" in capsys.readouterr().out


class StopAfterThreeSteps:
    def setup(self, estimator, context):
        self.scores = []

    def teardown(self, estimator, context):
        pass

    def on_fit_task_begin(self, estimator, context):
        pass

    def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
        self.scores.append(fitted_estimator.score(DATA.X_clean, DATA.y_clean))
        return len(self.scores) >= 3


def test_a_callback_sees_each_model_and_can_stop_the_fit(tmp_path):
    base = pytest.importorskip("sklearn.callback").FitCallback
    stopper, finished = (
        type("Stopper", (StopAfterThreeSteps, base), {})(),
        ORWDRORegressor().fit(X, y),
    )
    stopped = ORWDRORegressor(memory=tmp_path).set_callbacks(stopper).fit(X, y)
    assert stopped.n_iter_ == 3
    assert min(stopper.scores) > 0.8
    assert stopped.worst_case_risk_ > finished.worst_case_risk_
    assert ORWDRORegressor(memory=tmp_path).fit(X, y).n_iter_ == finished.n_iter_


def test_verbose_counts_the_classes(capsys):
    ORWDROClassifier(loss="log_loss", verbose=1).fit(X[:90], np.arange(90) % 3)
    assert re.findall(r"class \d of 3", capsys.readouterr().out) == [
        f"class {k} of 3" for k in (1, 2, 3)
    ]
