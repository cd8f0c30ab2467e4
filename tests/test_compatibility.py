"""The two promises: programs keep working, and stored estimators keep opening.

Never change or remove a file in data/stored or a line of data/public-api.txt, but for a signature
that gains an optional argument. `python tests/test_compatibility.py` adds what is new.
"""

import importlib
import inspect
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from pytest import approx
from sklearn.base import clone

import sklearn_orwdro
from sklearn_orwdro import (
    ORWDROClassifier,
    ORWDROMultiRegressor,
    ORWDRORegressor,
    RobustImputer,
    RobustMean,
)
from sklearn_orwdro._stored import FORMAT

DATA = Path(__file__).parent / "data"
METHODS = ("predict", "decision_function", "predict_proba", "predict_interval", "transform")
METHODS += ("outlier_distance", "outlier_contributions")
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def signature(function):
    plain = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(plain))


def public_api():
    modules = [m.name for m in pkgutil.iter_modules(sklearn_orwdro.__path__) if m.name[0] != "_"]
    for module in ["sklearn_orwdro", *(f"sklearn_orwdro.{name}" for name in modules)]:
        for name in importlib.import_module(module).__all__:
            thing = getattr(importlib.import_module(module), name)
            yield f"{module}.{name}" + (signature(thing) if callable(thing) else "")
            for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else []:
                if member[0] != "_" and isinstance(value, property):
                    yield f"{module}.{name}.{member}"
                elif member[0] != "_" and getattr(value, "__module__", "").startswith(
                    "sklearn_orwdro"
                ):
                    yield f"{module}.{name}.{member}{signature(value)}"


def test_public_names_and_signatures():
    assert sorted(public_api()) == (DATA / "public-api.txt").read_text().splitlines()


def attributes(estimator):
    fitted = {name: value for name, value in vars(estimator).items() if name.endswith("_")}
    return {name: np.asarray(value).tolist() for name, value in fitted.items()}


def output(estimator, name, X, y):
    return getattr(estimator, name)(*((X, y) if name.startswith("outlier") else (X,))).tolist()


def outputs(estimator, X, y):
    return {name: output(estimator, name, X, y) for name in METHODS if hasattr(estimator, name)}


@pytest.mark.parametrize("path", sorted(DATA.glob("stored/*.pkl")), ids=lambda path: path.stem)
def test_a_stored_estimator_opens_whole(path):
    estimator, X, y, stored_attributes, stored_outputs = pickle.loads(path.read_bytes())
    assert_equal(
        {name: attributes(estimator)[name] for name in stored_attributes}, stored_attributes
    )
    for name, expected in stored_outputs.items():
        assert_allclose(output(estimator, name, X, y), expected, rtol=1e-10, atol=1e-12)
    if y is not None:
        worst = estimator.worst_case_distribution(X, y)
        assert worst.weight.sum() == approx(1)
        estimator._state["metric"] |= {"judge": None}  # moved rows are not screened again
        assert worst.weight @ estimator.outlier_distance(worst.X, worst.y) ** 2 <= (
            1.0001 * estimator.sigma_**2
        )
    assert clone(estimator).fit(X, y).n_features_in_ == estimator.fit(X, y).n_features_in_


def test_this_format_has_a_pickle_of_each_class():
    classes = {name for name in sklearn_orwdro.__all__ if name[0] != "_"}
    assert {path.stem.split("-")[1] for path in DATA.glob(f"stored/{FORMAT}-*.pkl")} == classes


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade sklearn_orwdro"):
        RobustMean().__setstate__({"_format": FORMAT + 1})


def store_what_is_new():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 3))
    Y = X @ rng.normal(size=(3, 2)) + 0.3 * rng.normal(size=(40, 2))
    X[:4] *= 50
    for name, estimator, y in [
        ("default", ORWDRORegressor(), Y[:, 0]),
        ("quantile", ORWDRORegressor(loss="quantile", quantile=0.7, center=RobustMean()), Y[:, 0]),
        ("default", ORWDROMultiRegressor(), Y),
        ("default", ORWDROClassifier(), np.digitize(Y[:, 0], [-0.5, 0.5])),
        ("log_loss", ORWDROClassifier(loss="log_loss"), np.sign(Y[:, 0])),
        ("default", RobustMean(), None),
        ("default", RobustImputer(), None),
    ]:
        path = DATA / "stored" / f"{FORMAT}-{type(estimator).__name__}-{name}.pkl"
        if not path.exists():
            rows = X.tolist(), None if y is None else y.tolist()
            contents = estimator.fit(X, y), *rows, attributes(estimator), outputs(estimator, X, y)
            path.write_bytes(pickle.dumps(contents, protocol=4))
    (DATA / "public-api.txt").write_text("".join(f"{line}\n" for line in sorted(public_api())))


if __name__ == "__main__":
    store_what_is_new()
