from itertools import combinations, permutations

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import linprog, minimize_scalar
from scipy.stats import wasserstein_distance
from sklearn.exceptions import ConvergenceWarning

from sklearn_orwdro import RobustMean
from sklearn_orwdro._decisions.distance import robust_wasserstein_distance
from sklearn_orwdro.ambiguity import AmbiguitySet

LINE = np.array([0.5, 1.0, 1.25, 2.0, 2.5, 3.0, 3.25, 9.0])
PLANE = np.vstack([np.random.default_rng(0).normal(size=(11, 2)), [[30.0, -20.0]]])
needs_ecos = pytest.mark.skipif("ECOS" not in cp.installed_solvers(), reason="no ECOS")


def on_a_grid(loss, grid, epsilon, rho, sigma, p, center):
    """The worst case for LINE, as a linear program over couplings with a fine grid."""
    n = len(LINE)
    costs = np.abs(grid - LINE[:, None]).ravel() ** p
    rows = np.kron(np.eye(n), np.ones(len(grid)))
    result = linprog(
        -np.tile(loss(grid), n),
        np.vstack([rows, costs, np.tile((grid - center) ** 2, n)]),
        np.r_[np.full(n, 1 / (n * (1 - epsilon))), rho**p, sigma**2],
        np.ones((1, len(costs))),
        [1],
    )
    return -result.fun


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize(
    "pieces, loss",
    [
        ([lambda z: z[0] - 2, lambda z: 4 - 3 * z[0]], lambda z: np.maximum(z - 2, 4 - 3 * z)),
        (
            [lambda z: 3 - cp.square(z - 4), lambda z: cp.minimum(2 - z, 1.75)],
            lambda z: np.maximum(3 - (z - 4) ** 2, np.minimum(2 - z, 1.75)),
        ),
        (
            [lambda z: cp.log(1 + z[0]), lambda z: 2.5 - cp.exp(z[0])],
            lambda z: np.maximum(np.log1p(z), 2.5 - np.exp(z)),
        ),
        (cp.sqrt, np.sqrt),
    ],
)
def test_worst_case_matches_brute_force(pieces, loss, p):
    settings = {"epsilon": 0.2, "rho": 0.3, "sigma": 1.4, "p": p, "center": 2.0}
    worst = AmbiguitySet(LINE, bounds=(0, 5), **settings).worst_case(pieces)
    assert worst.risk == approx(on_a_grid(loss, np.linspace(0, 5, 1001), **settings), rel=5e-5)

    points = worst.points[:, 0]
    assert worst.weight @ loss(points) == approx(worst.risk, rel=1e-5)
    assert points.min() >= 0 and points.max() <= 5
    assert worst.weight @ (points - 2) ** 2 <= 1.4**2 * (1 + 1e-6)
    distance = robust_wasserstein_distance(
        LINE, points, epsilon=0.2, p=p, one_sided=True, reference_weight=worst.weight
    )
    assert distance <= 0.3 * (1 + 1e-6)


@pytest.mark.parametrize("norm, dual", [(1, np.inf), (2, 2), (np.inf, 1)])
def test_a_linear_loss_in_a_plain_ball(norm, dual):
    slope, weights = np.array([1.0, -3.0]), np.arange(12.0)
    ball = AmbiguitySet(PLANE, epsilon=0, rho=0.5, sigma=np.inf, norm=norm, sample_weight=weights)
    worst = ball.worst_case(lambda z: slope @ z + 2)
    mean = np.average(PLANE @ slope + 2, weights=weights)
    assert worst.risk == approx(mean + 0.5 * np.linalg.norm(slope, dual), rel=1e-6)
    assert_allclose(np.bincount(worst.source, worst.weight), weights / weights.sum(), atol=1e-8)


