import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

from quantilezoo.custom_steps import GaussianCoefficients
from quantilezoo.custom_steps._coefficients import ReweightedCoefficients, SpikeAndSlabCoefficients
from tests.agreement import standard_error

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.normal(size=(12, 3)) + 0.5, RNG.uniform(0.5, 2, 12)
Y = X @ [0.5, 0, -0.4] + RNG.normal(size=12)


def chain(step, point, name, length=6000):
    found = []
    for _ in range(length):
        point = step.step(point)[0]
        found.append(point[name])
    return np.array(found, float)


def assert_mean(draws, exact):
    for column, value in zip(draws.reshape(len(draws), -1).T, np.ravel(exact), strict=True):
        assert abs(column.mean() - value) < 4 * standard_error(column)


@pytest.mark.parametrize("basis", [None, np.array([[1.0, 2, 0], [0, 1, 0], [0, 3, 0.1]])])
def test_gaussian_block_is_the_closed_form(basis):
    mean, prior = np.array([1.0, -1, 0.5]), np.array([[2.0, 0.5, 0], [0.5, 1, 0], [0, 0, 3]])
    inputs = {"design": X, "response": Y, "precision": WEIGHTS, "basis": basis}
    with pm.Model():
        step = GaussianCoefficients(
            pm.Flat("b", shape=3), prior_mean=mean, prior_precision=prior, rng=1, **inputs
        )
    draws = chain(step, {"b": np.zeros(3)}, "b")
    draws = draws if basis is None else np.linalg.solve(basis, draws.T).T
    precision = X.T @ np.diag(WEIGHTS) @ X + prior
    centre = np.linalg.solve(precision, X.T @ (WEIGHTS * Y) + prior @ mean)
    white = (draws - centre) @ np.linalg.cholesky(precision)
    assert stats.kstest(white, "norm").pvalue.min() > 1e-4
    assert_mean(white[:, :, None] * white[:, None], np.eye(3))


def test_a_correction_changes_the_target():
    """Tilting N(0, 1) by exp(b / 2) gives N(1/2, 1)."""
    inputs = {"design": np.ones((1, 1)), "response": [0.0], "precision": 1, "prior_precision": 0}
    with pm.Model():
        step = GaussianCoefficients(pm.Flat("b"), correction=lambda p: p["b"] / 2, rng=1, **inputs)
    assert_mean(chain(step, {"b": np.array(0.0)}, "b"), 0.5)


def test_the_basis_and_the_correction_may_be_expressions():
    """With b = 2 u, tilting u ~ N(0, 1) by exp(b / 2) gives u the mean 1."""
    inputs = {"design": np.ones((1, 1)), "response": [0.0], "precision": 1, "prior_precision": 0}
    with pm.Model():
        b, basis = pm.Flat("b"), pm.Data("basis", np.ones((1, 1)))
        step = GaussianCoefficients(b, basis=basis, correction=b / 2, rng=1, **inputs)
        pm.set_data({"basis": [[2.0]]})
    assert_mean(chain(step, {"b": np.array(0.0)}, "b", 12_000), 2.0)


def test_a_singular_precision_is_named():
    inputs = {"design": np.zeros((2, 2)), "response": [0, 0], "precision": 1, "prior_precision": 0}
    with pm.Model():
        step = GaussianCoefficients(pm.Flat("b", shape=2), **inputs)
    with pytest.raises(np.linalg.LinAlgError, match="collinear"):
        step.step({"b": np.zeros(2)})


def test_indicators_follow_enumeration():
    slab, spike, (a, b) = np.array([1.0, 0.5, 2]), 1e-4, (2.0, 3.0)
    with pm.Model():
        step = SpikeAndSlabCoefficients(
            [pm.Flat("b", shape=3), pm.Flat("g", shape=3)],
            candidates=np.arange(3),
            spike=spike,
            rate_prior=(a, b),
            design=X,
            response=Y,
            precision=WEIGHTS,
            prior_precision=np.diag(slab),
            rng=1,
        )
    models, logs = np.array(list(itertools.product([0, 1], repeat=3))), []
    for g in models:
        covariance = X * np.where(g, 1, spike) / slab @ X.T + np.diag(1 / WEIGHTS)
        prior = special.betaln(a + g.sum(), b + 3 - g.sum())
        logs.append(prior + stats.multivariate_normal(cov=covariance).logpdf(Y))
    draws = chain(step, {"b": np.zeros(3), "g": np.ones(3, int)}, "g")
    assert_mean(draws, special.softmax(logs) @ models)


def test_two_piece_coefficient_follows_quadrature():
    y, alpha = Y[:4], 0.2

    def precision(b):
        return 4 * (alpha - (y <= b)) ** 2

    with pm.Model():
        step = ReweightedCoefficients(
            pm.Flat("b", shape=1),
            design=np.full((4, 1), 2.0),
            response=y,
            precision=lambda point: precision(point["b"]),
            prior_mean=np.array([0.5]),
            prior_precision=np.eye(1),
            basis=np.array([[2.0]]),
            rng=1,
        )
    grid = np.linspace(-12, 12, 4001)
    density = special.softmax(
        [-(precision(b) @ (y - b) ** 2 + (b / 2 - 0.5) ** 2) / 2 for b in grid]
    )
    draws = chain(step, {"b": np.zeros(1)}, "b")
    assert_mean(np.hstack([draws, draws**2]), [density @ grid, density @ grid**2])
