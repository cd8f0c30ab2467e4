import numpy as np
import pytest
from pytest import approx

from sklearn_orwdro._robust.gaps import first_gap
from sklearn_orwdro._robust.quantiles import Sorted

BULK = np.linspace(0.01, 2, 100)


def gap_in(sizes, weights=None):
    weights = np.ones(len(sizes)) if weights is None else weights
    return np.ravel(first_gap(Sorted(sizes[None], weights), np.ones(1), 7.0))


@pytest.mark.parametrize("far", [[20, 21], [20, 1e9], [1e308], [np.inf]])
def test_the_first_gap_ends_the_bulk(far):
    assert gap_in(np.append(far, BULK)) == approx([2, np.sqrt(np.mean(BULK**2))])


def test_a_continuous_tail_has_none():
    assert gap_in(np.append(BULK, np.geomspace(2, 1e6, 200)))[0] == approx(1e6)


def test_there_is_none_under_the_unit():
    assert gap_in(np.append(np.full(30, 1e-12), BULK))[0] == 2


def test_a_few_values_need_a_longer_step():
    assert gap_in(np.array([1.0, 1, 1, 10]))[0] == 10
    assert gap_in(np.append(np.ones(100), 10))[0] == 1


def test_the_mean_square_is_weighted():
    assert gap_in(np.array([1.0, 2, 1000]), np.array([3.0, 1, 1])) == approx([2, np.sqrt(7 / 4)])