@pytest.mark.parametrize("moment, factor", [("trace", 1), ("covariance", np.sqrt(2))])
def test_only_the_moment_binds_when_rho_is_large(moment, factor):
    wide = AmbiguitySet(PLANE, epsilon=0.1, rho=100, sigma=2, center=[0, 0], moment=moment)
    corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    assert wide.worst_case(lambda z: corners @ z).risk == approx(2 * np.sqrt(2) * factor, rel=1e-6)


def test_a_polyhedron_stops_the_mass():
    A, b = np.array([[2.0, 2.0], [-1.0, 0.0]]), np.array([3.0, 4.0])
    region = AmbiguitySet(PLANE, epsilon=0.1, rho=20, sigma=np.inf, support=(A, b))
    worst = region.worst_case(lambda z: z[1])
    assert worst.risk == approx(5.5, rel=1e-6)
    assert np.all(worst.points @ A.T <= b + 1e-9)


@pytest.mark.parametrize("side", [1e3, 1e12])
def test_a_loose_box_changes_nothing(side):
    free, boxed = (
        AmbiguitySet(PLANE, epsilon=0.1, rho=0.1, bounds=bounds).worst_case(lambda z: z[0])
        for bounds in (None, (-side, side))
    )
    assert boxed.risk == approx(free.risk, rel=1e-6)


def test_a_concave_loss_of_several_coordinates():
    ball = AmbiguitySet(PLANE, epsilon=0, rho=0.2, sigma=np.inf, p=2)
    root_mean_square = np.sqrt(np.mean(np.sum(PLANE**2, axis=1)))
    risk = ball.worst_case(lambda z: -cp.sum_squares(z)).risk
    assert risk == approx(-((root_mean_square - 0.2) ** 2), rel=1e-6)


@pytest.mark.parametrize("scale, shift, far", [(1e-8, 0, 1e20), (1e8, 0, 1e200), (1, 1e9, 1e30)])
def test_units_and_wild_samples(scale, shift, far):
    def risk(scale, shift, far):
        samples = np.r_[LINE[:-1], far] * scale + shift
        region = AmbiguitySet(samples, epsilon=0.2, rho=0.1 * scale, center=2 * scale + shift)
        return region.worst_case([lambda z: z - shift, lambda z: 3 * scale + shift - z]).risk

    assert risk(scale, shift, far) / scale == approx(risk(1, 0, 1e12), rel=1e-6)


def newsvendor(order):
    return [lambda z: order - 4 * z[0], lambda z: -3 * order]


@pytest.mark.parametrize("solver", ["clarabel", "scs", pytest.param("ecos", marks=needs_ecos)])
def test_minimize_matches_a_search_over_the_decision(solver):
    settings = {"epsilon": 0.2, "rho": 0.1, "sigma": 1.4, "p": 2, "center": 2.0}
    region, order = AmbiguitySet(LINE, bounds=(0, 5), solver=solver, **settings), cp.Variable()
    risk = region.minimize(newsvendor(order), [order >= 0])
    grid = np.linspace(0, 5, 401)
    search = minimize_scalar(
        lambda x: on_a_grid(lambda z: x - 4 * np.minimum(x, z), grid, **settings),
        bounds=(0, 5),
        options={"xatol": 1e-3},
    )
    assert risk == approx(search.fun, rel=2e-4)
    assert region.worst_case(newsvendor(order)).risk == approx(risk, rel=1e-6)


@pytest.mark.parametrize("money", [1e-6, 1, 1e6])
def test_minimize_with_products_of_decision_and_point(money):
    shares = cp.Variable(2, nonneg=True)
    ball = AmbiguitySet(PLANE[:-1], epsilon=0, rho=0.5, sigma=np.inf)
    risk = ball.minimize(lambda z: money * (shares @ z), [cp.sum(shares) == 1])
    found = shares.value
    regularised = PLANE[:-1].mean(axis=0) @ shares + 0.5 * cp.norm(shares)
    best = cp.Problem(cp.Minimize(regularised), [cp.sum(shares) == 1]).solve("CLARABEL")
    assert risk / money == approx(best, rel=1e-6)
    assert_allclose(found, shares.value, atol=1e-3)


