import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_orwdro._robust.codes import find_codes

X = np.random.default_rng(0).normal(size=(200, 3))
WEIGHTS, FIRST = np.full(200, 1 / 200), np.arange(200) < 12


def with_cells(values, rows=FIRST):
    table = X.copy()
    table[rows, 1] = values
    return table


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("code", [-999, 1e30])
def test_a_far_value_that_repeats_is_a_code(form, code):
    table = form(with_cells(code))
    codes = find_codes(table, WEIGHTS)
    assert_array_equal(codes.columns, [1])
    assert_array_equal(codes.cells(table)[:, 0], np.sign(code) * FIRST)
    assert_array_equal(codes.held_by(table), FIRST)


@pytest.mark.parametrize(
    "table",
    [
        with_cells(-999, rows=0),
        with_cells(1000 + np.arange(12)),
        with_cells(8),
    ],
    ids=["once", "scattered", "near"],
)
def test_other_far_values_are_none(table):
    assert not find_codes(table, WEIGHTS).columns.size


@pytest.mark.parametrize(("factor", "shift"), [(1e-4, 0), (1e-3, 0.999), (1e6, 5)])
def test_no_change_of_unit_hides_a_code(factor, shift):
    table = with_cells(-999) * factor + shift
    assert_array_equal(find_codes(table, WEIGHTS).held_by(table), FIRST)


def test_a_code_may_repeat_across_columns_or_by_weight():
    table = with_cells(-999, rows=0)
    assert_array_equal(find_codes(table, np.append(2, np.ones(199)) / 201).columns, [1])
    table[1, 2] = -999
    assert_array_equal(find_codes(table, WEIGHTS).columns, [1, 2])


def test_a_value_that_a_column_or_the_target_foretells_is_none():
    table, telling = with_cells(999), 10.0 * FIRST[:, None] + X[::-1, :1]
    assert not find_codes(np.hstack([table, telling]), WEIGHTS).columns.size
    assert not find_codes(table, WEIGHTS, telling).columns.size


def test_codes_do_not_confirm_each_other():
    table = with_cells(-999)
    table[FIRST, 2] = -999
    assert_array_equal(find_codes(table, WEIGHTS).columns, [1, 2])
