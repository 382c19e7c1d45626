"""The figures of many columns of draws at once, against NumPy's and ArviZ's one by one."""

import numpy as np
import pytest
from scipy.signal import lfilter

from quantilezoo._compat import ess_and_rhat
from quantilezoo.results._mixing import ess_and_r_hat
from quantilezoo.results._statistics import describe


@pytest.mark.parametrize("prob", [0.5, 0.8, 0.95, 0.9999])
@pytest.mark.parametrize("draws", [2, 7, 801, 4000])
def test_intervals_are_numpys_whatever_the_shape_of_the_draws(draws, prob):
    normal = np.random.default_rng(0).normal(size=(draws, 40))
    # The draws that are sampled to find the tails are the most extreme in the last of these.
    misleading = normal * np.where(np.arange(draws) % max(1, draws // 200), 1, 100)[:, None]
    shapes = [np.exp(3 * normal), normal.clip(0), normal.round(), 0 * normal, 1e6 + normal]
    values = np.stack([normal, np.sort(normal, axis=0), *shapes, misleading], axis=1)
    ends = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    expected = [values.mean(axis=0), values.std(axis=0, ddof=1), *ends]
    np.testing.assert_allclose(describe(values, prob), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("shape", [(4, 500), (3, 101), (1, 203), (1, 7), (2, 4), (2, 11), (4, 3)])
def test_ess_and_r_hat_are_arvizs(shape):
    noise = np.random.default_rng(0).normal(size=(4, *shape))
    chains = np.concatenate([lfilter([1], [1, -rho], noise) for rho in (-0.9, 0, 0.5, 0.99, 1)])
    apart = chains + np.arange(shape[0])[:, None]
    values = np.concatenate([chains, apart, chains.round(), chains > 0, np.exp(chains)])
    values[0, 0, 0] = np.nan
    values = values[np.ptp(values, axis=(1, 2)) != 0]
    expected = np.array([ess_and_rhat(each) for each in values])
    # Chains that never move within a half have no variance, but for rounding.
    np.testing.assert_allclose(ess_and_r_hat(values).clip(max=1e6), expected.clip(max=1e6), 1e-9)