def test_defaults_are_robust_and_feasible():
    for moment, method in [("trace", "trimmed"), ("covariance", "filter")]:
        region = AmbiguitySet(PLANE, epsilon=0.1, rho=0, moment=moment)
        assert_allclose(region.center, RobustMean(method=method).fit(PLANE).location_)
        assert region.sigma < 3
        assert region.worst_case(lambda z: z[0]).risk < 1
    assert AmbiguitySet([3, 3, 3], epsilon=0, rho=0.5).worst_case(lambda z: z).risk == approx(3.5)


def returns(rng, n, degrees=None):
    shocks = rng.standard_t(degrees, (n, 4)) if degrees else rng.normal(size=(n, 4))
    return (0.5 * shocks[:, :1] + shocks[:, 1:]) * [0.004, 0.01, 0.03]


def least_cvar(samples, **settings):
    shares, level = cp.Variable(samples.shape[1], nonneg=True), cp.Variable()
    pieces = [lambda z: level, lambda z: level - 20 * (shares @ z + level)]
    AmbiguitySet(samples, **settings).minimize(pieces, [cp.sum(shares) == 1])
    return shares.value


@pytest.mark.parametrize(
    "degrees, crash, settings",
    [
        (None, -0.6, {"epsilon": 0.05, "rho": 1e-4}),
        (4, -0.6, {"epsilon": 0.05, "rho": 1e-4, "p": 2, "bounds": (-1, None)}),
        (4, -0.08, {"rho": 1e-4}),  # no farther, in its own unit, than the last asset's real tail
        (None, -0.6, {"epsilon": 0.05, "rho": 0, "moment": "covariance"}),
        (4, None, {"epsilon": 0.05, "rho": 1e-4}),
    ],
)
def test_false_crashes_do_not_change_a_tail_decision(degrees, crash, settings):
    rng = np.random.default_rng(0)
    days, future = returns(rng, 200, degrees), returns(rng, 20_000, degrees)
    clean = least_cvar(days, epsilon=0, rho=0, sigma=np.inf)
    if crash:
        days[:4, 0] = crash
    ours, best = (np.sort(future @ x)[:1000].mean() for x in (least_cvar(days, **settings), clean))
    assert ours / best < 1.03


@pytest.mark.parametrize("n_wrong", [0, 4])
def test_a_stated_epsilon_leaves_the_real_tail_in(n_wrong):
    records = np.random.default_rng(0).normal(100, 15, 200)
    records[:n_wrong] *= 10
    order, real = cp.Variable(), np.sort(records[n_wrong:])
    demand = AmbiguitySet(records, epsilon=0.05, rho=0)
    demand.minimize([lambda z: order - z[0], lambda z: 99 * (z[0] - order)])
    assert real[-4] < order.value < real[-1]


@pytest.mark.parametrize("norm, dual", [(1, np.inf), (2, 2), (np.inf, 1)])
def test_the_automatic_set_is_the_ball_around_the_inliers(norm, dual):
    slope, samples = np.array([1.0, -3.0]), PLANE[::-1]
    region = AmbiguitySet(samples, rho=2, p=2, norm=norm)
    assert region.epsilon == approx(1 / 12) and region.inlier_mask.tolist() == [False] + [True] * 11
    worst = region.worst_case(lambda z: slope @ z)
    assert worst.risk == approx(np.mean(samples[1:] @ slope) + 2 * np.linalg.norm(slope, dual))
    assert set(worst.source) == set(range(1, 12))


