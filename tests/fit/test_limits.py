"""Large input either fits in proportionate memory or is refused at once."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from sklearn_orwdro import ORWDROClassifier, ORWDROMultiRegressor, ORWDRORegressor
from sklearn_orwdro.datasets import make_contaminated_regression

UNDER_A_CAP = """
import resource
import numpy as np
import pytest
from scipy import sparse
import sklearn_orwdro._solvers.conic
from sklearn_orwdro import *

rng = np.random.default_rng(0)
ORWDRORegressor().fit(rng.random((2000, 50)), rng.random(2000))  # BLAS takes its buffers now
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
with pytest.raises(MemoryError):
    np.empty(2**30, dtype=np.int8)

wide = sparse.eye(1000, 1_000_000, format="csr")
for model, X, y, message in [
    (ORWDRORegressor(), wide, rng.random(1000), "limit of 5,000.*TruncatedSVD"),
    (ORWDROClassifier(), wide, np.arange(1000) % 2, "limit of 5,000.*SGDClassifier"),
    (ORWDROMultiRegressor(loss="max"), rng.random((50, 2)), rng.random((50, 101)), "100.*l1"),
    (ORWDRORegressor(moment="covariance"), rng.random((50, 3000)), rng.random(50), "100.*trace"),
    (ORWDRORegressor(p=3), rng.random((100_000, 10)), rng.random(100_000), "limit is.*newton"),
    (ORWDRORegressor(p=3), wide, rng.random(1000), "conic model is too large"),
    (RobustMean("filter"), sparse.eye(100, 20_000, format="csr"), None, "5,000.*trimmed"),
]:
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)
assert ORWDROMultiRegressor().fit(rng.random((60, 2)), rng.random((60, 40))).coef_.shape == (40, 2)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux")
def test_refusals_under_a_memory_cap():
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_the_newton_limits_leave_conic_fits_alone():
    rng = np.random.default_rng(0)
    X, Y = rng.random((4, 1)), rng.random((4, 101))
    model = ORWDROMultiRegressor(loss="max", solver="clarabel", rho=0, sigma=np.inf).fit(X, Y)
    assert model.coef_.shape == (101, 1)


def peak_bytes(model, X, y):
    tracemalloc.start()
    try:
        model.fit(X, y)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_memory_map_needs_at_most_twice_its_size(tmp_path):
    data = make_contaminated_regression(400_000, 20, noise=0.5, random_state=0)
    np.save(tmp_path / "X.npy", data.X)
    model, X = ORWDRORegressor(), np.load(tmp_path / "X.npy", mmap_mode="r")
    assert peak_bytes(model, X, data.y) <= 2 * X.nbytes
    assert model.coef_ == approx(data.coef, abs=0.01)


@pytest.mark.parametrize("kind", [ORWDRORegressor, ORWDROClassifier])
def test_sparse_input_is_never_made_dense(kind):
    rng, n, d = np.random.default_rng(0), 200_000, 400
    columns, starts = rng.integers(d, size=3 * n), np.arange(0, 3 * n + 1, 3)
    X = sparse.csr_array((np.ones(3 * n), columns, starts), shape=(n, d))
    truth = X @ rng.normal(size=d)
    y = truth + 0.1 * rng.normal(size=n)
    if kind is ORWDROClassifier:
        y, truth = y > 0, truth > 0
    model = kind()
    assert peak_bytes(model, X, y) < 8 * n * d / 3
    assert model.score(X, truth) > 0.98
