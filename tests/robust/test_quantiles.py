import numpy as np
import pytest

from sklearn_orwdro._robust.quantiles import Sorted, quantile


@pytest.mark.parametrize("share", [0.01, 0.25, 0.5, 0.9, 1])
@pytest.mark.parametrize("most_repeats", [1, 4])
def test_weights_act_as_repeated_values(share, most_repeats):
    rng = np.random.default_rng(0)
    values, repeats = rng.normal(size=20), rng.integers(1, most_repeats + 1, 20)
    expected = np.quantile(values.repeat(repeats), share, method="inverted_cdf")
    assert quantile(values, repeats / repeats.sum(), share) == expected
    assert Sorted(values[None], repeats / 7).quantile(share) == [expected]