def test_far_samples_are_left_out_only_as_far_as_epsilon_goes():
    samples = np.r_[np.linspace(-1, 1, 18), 100, 200]
    for epsilon, mean in [(0, 15), (0.05, 100 / 19), (0.075, 50 / 18.5), (0.1, 0), (0.15, 1 / 17)]:
        region = AmbiguitySet(samples, epsilon=epsilon, rho=0)
        assert region.epsilon == epsilon and region.inlier_mask.sum() == 18
        assert region.worst_case(lambda z: z).risk == approx(mean, abs=1e-6)


def test_the_screening_goes_by_weight_and_judges_weightless_samples():
    samples, weights = np.r_[LINE[:-1], 900, -500, 2.2], np.r_[2, 3, np.ones(5), 2, 0, 0]
    weighted = AmbiguitySet(samples, rho=0.1, scale="auto", sample_weight=weights)
    repeated = AmbiguitySet(samples.repeat(weights.astype(int)), rho=0.1, scale="auto")
    assert np.flatnonzero(~weighted.inlier_mask).tolist() == [7, 8]
    assert (weighted.epsilon, weighted.sigma) == approx((2 / 12, repeated.sigma))
    weighted.inlier_mask[:] = True
    assert weighted.inlier_mask.sum() == 8


def test_one_wrong_cell_among_many_columns_and_a_code_are_flagged():
    rng = np.random.default_rng(0)
    samples = np.c_[rng.normal(size=(200, 99)), rng.lognormal(10, 0.4, 200)]
    samples[:2, 0], samples[2:6, -1] = 15, -999
    assert np.flatnonzero(~AmbiguitySet(samples, rho=0).inlier_mask).tolist() == list(range(6))


def test_samples_outside_the_support_come_before_far_ones():
    samples = np.r_[-0.5, -0.5, np.linspace(1, 3, 17), 100]
    assert AmbiguitySet(samples, rho=0, bounds=(0, None)).epsilon == approx(0.15)
    short = AmbiguitySet(samples, epsilon=0.1, rho=0, bounds=(0, None))
    assert short.worst_case(lambda z: z).risk == approx(samples[2:].mean())


@pytest.mark.parametrize("moment", ["trace", "covariance"])
@pytest.mark.parametrize("automatic", [False, True])
def test_scale_is_a_change_of_units_that_the_user_does_not_see(automatic, moment):
    def answers(units):
        region = AmbiguitySet(
            (PLANE + 5) * units,
            rho=0.5,
            scale="auto" if automatic else units,
            p=2,
            moment=moment,
            bounds=([3, 3] * units, None),
            support=([[1, 1] / units], [11.5]),
        )
        order = cp.Variable()
        loss = [lambda z: order - 3 * z @ (1 / units), lambda z: -2 * order]
        risk = region.minimize(loss)
        worst = region.worst_case(lambda z: cp.sum(cp.sqrt(z / units - 3)))
        mean = worst.weight @ worst.points / units
        return [risk, float(order.value), worst.risk, region.sigma, *mean, *region.center / units]

    assert answers(np.array([1e5, 1e-4])) == approx(answers(np.ones(2)), rel=1e-4)


SALES = {"demand": 1000 + 100 * PLANE[:-1, 0], "price": 5 + PLANE[:-1, 1]}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_scale_and_bounds_by_column_name(frame):
    def highest(column, **settings):
        ball = AmbiguitySet(frame(SALES), epsilon=0, sigma=np.inf, **settings)
        return ball.worst_case(lambda z: z[column]).risk

    for scale in ({"demand": 50}, pd.Series({"price": 1, "demand": 50})):
        assert highest(0, rho=2, scale=scale) == approx(SALES["demand"].mean() + 100)
        assert highest(1, rho=2, scale=scale) == approx(SALES["price"].mean() + 2)
    for bounds in ({"price": (None, 9)}, (0, {"price": 9})):
        assert highest(1, rho=20, bounds=bounds) == approx(9)


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"scale": {"cost": 1}}, "scale names.*'cost'.*'demand', 'price'"),
        ({"scale": pd.Series({"cost": 1, "price": 1})}, "scale names.*'cost'"),
        ({"scale": {"price": 0}}, "column 'price' is 0"),
        ({"scale": [-1, 1]}, "column 'demand' is -1"),
        ({"bounds": {"cost": (0, 1)}}, "bounds names.*'cost'"),
        ({"bounds": (None, {"cost": 1})}, "bounds names.*'cost'"),
        ({"bounds": {"price": (2, 1)}}, "column 'price' is at least 2"),
        ({"bounds": {"price": 2}}, "bounds must be"),
    ],
)
def test_an_error_names_the_column(settings, message):
    with pytest.raises(ValueError, match=message):
        AmbiguitySet(pd.DataFrame(SALES), rho=0.1, **settings)


