"""One step of the indicators' jumps from exact draws must give exact draws."""

from itertools import product

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from quantilezoo.custom_steps.internal import IndicatorJumps

CURVATURE = np.array([[2.0, 0.8, 0.5], [0.8, 3.0, 1.5], [0.5, 1.5, 2.5]])
LINEAR, FIXED = np.array([1.0, 2.5, -1.0]), np.diag([1.0, 0.0, 0.0])
SLAB, SPIKE, RATE = np.array([0.5, 1.0]), 0.01, (2.0, 1.5)
MODELS = np.array([*product([0, 1], repeat=2)])


class Misjudged:
    """A normal likelihood, whose approximation has the wrong centre and shape."""

    needs, points = ("b",), 1

    def coordinates(self, point):
        return point["b"]

    def values(self, b, point):
        return {"b": b}

    def log_density(self, point):
        return (LINEAR - (CURVATURE + FIXED) @ point["b"] / 2) @ point["b"]

    def approximated(self, points):
        return np.diag([2.0, 4.0, 2.0]) + 0.3, np.array([0.0, 1.0, 1.0])


def exact():
    """By enumeration, each model's probability and the coefficients' law given it."""
    logs, laws = [], []
    for model in MODELS:
        prior = np.append(1.0, np.where(model, SLAB, SLAB / SPIKE))
        covariance = np.linalg.inv(CURVATURE + np.diag(prior))
        laws.append(stats.multivariate_normal(covariance @ LINEAR, covariance))
        odds = special.betaln(RATE[0] + model.sum(), RATE[1] + 2 - model.sum())
        logs.append(odds + np.log(prior).sum() / 2 - laws[-1].logpdf(np.zeros(3)))
    return special.softmax(logs), laws


@pytest.mark.parametrize("run", [1, 2])
def test_the_posterior_is_invariant(run):
    rng, (chances, laws), count = np.random.default_rng(0), exact(), 6000
    with pm.Model():
        step = IndicatorJumps(
            [pm.Flat("b", shape=3), pm.Flat("in", shape=3)],
            likelihood=Misjudged(),
            candidates=np.array([1, 2]),
            slab_precision=SLAB,
            spike=SPIKE,
            rate_prior=RATE,
            rng=rng,
        )
    step.tune, step.run, before = False, run, rng.choice(4, count, p=chances)
    starts = np.array([law.rvs(count, rng) for law in laws])[before, np.arange(count)]
    pairs = zip(starts, MODELS[before], strict=True)
    points = [step.step({"b": b, "in": np.append(1, model)})[0] for b, model in pairs]
    after = np.array([point["in"][1:] @ [2, 1] for point in points])
    assert np.mean(after != before) > 0.2
    assert stats.chisquare(np.bincount(after), count * chances).pvalue > 1e-4
    whiten = [np.linalg.inv(np.linalg.cholesky(law.cov)) for law in laws]
    found = [whiten[k] @ (p["b"] - laws[k].mean) for k, p in zip(after, points, strict=True)]
    assert stats.kstest(np.array(found), "norm").pvalue.min() > 1e-4
