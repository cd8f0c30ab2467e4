"""A table that is not all numbers gets an error with the column's name and the right cure."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor, RobustMean
from sklearn_orwdro.ambiguity import AmbiguitySet

X, y = np.random.default_rng(0).normal(size=(6, 2)), np.arange(6.0)
FRAME = pd.DataFrame(X, columns=["age", "size"])
DAYS = [datetime.date(2020, 1, day) for day in range(1, 7)]
STAMPS = pd.to_datetime(DAYS).as_unit("us")
LIBRARIES = pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])


def error(table, targets=y, weights=None, estimator=None):
    with pytest.raises(ValueError) as caught:
        (estimator or ORWDRORegressor()).fit(table, targets, weights)
    return str(caught.value)


def with_column(cells, library=pd.DataFrame):
    return library({"age": X[:, 0], "odd": cells})


@LIBRARIES
@pytest.mark.parametrize(
    "cells, message",
    [
        (["north", "south"] * 3, "holds text, such as 'north'. Encode it (OneHotEncoder"),
        (["1A", "2B"] * 3, "holds text"),
        (DAYS, "holds dates or times. Convert"),
        (STAMPS.to_numpy(), "holds dates"),
        ((STAMPS - STAMPS[0]).to_numpy(), "holds dates"),
        (["2020-01-31", "31.01.2020", "1/31/20 9:30"] * 2, "holds dates"),
        ([1] * 5 + [None], "has missing values (NaN). Fill them in (sklearn_orwdro.RobustImputer"),
        (["1"] * 5 + [" "], "has missing values"),
        ([1.0] * 5 + [np.inf], "contains infinity"),
        ([np.nan] * 6, "is wholly empty"),
        ([""] * 6, "is wholly empty"),
        (["1", "2", "#DIV/0!", "4", "5", "6"], "looks numeric, but holds text in 1 of its rows"),
    ],
)
def test_a_bad_column_is_named(library, cells, message):
    assert error(with_column(cells, library)).startswith(f"Column 'odd' of X {message}")


@pytest.mark.parametrize(
    "table, message",
    [
        (with_column(pd.Categorical(["a", "b"] * 3)), "'odd' of X holds text"),
        (with_column(pd.Categorical(STAMPS)), "'odd' of X holds dates"),
        (with_column(pd.array([1] * 5 + [None])), "'odd' of X has missing"),
        (with_column(np.array([1] * 5 + [pd.NA])), "'odd' of X has missing"),
        (with_column(pa.array(STAMPS).dictionary_encode(), pa.table), "'odd' of X holds dates"),
        (with_column(pa.array(STAMPS), pa.RecordBatch.from_pydict), "'odd' of X holds dates"),
        (np.c_[X, [1] * 5 + [np.nan]], "Column 2 of X has missing"),
        (sparse.csr_array(np.c_[X, [1] * 5 + [np.nan]]), "Column 2 of X has missing"),
        (
            FRAME[:4].reindex(range(6)),
            "wholly empty (NaN) in 2 of its rows, the first at position 4",
        ),
    ],
)
@pytest.mark.parametrize(
    "estimator", [ORWDRORegressor(), ORWDROMultiRegressor(), ORWDROClassifier(), RobustMean()]
)
def test_other_tables_and_estimators(estimator, table, message):
    assert message in error(table, estimator=estimator)


@pytest.mark.parametrize(
    "text, cure",
    [
        ("130,0", "read it with decimal=',' (read_csv)"),
        ("1,300.0", "read it with thousands=',' (read_csv)"),
        ("1.300,5", "read it with decimal=',' and thousands='.' (read_csv)"),
        (
            "1,300",
            "read it with thousands=',' or decimal=',', whichever the comma means (read_csv)",
        ),
        ("1\u00a0300", "remove the marks between thousands (str.replace)"),
        ("$390.19", "strip the symbols (str.replace)"),
        ("12.5 %", "strip the symbols (str.replace)"),
        ("3,50 EUR", "strip the symbols (str.replace), and read it with decimal=',' (read_csv)"),
        ("(540.0)", "write negative numbers with a plain minus sign in front"),
        ("\u22124", "write negative numbers with a plain minus sign in front"),
    ],
)
def test_numbers_read_as_text(text, cure):
    message = f"looks numeric, but holds text such as {text!r}. Parse it: {cure}."
    assert error(with_column([text] * 6)) == f"Column 'odd' of X {message}"
    assert error(X, ["7", text] * 3) == f"y {message}"


@pytest.mark.parametrize("form", [list, pd.Series, pa.array])
@pytest.mark.parametrize(
    "cells, message",
    [
        (["a", "b"] * 3, "y holds text, such as 'a'. To predict a class, use ORWDROClassifier."),
        ([1.0] * 5 + [None], "y has missing values (NaN). Drop those rows."),
        (
            list(STAMPS),
            "y holds dates or times. Convert it to a number, such as the days since some date.",
        ),
    ],
)
def test_targets_are_never_encoded_or_imputed(form, cells, message):
    assert error(X, form(cells)) == message


def test_labels_weights_and_samples():
    labels = [0, 1, 0, 1, 0, np.nan]
    assert error(X, labels, estimator=ORWDROClassifier()).endswith("(NaN). Drop those rows.")
    assert error(X, y, ["a"] * 6) == "sample_weight holds text, such as 'a'. Pass numbers."
    with pytest.raises(ValueError, match="Column 'odd' of samples holds dates"):
        AmbiguitySet(with_column(STAMPS.to_numpy(), pa.table), epsilon=0, rho=1)


def test_an_error_quotes_only_the_start_of_a_long_cell_or_name():
    frame = pd.DataFrame({"note" * 10**5: ["word " * 200_000, "b"]})
    with pytest.raises(ValueError, match="holds text, such as 'word word") as caught:
        ORWDRORegressor().fit(frame, [1, 2])
    assert len(str(caught.value)) < 400


def test_a_table_without_columns_points_to_the_separator():
    with pytest.raises(ValueError, match="no columns.*separator"):
        ORWDRORegressor().fit(pd.DataFrame(index=range(3)), [1, 2, 3])


@pytest.mark.parametrize("y", [np.arange(30_000), np.arange(30_000) / 7])
def test_a_quantity_is_refused_as_labels(y):
    with pytest.raises(ValueError, match="up to 1,000 classes.*ORWDRORegressor"):
        ORWDROClassifier().fit(np.ones((30_000, 1)), y)