def test_samples_outside_the_support_are_moved_or_dropped():
    settings = {"epsilon": 0, "center": 0.0, "bounds": (None, 4)}
    region = AmbiguitySet(LINE, rho=5 / 8 + 0.01, **settings)
    assert region.worst_case(lambda z: -z).risk == approx(5 / 8 + 0.01 - LINE.mean(), rel=1e-6)
    with pytest.raises(ValueError, match="empty.*0.125 of the samples lies outside"):
        AmbiguitySet(LINE, rho=5 / 8 - 0.01, **settings)


@pytest.mark.parametrize("settings", [{}, {"moment": "covariance"}, {"bounds": (-5, 5)}])
def test_an_empty_set_names_a_sigma_that_works(settings):
    with pytest.raises(ValueError, match="empty") as error:
        AmbiguitySet(PLANE, epsilon=0.1, rho=0.1, sigma=0.1, **settings)
    sigma = float(str(error.value).split("Use sigma=")[1].split()[0])
    region = AmbiguitySet(PLANE, epsilon=0.1, rho=0.1, sigma=sigma, **settings)
    assert abs(region.worst_case(lambda z: z[0] - region.center[0]).risk) <= sigma
    with pytest.raises(ValueError, match="empty"):
        AmbiguitySet(PLANE, epsilon=0.1, rho=0.1, sigma=0.97 * sigma, **settings)


def test_no_convergence_warns_and_keeps_the_bound():
    exact = AmbiguitySet(LINE, epsilon=0.2, rho=0.1, sigma=0.9)
    stopped, order = AmbiguitySet(LINE, epsilon=0.2, rho=0.1, sigma=0.9, max_iter=2), cp.Variable()
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        risk = stopped.minimize(newsvendor(order))
    assert exact.worst_case(newsvendor(order)).risk <= risk < np.inf
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        risk = stopped.worst_case(lambda z: -cp.exp(z)).risk
    assert exact.worst_case(lambda z: -cp.exp(z)).risk <= risk


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"samples": [[np.nan, 1]]}, "NaN"),
        ({"samples": 3}, "samples"),
        ({"samples": np.ones((200_000, 2))}, "too large"),
        ({"epsilon": 0.5}, "epsilon"),
        ({"epsilon": "doubling"}, "epsilon"),
        ({"scale": "robust"}, "scale must be"),
        ({"scale": [1, 2, 3]}, "scale must be"),
        ({"scale": [1, np.nan]}, "scale of column 1"),
        ({"scale": {"demand": 1}}, "'demand'.*DataFrame"),
        ({"rho": -1}, "rho"),
        ({"sigma": 0}, "sigma"),
        ({"sigma": "doubling"}, "sigma"),
        ({"p": 0.5}, "'p'"),
        ({"norm": 3}, "norm"),
        ({"moment": "mean"}, "moment"),
        ({"center": [0, 0, 0]}, "center"),
        ({"center": "median"}, "center"),
        ({"sample_weight": -np.ones(12)}, "Negative values in sample_weight"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"bounds": ([0, 0, 0], None)}, "bounds"),
        ({"support": ([[1, 0, 0]], [1])}, "support"),
        ({"support": ([[1, 1]], [-1]), "bounds": (0, None)}, "No point"),
        ({"solver": "newton"}, "solver"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 0}, "max_iter"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        AmbiguitySet(**{"samples": PLANE, "epsilon": 0.1, "rho": 0.1, **settings})


