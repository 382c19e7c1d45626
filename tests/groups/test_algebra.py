"""The forest's algebra, the correlations and the short kernels, against dense or library ones."""

import numpy as np
import pytest
from scipy import special, stats

from quantilezoo._numerics import correlations
from quantilezoo._numerics.forest import Forest, Strand
from quantilezoo._numerics.indexed import Factor, Indexed, as_sparse, cross, located, pulled
from quantilezoo._numerics.kernels import direct
from quantilezoo._numerics.kernels.forest import carried, standardised
from quantilezoo._parts.hierarchies.blocks import Blocks, Column
from quantilezoo._parts.parameters import Correlations, Spreads
from validation.effects import lkj


def test_a_forest_factorises_as_the_dense_matrix_does():
    rng = np.random.default_rng(0)
    classes = rng.permutation(60) % 12
    places = [classes, 12 + classes % 4, 16 + classes % 4]
    values = [None, None, rng.normal(size=60)]
    forest = Forest([Strand(p, v, 0) for p, v in zip(places, values, strict=True)])
    design = np.zeros((60, 20))
    for own, times in zip(places, values, strict=True):
        design[np.arange(60), own] = 1.0 if times is None else times
    design, weights, ones = design[forest.order][:, forest.places], rng.random(60), np.ones(3)
    path = np.array([[2.0, 0, 0], [0, 1.5, -0.7], [0, -0.7, 0.9]])
    prior = np.diag(np.full(20, 2.0))
    prior[12:, 12:] = np.kron(path[1:, 1:], np.eye(4))
    prior = prior[np.ix_(forest.places, forest.places)]
    precision, (effects, shift) = (design.T * weights) @ design + prior, rng.normal(size=(2, 20))

    np.testing.assert_allclose(forest.added(weights, effects, ones), weights + design @ effects)
    np.testing.assert_allclose(forest.totals(weights, ones), weights @ design)
    np.testing.assert_allclose(forest.prior_times(path, effects), prior @ effects)
    factor = forest.factor(band := forest.products(weights, ones), path)
    np.testing.assert_allclose(forest.solve(factor, shift), np.linalg.solve(precision, shift))
    standard = standardised(factor, forest.parents, effects, shift)
    expected = np.linalg.cholesky(precision).T @ (effects - np.linalg.solve(precision, shift))
    np.testing.assert_allclose(standard, expected)
    back, _, height = carried(band, path, forest.parents, forest.firsts, shift, standard)
    np.testing.assert_allclose(back, effects)
    assert height == pytest.approx(
        -(effects @ prior @ effects + np.linalg.slogdet(precision)[1]) / 2
    )


def test_a_design_of_slopes_multiplies_as_its_matrix_does():
    rng = np.random.default_rng(1)
    codes, values, weights = rng.integers(-1, 4, 30), rng.normal(size=30), rng.random(30)
    factors = (
        Factor("a", slice(0, 4), codes),
        Factor("b", slice(4, 8), np.where(codes < 0, -1, codes + 4), values),
    )
    x, dummies = (
        Indexed(rng.normal(size=(30, 1)), np.array([8]), factors),
        codes[:, None] == np.arange(4),
    )
    dense, beta = np.hstack([dummies, dummies * values[:, None], x.dense]), rng.normal(size=(3, 9))
    np.testing.assert_allclose(as_sparse(x[5:]).toarray(), dense[5:])
    np.testing.assert_allclose(located(x, beta), beta @ dense.T)
    np.testing.assert_allclose(pulled(x, weights), weights @ dense)
    np.testing.assert_allclose(cross(x, weights, x).toarray(), (dense.T * weights) @ dense)


