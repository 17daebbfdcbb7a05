import numpy as np
import pytest
from scipy import stats

from phylink.theory.noncentral import NoncentralForm


@pytest.mark.parametrize("threshold", [1e-5, 1e-3, 1.0])
def test_a_shifted_distance_is_noncentral_chi_squared_at_any_threshold(threshold):
    factor = np.column_stack([np.eye(3), [1.0, 0, 0]])
    expected = stats.ncx2.cdf(2 * threshold, 6, 2)
    assert NoncentralForm(factor.T @ factor).cdf(threshold) == pytest.approx(expected, rel=1e-3, abs=0)
