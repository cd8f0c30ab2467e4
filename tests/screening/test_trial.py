"""The test between a fit that leaves the suspects out and one that takes them in."""

import numpy as np
import pytest
from pytest import approx

from sklearn_orwdro._screening.trial import Trial

SUSPECT = np.arange(100) < 10


def trial(cost, saving, near=True, margin=0.1, unit=1.0):
    """The others' loss goes from 1 to `cost`, and each suspect's from 20 down by `saving`."""
    apart, together = np.where(SUSPECT, [[20], [20 - saving]], [[1], [cost]]) * unit
    return Trial.of(apart, together, 1.0 * ~SUSPECT, 1.0 * SUSPECT, np.full(100, near), margin)


def test_without_a_gain_only_the_margin_is_allowed():
    assert trial(cost=1.05, saving=0) == approx((1.05, 1.1))
    assert trial(cost=1.05, saving=0).serves_both
    assert not trial(cost=1.05, saving=0, margin=0).serves_both


def test_a_gain_pays_for_its_square_root():
    small, large = (trial(1, saving, margin=0).allowed ** 2 - 1 for saving in (4, 16))
    assert small > 0
    assert large == approx(4 * small)


def test_fitting_far_rows_earns_less():
    assert trial(cost=2, saving=19).serves_both
    assert not trial(cost=2, saving=19, near=False).serves_both


def test_a_fit_that_is_worse_for_the_suspects_too_loses():
    assert trial(cost=1, saving=-1000).allowed == 0


@pytest.mark.parametrize(("cost", "is_close"), [(1.2, True), (3, False)])
def test_a_narrow_loss_is_close(cost, is_close):
    assert (trial(cost, saving=0).serves_both, trial(cost, saving=0).is_close) == (False, is_close)


def test_the_unit_of_the_loss_does_not_matter():
    assert trial(cost=2, saving=5, unit=1e-9) == approx(trial(cost=2, saving=5))
