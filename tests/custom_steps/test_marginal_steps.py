"""The two Metropolis-Hastings steps, on densities whose moments are known."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from quantilezoo._numerics.approximation import approximate
from quantilezoo._numerics.t_mixture import TMixture
from quantilezoo.custom_steps import CollapsedStep, MarginalMetropolis
from quantilezoo.custom_steps._target import Target
from tests.agreement import standard_error
from tests.inside import start_chain


class Banana(Target):
    """exp(a) is Gamma(2), and b given a is N(a^2 / 2, 1)."""

    def __init__(self):
        self.slices = {"a": slice(0, 1), "b": slice(1, 2)}
        self.approximation = approximate(self.log_density, np.array([3.0, -20.0]), np.eye(2))

    def log_density(self, u):
        a, b = u.T
        return 2 * a - np.exp(np.minimum(a, 300)) - (b - a**2 / 2) ** 2 / 2

    def coordinates(self, point):
        return np.array([point["a"], point["b"]])

    def values(self, u):
        return {"a": u[:, 0], "b": u[:, 1]}


def tuned(kind, seed=1):
    with pm.Model():
        step = kind([pm.Flat("a"), pm.Flat("b")], marginal=Banana())
    start_chain(step, np.random.default_rng(seed), 500, 0)
    point = advance(step, {"a": np.array(1.0), "b": np.array(0.0)}, 500)[0]
    step.stop_tuning()
    return step, point


def advance(step, point, count):
    found = []
    for _ in range(count):
        point = step.step(point)[0]
        found.append([point["a"], point["b"]])
    return point, np.array(found)


@pytest.mark.parametrize("kind", [CollapsedStep, MarginalMetropolis])
def test_moments_are_exact(kind):
    a, b = advance(*tuned(kind), 30_000)[1].T
    mean, square = special.digamma(2), special.polygamma(1, 2) + special.digamma(2) ** 2
    for draws, exact in ((a, mean), (a**2, square), (b, square / 2), ((b - a**2 / 2) ** 2, 1)):
        assert abs(draws.mean() - exact) < 4 * standard_error(draws)


def test_nothing_adapts_after_tuning():
    collapsed, point = tuned(CollapsedStep)
    before = collapsed.proposal, collapsed.tries, collapsed.sweep_every
    advance(collapsed, point, 2000)
    assert (
        collapsed.proposal is before[0] and (collapsed.tries, collapsed.sweep_every) == before[1:]
    )
    walk, point = tuned(MarginalMetropolis)
    shape = walk.shape.copy()
    draws = advance(walk, point, 2000)[1]
    np.testing.assert_array_equal(walk.shape, shape)
    assert 0.2 < np.mean(np.diff(draws[:, 0]) != 0) < 0.5


@pytest.mark.parametrize("kind", [CollapsedStep, MarginalMetropolis])
def test_only_the_given_generator_matters(kind):
    step, point = tuned(kind)
    state = step.sampling_state
    first = advance(step, point, 300)[1]
    step.sampling_state = state
    np.testing.assert_array_equal(advance(step, point, 300)[1], first)
    np.testing.assert_array_equal(advance(*tuned(kind), 300)[1], first)
    assert not np.array_equal(advance(*tuned(kind, seed=2), 300)[1], first)


def test_a_point_overwritten_in_place_is_read_afresh():
    """PyMC's worker processes reuse their arrays, which a remembered density must not trust."""
    step, point = tuned(CollapsedStep)
    step.tries, point = 1, {name: np.array(value) for name, value in point.items()}
    for _ in range(300):
        step.step(point)
    point["b"][...] = 1e3
    assert step.step(point)[1][0]["collapsed_accept"] == 1


def test_both_modes_are_found():
    def two_modes(u):
        return np.logaddexp(*(stats.norm.logpdf(u, centre, 0.2).sum(axis=1) for centre in (-2, 2)))

    found = approximate(lambda u: two_modes(u[:, :1]), np.array([1.0]), np.eye(1), [(0, -1.0)])
    np.testing.assert_allclose(np.sort(found.means[:, 0]), [-2, 2], atol=0.01)


def test_the_proposal_draws_from_its_own_density():
    covariances = np.array([[[1, 0.5], [0.5, 2]], [[0.3, 0], [0, 0.1]]])
    mixture = TMixture.of(np.array([2.0, 1]), np.array([[0.0, 1], [3, -1]]), covariances, 6)
    points = mixture.draw(np.random.default_rng(0), 20_000)
    parts = [
        stats.multivariate_t(m, c, 6).pdf(points)
        for m, c in zip(mixture.means, covariances, strict=True)
    ]
    np.testing.assert_allclose(mixture.log_density(points), np.log(mixture.weights @ parts))

    def cdf(x):
        return 2 / 3 * stats.t.cdf(x, 6) + stats.t.cdf(x, 6, 3, np.sqrt(0.3)) / 3

    assert stats.kstest(points[:, 0], cdf).pvalue > 1e-4


def test_a_marginal_model_must_match():
    with pm.Model() as marginal:
        pm.HalfNormal("s")
    with pm.Model(), pytest.raises(ValueError, match="s_log__"):
        CollapsedStep(pm.Flat("s"), marginal=marginal)
