import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_orwdro._robust.ties import without_rounding


def n_levels(values):
    return len(np.unique(without_rounding(np.array([values], dtype=float))))


@pytest.mark.parametrize("amplitude", [1e-9, 1, 1e6])
def test_a_quarterly_wave_has_three_levels(amplitude):
    assert n_levels(amplitude * np.sin(np.pi / 2 * np.arange(100))) == 3


def test_a_constant_in_single_precision_has_one_level():
    ones = np.repeat([1 - 2**-23, 1 - 2**-24, 1, 1 + 2**-23], [5, 20, 70, 5])
    assert n_levels(ones) == 1


@pytest.mark.parametrize("start", [1e7, 1.6e12])
def test_large_whole_numbers_stay_apart(start):
    assert n_levels(start + np.arange(5)) == 5


def test_close_values_do_not_tie_across_the_column():
    values = np.append(np.linspace(-1e-4, 1e-4, 5000), [500, 900])[None]
    assert_allclose(without_rounding(values), values, atol=2e-6)


def test_nan_stays():
    values = np.array([[0, np.nan, 1e-17, 1, -1]])
    assert_array_equal(without_rounding(values), [[0, np.nan, 0, 1, -1]])
