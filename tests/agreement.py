"""The Monte Carlo error in which tests of agreement measure a gap."""

import arviz as az
import numpy as np

#: Without a floor, a chain that is stuck would widen its own tolerance.
LEAST_ESS = 100


def effective_size(draws, least=LEAST_ESS):
    """Of one chain, or of a (chain, draw) array."""
    draws = np.atleast_2d(draws)
    assert np.ptp(draws) > 0, "the chain never moved"
    size = float(az.ess(draws))
    assert size >= least, f"only {size:.0f} effective draws"
    return size


def standard_error(draws, least=LEAST_ESS):
    return np.std(draws) / np.sqrt(effective_size(draws, least))


def summarised_draws(fit):
    """The draws of each row of the summary, as (chain, draw)."""
    post = fit._store.posteriors[0]
    values = post.values(np.arange(len(post.parameters))).T
    chains = values.reshape(len(values), post.dataset.sizes["chain"], -1)
    return dict(zip(post.parameters.index, chains, strict=True))


def assert_same_posterior(first, second, least=LEAST_ESS, certain=()):
    """Two fits' means and mean absolute deviations agree, for every number in the summary.

    The indicators in `certain` have no Monte Carlo error to go by: both fits must be sure of them.
    """
    ours, theirs = map(summarised_draws, (first, second))
    assert list(ours) == list(theirs)
    for name in ours:
        pair = ours[name], theirs[name]
        if name in certain:
            assert min(each.mean() for each in pair) > 0.999, name
            continue
        # NUTS gives probabilities of inclusion where the sweep gives indicators.
        counted = any(np.array_equal(each, each.round()) for each in pair)
        spreads = [] if counted else [[abs(each - np.mean(pair[0])) for each in pair]]
        for a, b in [pair, *spreads]:
            error = np.hypot(standard_error(a, least), standard_error(b, least))
            assert abs(a.mean() - b.mean()) < 4.5 * error, name
