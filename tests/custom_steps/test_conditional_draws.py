"""Each direct draw against its exact conditional law."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

from quantilezoo import custom_steps as steps
from quantilezoo._numerics.kernels.special import scaled_tails
from quantilezoo.custom_dists import gal_to_p_alpha
from quantilezoo.custom_steps._counts import PoissonArrivals
from quantilezoo.custom_steps._kernels import arrivals
from quantilezoo.custom_steps._shrinkage import LassoVariances

SIZE, LEVEL, INF = 20_000, 1e-4, np.inf
INTERVALS = [
    (-INF, INF),
    (-0.5, 0.3),
    (-4, 7),
    (0.2, 0.9),
    (1, INF),
    (-INF, -2),
    (300, 301),
    (-INF, -400),
]


def sample(kind, size=SIZE, **inputs):
    with pm.Model():
        step = kind(pm.Flat("x", shape=size), rng=0, **inputs)
    return step.step({"x": np.zeros(size)})[0]["x"]


def assert_follows(draws, log_density, lower=-INF, upper=INF):
    """Kolmogorov-Smirnov against quadrature of a density that need not be normalised."""
    assert lower <= draws.min() and draws.max() <= upper
    low, high = max(lower, draws.min() - np.ptp(draws)), min(upper, draws.max() + np.ptp(draws))
    grid = np.linspace(low, high, 2001)
    logs = log_density(grid)
    cdf = integrate.cumulative_trapezoid(np.exp(logs - logs.max()), grid, initial=0)
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > LEVEL


def log_al(u, p):
    return -u * (p - (u < 0))


def test_scaled_tail_is_scipys():
    x = np.concatenate([np.linspace(0, 50, 2001), np.logspace(2, 100, 50)])
    np.testing.assert_allclose(scaled_tails(x), special.erfcx(x / np.sqrt(2)), rtol=1e-12)


@pytest.mark.parametrize(("lower", "upper"), [*INTERVALS, (5, 5.001), (40, 40.01)])
def test_truncated_normal(lower, upper):
    draws = sample(
        steps.TruncatedNormalLatent, mu=1, sigma=2, lower=1 + 2 * lower, upper=1 + 2 * upper
    )
    assert stats.kstest((draws - 1) / 2, stats.truncnorm(lower, upper).cdf).pvalue > LEVEL


@pytest.mark.parametrize("bound", [1e17, 1e200, np.nan])
def test_truncated_normal_never_hangs(bound):
    draws = sample(steps.TruncatedNormalLatent, size=5, mu=0, lower=bound)
    np.testing.assert_allclose(draws, bound)


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
@pytest.mark.parametrize("p", [0.1, 0.8])
def test_truncated_al(lower, upper, p):
    draws = sample(steps.TruncatedALLatent, mu=1, sigma=2, quantile=p, lower=lower, upper=upper)
    assert_follows(draws, lambda z: log_al((z - 1) / 2, p), lower, upper)


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
@pytest.mark.parametrize(("gamma", "quantile"), [(2.5, 0.25), (-0.6, 0.5), (0.0, 0.7)])
def test_truncated_gal(lower, upper, gamma, quantile):
    law = {"mu": 0.5, "sigma": 2, "gamma": gamma, "quantile": quantile}
    draws = sample(steps.TruncatedGALLatent, lower=lower, upper=upper, **law)
    p, alpha = gal_to_p_alpha(gamma, quantile)
    s = np.arange(0.01, 22, 0.02)[:, None]

    def log_density(z):
        return special.logsumexp(log_al((z - 0.5) / 2 - alpha * s, p) - s**2 / 2, axis=0)

    assert_follows(draws, log_density, lower, upper)


@pytest.mark.parametrize("residual", [-30.0, -1.0, 0.0, 0.7, 9.0, 300.0])
@pytest.mark.parametrize(("gamma", "quantile"), [(2.0, 0.25), (-0.6, 0.5), (0.0, 0.7)])
def test_half_normal_shift(residual, gamma, quantile):
    draws = sample(
        steps.HalfNormalShift, residual=residual, sigma=2, gamma=gamma, quantile=quantile
    )
    p, alpha = gal_to_p_alpha(gamma, quantile)
    assert_follows(draws, lambda h: log_al((residual - alpha * h) / 2, p) - h**2 / 8, lower=0)


@pytest.mark.parametrize("residual", [-3.0, 0.0, 1e-12, 0.2, 500.0])
def test_gig_weights(residual):
    p, sigma = 0.2, 1.5
    theta, tau2 = (1 - 2 * p) / (p * (1 - p)), 2 / (p * (1 - p))
    draws = sample(steps.GIGWeights, residual=residual, sigma=sigma, quantile=p)

    def log_density(root):  # of the square root, which has no pole
        w = root**2 + 1e-300
        return -((residual - theta * w) ** 2) / (2 * tau2 * sigma * w + 1e-30) - w / sigma

    assert_follows(np.sqrt(draws), log_density, lower=0)


@pytest.mark.parametrize("eta", [0.0, -3.0, 400.0])
def test_polya_gamma_has_its_laplace_transform(eta):
    draws = sample(steps.PolyaGammaWeights, eta=eta)
    for t in np.array([0.5, 3.0]) / draws.mean():
        exact = np.cosh(eta / 2) / np.cosh(np.sqrt(eta**2 / 4 + t / 2))
        values = np.exp(-t * draws)
        assert abs(values.mean() - exact) < 4 * stats.sem(values)


@pytest.mark.parametrize("squared", [False, True])
def test_inverse_gamma_scale(squared):
    draws = sample(steps.InverseGammaScale, alpha=3, beta=5, squared=squared)
    assert stats.kstest(draws ** (1 + squared), stats.invgamma(3, scale=5).cdf).pvalue > LEVEL


@pytest.mark.parametrize("shared", [False, True])
def test_lasso_variances_keep_their_prior(shared):
    rng, values = np.random.default_rng(0), {}
    with pm.Model():
        step = LassoVariances(
            pm.Flat("v", shape=3),
            coefficients=lambda _: values["beta"],
            alpha=3,
            beta=2,
            shared=shared,
            rng=1,
        )
    before, after = [], []
    for _ in range(4000):
        variances = rng.exponential(2 / rng.gamma(3, 1 / 2, 1 if shared else 3) ** 2, 3)
        values["beta"] = rng.normal(0, np.sqrt(variances))
        for store, v in ((before, variances), (after, step.step({"v": variances})[0]["v"])):
            store.append([v[0], v[0] / v[1], values["beta"][0] ** 2 / v[0]])
    assert stats.ks_2samp(before, after).pvalue.min() > LEVEL


def test_arrivals_are_a_poisson_process():
    """With the counts drawn from the model, the first waiting time is exponential."""
    counts = np.random.default_rng(0).poisson(1.7, SIZE)
    total = int(counts.sum()) + SIZE
    with pm.Model():
        variables = [pm.Flat("t", shape=total), pm.Flat("c", shape=total)]
        step = PoissonArrivals(variables, counts=counts, eta=np.full(SIZE, np.log(1.7)), rng=1)
    point = step.step({"t": np.zeros(total), "c": np.zeros(total, int)})[0]
    first = np.cumsum(counts + 1) - counts - 1
    assert stats.kstest(np.exp(-point["t"][first]), stats.expon(scale=1 / 1.7).cdf).pvalue > LEVEL
    errors = point["t"][:, None] - np.log(1.7)
    odds = arrivals.WEIGHTS * stats.norm.pdf(errors, arrivals.MEANS, np.sqrt(arrivals.VARIANCES))
    expected = (odds / odds.sum(axis=1, keepdims=True)).sum(axis=0)
    assert stats.chisquare(np.bincount(point["c"], minlength=10), expected).pvalue > LEVEL
    exact = (stats.gumbel_r.logpdf(errors[:, 0]) - np.log(odds.sum(axis=1))).sum()
    assert arrivals.mixture_log_error(errors[:, 0]) == pytest.approx(exact)
