"""A long table of dummies has few distinct rows, and is no wide table for that."""

import dask.array as da
import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from sklearn_orwdro import ORWDRORegressor
from sklearn_orwdro._data.dask import source


def grades_by_level(n_levels, noise):
    rng = np.random.default_rng(0)
    level, effects = rng.integers(n_levels, size=3000), 1.5 * rng.normal(size=n_levels)
    return np.eye(n_levels)[level], np.round(effects[level] + noise * rng.normal(size=3000))


@pytest.mark.parametrize("noise", [0, 0.5])
@pytest.mark.parametrize("n_levels", [8, 60])
def test_each_level_gets_its_own_grade(n_levels, noise):
    X, y = grades_by_level(n_levels, noise)
    ours, plain = (m.fit(X, y).predict(X) for m in (ORWDRORegressor(), LinearRegression()))
    assert np.abs(ours - y).mean() < np.abs(plain - y).mean() + 0.01


def test_dask_counts_the_rows_alike(monkeypatch):
    monkeypatch.setattr(source, "TINY_CELLS", 10)
    monkeypatch.setattr(source, "SMALL_CELLS", 100)
    X, y = grades_by_level(20, 0.5)
    chunked = ORWDRORegressor().fit(da.from_array(X, chunks=(1000, 20)), da.from_array(y, 1000))
    assert chunked.rho_ == pytest.approx(ORWDRORegressor().fit(X, y).rho_, rel=0.05)
