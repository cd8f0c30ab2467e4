"""The estimators' docstrings are put together from parts, and must still cover the signatures."""

import inspect
import re

import pytest

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor


@pytest.mark.parametrize("estimator", [ORWDRORegressor, ORWDROClassifier, ORWDROMultiRegressor])
def test_each_parameter_is_described_once_and_few_come_first(estimator):
    doc = pytest.importorskip("numpydoc.docscrape").NumpyDocString(inspect.getdoc(estimator))
    first, others = ([each.name for each in doc[key]] for key in ("Parameters", "Other Parameters"))
    assert sorted(first + others) == sorted(inspect.signature(estimator).parameters)
    assert len(first) <= 5
    groups = " ".join(doc["Extended Summary"]).partition("groups:")[2]
    assert re.findall(r"``(\w+)``", groups) == others
