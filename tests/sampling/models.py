"""A small model of every kind, and the check of a sampler against importance sampling."""

import numpy as np
from scipy import special, stats

from quantilezoo._sampling.target import Posterior
from tests.agreement import standard_error
from validation.cases import CASES, WITH_EFFECTS, WITH_FACTORS, simulate

EVERY = CASES | WITH_FACTORS | WITH_EFFECTS
#: These have few parameters, and a density that needs no latent variable.
SMALL = [name for name in CASES if not name.endswith(("dp", "slab"))]


def data_of(name, size=40):
    """The weights `pw` depend on the response, so a sampler that ignored them would be far off."""
    data = simulate(EVERY[name], rng := np.random.default_rng(0), size)[1]
    heavy = data["y"] > data["y"].median()
    return data.assign(pw=50 * rng.uniform(0.5, 1.5, len(data)) * np.where(heavy, 3, 1))


def model_of(name, size=40, **changes):
    return EVERY[name].build(data_of(name, size), **changes)


def assert_agrees_with_importance_sampling(fit):
    """The means and mean absolute deviations of one chain, in unconstrained coordinates."""
    posterior = Posterior(r := fit.model._regressions[0])
    u = posterior.encode({name: fit.idata.posterior[name].to_numpy()[0] for name in r.parameters})
    centre = u.mean(axis=0)
    proposal = stats.multivariate_t(centre, 1.2 * np.cov(u.T), df=5, seed=0)
    points = proposal.rvs(40_000)
    weights = special.softmax(posterior.log_density(points) - proposal.logpdf(points))
    assert 1 / (weights @ weights) > 500, "the reference is not sharp"
    reference, found = (np.hstack([each, abs(each - centre)]) for each in (points, u))
    noise = weights**2 @ (reference - weights @ reference) ** 2
    errors = np.array([standard_error(column) for column in found.T])
    assert abs((found.mean(axis=0) - weights @ reference) / np.sqrt(errors**2 + noise)).max() < 4.5
