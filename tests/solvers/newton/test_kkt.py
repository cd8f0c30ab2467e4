import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_orwdro._solvers.newton.interior_point import _central_iterate
from sklearn_orwdro._solvers.newton.kkt import Cholesky, Iterate, KKTSystem, Layout

from ..problems import loop_for, make_problem


@pytest.fixture(
    params=[(p, m, e) for p in (1, 2) for m in ("trace", "covariance") for e in (0, 0.2)]
)
def system(request):
    p, moment, epsilon = request.param
    loop = loop_for(make_problem("classes", 20, p=p, moment=moment, epsilon=epsilon))
    loop.begin(None)
    layout = Layout(loop.working_set.pairs)
    system = KKTSystem(layout, loop.scales, _central_iterate(layout, loop.scales, loop.start)[0])
    system.factor()
    return system


def residuals(system):
    """The gap, the gradient's residual, and how far z and y are from their definitions."""
    slacks, layout = system.iterate.slacks, system.layout
    found = [system.gap, system.residual, system.surplus + slacks[layout.kept]]
    if system.dual.first_order:
        found[-1] -= system.eta_slope
        found.append(slacks[layout.moved] + system.eta_slope / system.local.eta)
    return found


def test_a_short_step_shrinks_every_residual_in_proportion(system):
    """That is what it means to solve the linearised conditions."""
    now, length = system.iterate, 1e-6
    step = system.direction(np.zeros_like(now.masses), np.zeros_like(now.x), 0.0)
    dx, duals = (system.point.rotate(each, back=True) for each in (step.x, step.duals))
    changes = dx, duals, step.epigraph, step.masses * now.masses, step.slacks * now.slacks
    moved = Iterate(*(start + length * change for start, change in zip(now, changes, strict=True)))
    after = KKTSystem(system.layout, system.scales, moved)
    for before, later in zip(residuals(system), residuals(after), strict=True):
        assert_allclose((before - later) / length, before, rtol=1e-3, atol=1e-3)
    assert_allclose(system.layout.sum_options(step.masses * now.masses), 0, atol=1e-10)


def test_conjugate_gradients_make_up_for_a_poor_factor(system):
    right = system.scales.scaling_matrix @ system.gradient
    expected = system._solve(right)
    system.cholesky.factor[-1, -1] *= 1e3
    system.cholesky.accurate = False
    assert_allclose(
        system._hessian_times(system._solve(right) - expected)[system.dual.free],
        0,
        atol=1e-4 * np.abs(right).max(),
    )


def test_a_factor_knows_when_it_has_lost_a_direction():
    assert Cholesky(np.array([[1e20, 1], [1, 1.0]]), np.arange(2)).accurate
    assert not Cholesky(np.ones((2, 2)), np.arange(2)).accurate
    with pytest.raises(FloatingPointError):
        Cholesky(np.array([[1, 2], [2, 1.0]]), np.arange(2))
