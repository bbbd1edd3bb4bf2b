"""The polynomial that turns a band's normal draws into t draws."""

import numpy as np
import pytest
from scipy import stats

from didfew.methods.term_tests.clustered import _as_t


@pytest.mark.parametrize("df", [1, 2, 9, 200])
def test_the_polynomial_gives_the_exact_quantiles(df):
    normal = np.linspace(0.01, 5.5, 200)
    assert _as_t(normal, df) == pytest.approx(stats.t.isf(stats.norm.sf(normal), df), rel=1e-8)
