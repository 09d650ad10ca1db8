import numpy as np
import pytest
from scipy import stats

from stochec.scenarios.statistics import autoregression, crps, kupiec, moments


@pytest.mark.parametrize(("failures", "ratio"), [(163, 41.144), (86, 0.879), (152, 29.705), (92, 0.091)])
def test_kupiec_reproduces_the_thesis_table(failures, ratio):
    found, p_value = kupiec(4745, failures, 0.02)
    assert found == pytest.approx(ratio, abs=1e-3)
    assert p_value == pytest.approx(stats.chi2.sf(found, 1))


def test_kupiec_without_failures():
    assert kupiec(100, 0, 0.02)[0] == pytest.approx(-200 * np.log(0.98))


def test_crps_equals_its_definition_and_the_normals_closed_form():
    fan, actual = np.random.default_rng(0).normal(size=(30, 2)), np.array([0.3, -2])
    pairs = np.abs(fan[:, None] - fan).mean(axis=(0, 1))
    assert crps(fan, actual) == pytest.approx(np.abs(fan - actual).mean(axis=0) - pairs / 2)
    quantiles = stats.norm.ppf((np.arange(2000)[:, None] + 0.5) / 2000)
    assert crps(quantiles, np.zeros(1)) == pytest.approx((2**0.5 - 1) / np.pi**0.5, abs=1e-4)


def test_moments_match_scipy_and_skip_gaps():
    values = np.random.default_rng(0).exponential(size=200)
    expected = [
        values.mean(),
        values.std(),
        stats.skew(values),
        stats.kurtosis(values),
        min(values),
        max(values),
    ]
    assert list(moments(np.append(values, np.nan)).values()) == pytest.approx(expected)


def test_a_vector_autoregression_is_recovered_across_gaps():
    matrix = np.array([[0.5, 0.3], [0.0, -0.4]])
    series = np.random.default_rng(0).normal(size=(20_000, 2))
    for time in range(2, len(series)):
        series[time] += [1, 0] + matrix @ series[time - 2]
    series[::50] = np.nan
    np.testing.assert_allclose(autoregression(series, [1, 2]), [[1, 0], [0, 0], [0, 0], *matrix.T], atol=0.04)
    assert np.isnan(autoregression(series[:5], [1, 2])).all()