def test_bad_losses():
    region, x = AmbiguitySet(PLANE, epsilon=0.1, rho=0.1), cp.Variable()
    for pieces, message in [
        ([], "non-empty list"),
        (cp.norm, "concave"),
        (lambda z: x * z[0], "no value"),
        (lambda z: x - cp.norm(z), "may not use cvxpy variables"),
        (lambda z: cp.log(z[0]), "not finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            region.worst_case(pieces)
    for pieces, constraints, message in [
        (lambda z: x * cp.abs(z[0]), [], "affine"),
        (lambda z: cp.square(x) + z[0], [], "affine"),
        (lambda z: x + z[0], [], "no lower bound"),
        (lambda z: x + z[0], [x >= 1, x <= 0], "No decision"),
        (lambda z: x + z[0], [cp.square(x) >= 1], "convex"),
        (lambda z: x + z[0], [x == cp.Variable(boolean=True)], "integer"),
    ]:
        with pytest.raises(ValueError, match=message):
            region.minimize(pieces, constraints)


@pytest.mark.parametrize("one_sided", [False, True])
def test_distance_without_outliers_is_the_wasserstein_distance(one_sided):
    rng = np.random.default_rng(0)
    x, y, v, w = rng.normal(size=30), rng.normal(size=20), rng.random(30), rng.random(20)
    found = robust_wasserstein_distance(
        x, y, epsilon=0, one_sided=one_sided, sample_weight=v, reference_weight=w
    )
    assert found == approx(wasserstein_distance(x, y, v, w), rel=1e-8)


@pytest.mark.parametrize("p, norm", [(1, 2), (2, 1), (6, np.inf)])
@pytest.mark.parametrize("scale, far", [(1, 1), (1e-9, 1e30), (1e9, 1e6)])
def test_distance_matches_brute_force(p, norm, scale, far):
    x, y = np.random.default_rng(1).normal(size=(2, 5, 2)) * scale
    x[:2] *= far
    y[3:] *= far

    def cheapest(targets):
        return min(
            np.sum((np.linalg.norm(x[list(kept)] - each, norm, axis=1) / scale) ** p)
            for kept in permutations(range(5), 3)
            for each in targets
        )

    both = cheapest([y[list(kept)] for kept in combinations(range(5), 3)])
    settings = {"epsilon": 0.4, "p": p, "norm": norm}
    assert robust_wasserstein_distance(x, y, **settings) / scale == approx((both / 5) ** (1 / p))
    found = robust_wasserstein_distance(x, y[:3], one_sided=True, **settings)
    assert found / scale == approx((cheapest([y[:3]]) / 3) ** (1 / p))


def test_distance_at_its_extremes():
    assert robust_wasserstein_distance(PLANE, PLANE[::-1], epsilon=0) == 0
    found = robust_wasserstein_distance([0, 1, 2, 1e20], [0, 1, 2, 3], epsilon=0.2)
    assert found == approx(0.05 * 1e20)
    found = robust_wasserstein_distance([0, 1], [0], epsilon=0, sample_weight=[1, 1e-7], p=2)
    assert found == approx(np.sqrt(1e-7))


@pytest.mark.parametrize(
    "x, y, epsilon, message",
    [
        (PLANE, LINE, 0.1, "columns"),
        (LINE, LINE, 1, "epsilon"),
        (LINE, [np.inf], 0.1, "infinity"),
        (np.ones(2_000), np.ones(2_000), 0.1, "limit"),
    ],
)
def test_bad_distances(x, y, epsilon, message):
    with pytest.raises(ValueError, match=message):
        robust_wasserstein_distance(x, y, epsilon=epsilon)