def test_the_blocks_precision_is_the_inverse_covariance():
    rng = np.random.default_rng(2)
    columns = [Column("", 0, slice(3 * k, 3 * k + 3), k) for k in range(4)]
    blocks, matrix, sds = Blocks([columns[:3], columns[3:]]), lkj(rng, 3), rng.random(4) + 0.5
    covariance = np.diag(sds**2)
    covariance[:3, :3] = matrix * np.outer(sds[:3], sds[:3])
    expected = np.linalg.inv(np.kron(covariance, np.eye(3)))
    weights, log_size = blocks.weights(sds, matrix[np.triu_indices(3, 1)])
    np.testing.assert_allclose(blocks.matrix(weights).toarray(), expected, atol=1e-12)
    assert log_size == pytest.approx(np.linalg.slogdet(expected)[1] / 2)
    moves = rng.normal(size=(12, 2))
    np.testing.assert_allclose(blocks.times(weights, moves[:, 0]), expected @ moves[:, 0])
    np.testing.assert_allclose(
        np.tensordot(weights, blocks.products(moves), 1), moves.T @ expected @ moves
    )


def test_partial_correlations_are_those_of_the_inverse():
    matrix = lkj(np.random.default_rng(3), 4)
    pairs = list(matrix[np.triu_indices(4, 1)])
    partial, inverse = correlations.to_partial(pairs, 4), np.linalg.inv(matrix)
    assert partial[-1] == pytest.approx(-inverse[2, 3] / np.sqrt(inverse[2, 2] * inverse[3, 3]))
    np.testing.assert_allclose(correlations.from_partial(partial, 4), pairs)


def test_the_lkj_density_is_a_power_of_the_determinant_and_integrates_to_one():
    prior, pairs = (
        Correlations("", 2.5, [3], ""),
        np.random.default_rng(4).uniform(-1, 1, (400_000, 3)),
    )
    determinants = 1 + 2 * pairs.prod(axis=1) - np.square(pairs).sum(axis=1)
    logs = prior.log_prior(pairs[determinants > 0])
    assert np.ptp(logs - 1.5 * np.log(determinants[determinants > 0])) < 1e-6
    assert 8 * np.exp(logs).sum() / len(pairs) == pytest.approx(1, abs=0.01)


def test_the_spreads_densities_are_scipys():
    scale, value = np.array([0.5, 3.0]), np.array([[0.7, 11.0]])
    normal, student = (Spreads("", nu, scale, scale, "") for nu in (None, np.full(2, 3.0)))
    assert normal.log_prior(value)[0] == pytest.approx(stats.halfnorm.logpdf(value, 0, scale).sum())
    assert student.log_prior(value)[0] == pytest.approx(
        np.log(2 * stats.t.pdf(value, 3, 0, scale)).sum()
    )


def test_the_short_logit_keeps_its_digits():
    eta = np.append(np.linspace(-60, 60, 2001), [-1e9, 1e9])
    for event in (0, 1):
        found = direct.logit_logs(np.full(len(eta), event), eta)
        np.testing.assert_allclose(found, special.log_expit(eta * (2 * event - 1)), 1e-12, 1e-17)
        logs, slopes = direct.logit_slopes(np.full(len(eta), event), eta, np.full(len(eta), 2.0))
        np.testing.assert_allclose(logs, found, 1e-12)
        sign = 2 * event - 1
        np.testing.assert_allclose(slopes, 2 * sign * special.expit(-sign * eta), 1e-12, 1e-17)


def test_the_short_laplace_interval_is_a_difference_of_cdfs():
    edges, p, sigma = np.array([-np.inf, 0, 0.4, 2, np.inf]), 0.2, 1.3
    codes, eta = (each.ravel() for each in np.meshgrid(np.arange(4), np.linspace(-9, 9, 91)))
    law = stats.laplace_asymmetric(np.sqrt(p / (1 - p)), eta, sigma / np.sqrt(p * (1 - p)))
    expected = np.log(law.cdf(edges[codes + 1]) - law.cdf(edges[codes]))
    np.testing.assert_allclose(direct.al_between(codes, eta, edges, p, 1 / sigma), expected, 1e-10)
