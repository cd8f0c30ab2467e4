import numpy as np
import pytest
from pytest import approx

from sklearn_orwdro._problem.ambiguity_parameters import Ambiguity
from sklearn_orwdro._problem.least_sigma import feasible_sigma, nearest_mass, smallest_trace_sigma
from sklearn_orwdro._problem.rows import ScaledRows

from .samples import in_blocks


def rows_at(points, weights):
    n = len(points)
    return ScaledRows(
        np.array(points, float), np.zeros((n, 0)), weights / sum(weights), np.array([0, n])
    )


def test_the_least_sigma_by_hand():
    rows = rows_at([[1], [-2], [4], [1e30]], np.ones(4))
    assert feasible_sigma(rows, 0.25, "trace") == approx(7**0.5)
    assert smallest_trace_sigma(rows, Ambiguity(0.25, 1, 1, p=2)) == approx(7**0.5 - 1)
    # Moving 4 and -2 to a radius of 1.5 costs (2.5 + 0.5) / 3.
    assert smallest_trace_sigma(rows, Ambiguity(0.25, 1, 1, p=1)) == approx((5.5 / 3) ** 0.5)
    assert smallest_trace_sigma(rows, Ambiguity(0.25, 3, 1, p=1)) == 0


def test_rows_that_tie_at_the_boundary_are_thinned_alike():
    rows = rows_at([[1], [2], [-2], [3]], np.ones(4))
    assert nearest_mass(rows, 0.5).weights(rows) == approx([0.5, 0.25, 0.25, 0])


@pytest.mark.parametrize("epsilon", [0, 0.1, 0.25, 0.49])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_blocks_change_nothing_even_if_sorted_by_radius(epsilon, tied, weighted):
    rng = np.random.default_rng(0)
    points = rng.standard_t(2, size=(200, 2)).round(0 if tied else 12)
    points = points[np.argsort((points**2).sum(axis=1))]
    rows = rows_at(points, rng.uniform(1, 1 + 3 * weighted, 200))
    blocks, ambiguity = in_blocks(rows, [1, 50, 199]), Ambiguity(epsilon, 0.1, 1)
    assert nearest_mass(blocks, epsilon).weights(rows) == approx(
        nearest_mass(rows, epsilon).weights(rows), abs=1e-12
    )
    for moment in ("trace", "covariance"):
        assert feasible_sigma(blocks, epsilon, moment) == approx(
            feasible_sigma(rows, epsilon, moment)
        )
    assert smallest_trace_sigma(blocks, ambiguity) == approx(smallest_trace_sigma(rows, ambiguity))
