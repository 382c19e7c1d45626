"""A law and a prior that the package does not have, each in one place and with no edit to it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import gammaln, stdtr, stdtrit

import quantilezoo as qz
from quantilezoo._formula.censoring import Limits
from quantilezoo._parts.coefficient_priors.scale_mixture import ScaleMixture
from quantilezoo._parts.first_stages.al import ALStage
from quantilezoo._parts.graph import Distribution
from quantilezoo._parts.laws.al import AL
from quantilezoo._parts.laws.gal import GAL
from quantilezoo._parts.laws.logistic import Logistic
from quantilezoo._parts.laws.normal_mixture import NormalMixture, sigma_at
from quantilezoo._parts.laws.poisson import PoissonCounts
from quantilezoo._parts.outcomes.interval import Interval
from quantilezoo._parts.parameters import Scale
from quantilezoo._parts.updates import Latent, Update, Walk
from quantilezoo.custom_steps import InverseGammaScale, TruncatedNormalLatent
from quantilezoo.custom_steps.internal import ConditionalStep, Input
from quantilezoo.priors import InverseGamma
from tests.agreement import assert_same_posterior
from tests.selection import slow_except


class Student(NormalMixture):
    """Student's t with 4 degrees of freedom: normal, given each row's `spreads`."""

    title, mixing = "Student's t errors", ("spreads",)

    def declare(self, r, priors):
        prior = priors.scalar("sigma", InverseGamma(1.0, r.guess.sigma))
        return [Scale("sigma", prior, r.guess.sigma)]

    # The density, from which the collapsed and the Hamiltonian steps follow.
    def log_standard(self, u, draws):
        return np.log(3 / 8) - 2.5 * np.log1p(u**2 / 4)

    def log_tail(self, u, draws):
        return np.log(stdtr(4, -abs(u)) + 1e-300)

    def draw_standard(self, rng, shape, draws):
        return rng.standard_t(4, shape)

    # The sweep.
    def walks(self, r, beside_gradient):
        return [] if beside_gradient else [Walk(["sigma"])]

    def precision_given(self, point):
        return 1 / (point["sigma"] ** 2 * point["spreads"])

    def mixing_updates(self, sweep, response):
        def rate(point):
            return 2 + (response.residual(point) / point["sigma"]) ** 2 / 2

        step = InverseGammaScale(sweep.model["spreads"], alpha=2.5, beta=rate)
        return [Update(step, reads=response.reads)]

    def latent_update(self, latent, intervals):
        return Update(TruncatedT(latent, sigma=sigma_at, **intervals))

    # PyMC.
    def distribution(self, graph):
        arguments = {"nu": 4, "mu": graph.location, "sigma": graph.values["sigma"]}
        return Distribution(pm.StudentT, arguments)

    def add_mixing(self, graph, size):
        spreads = pm.InverseGamma("spreads", 2, 2, shape=size, default_transform=None)
        return 0.0, graph.values["sigma"] * pt.sqrt(spreads)


@dataclass(kw_only=True, eq=False, repr=False)
class TruncatedT(ConditionalStep):
    mu: Input
    sigma: Input
    lower: Input
    upper: Input

    def draw(self, shape, mu, sigma, lower, upper):
        ends = (stdtr(4, (end - mu) / sigma) for end in (lower, upper))
        return mu + sigma * stdtrit(4, self.rng.uniform(*ends))


@dataclass
class Ridge(ScaleMixture):
    """Normal coefficients that share one InverseGamma(alpha, beta) variance."""

    alpha: float = 2.0
    beta: float | None = None
    default_beta = 1.0

    def log_values(self, values, xp):
        half = len(self.terms) / 2
        level = gammaln(self.shape + half) - gammaln(self.shape)
        level -= half * np.log(2 * np.pi * self.rate)
        return level - (self.shape + half) * xp.log1p((values**2).sum(axis=-1) / (2 * self.rate))

    def latents(self, r, auto):
        return {"variances": Latent(np.array(1.0))}

    def variance_step(self, variances):
        def rate(point):
            return self.rate + (self.standardised(point) ** 2).sum() / 2

        return InverseGammaScale(variances, alpha=self.shape + len(self.terms) / 2, beta=rate)

    def add_variances(self):
        return pm.InverseGamma("variances", self.shape, self.rate, default_transform=None)

    def draw_values(self, batch):
        variance = pm.InverseGamma.dist(self.shape, self.rate, size=(*batch, 1))
        return pt.sqrt(variance) * pm.Normal.dist(size=(*batch, len(self.terms)))


class CensoredAtZero(qz.Model):
    _limits = Limits(left=0.0)


class TwoCategories(qz.Model):
    def _observe(self, response):
        return Interval([False, True], binary=True), (response > 1).to_numpy(int)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(30, 3)), columns=["a", "b", "c"])
    data["y"] = 1 + data["a"] + rng.standard_t(4, 30)
    return data.assign(seen=data["y"].clip(lower=0))


@pytest.fixture(scope="module")
def model(data):
    return qz.Model("y ~ a + b + c", data, Student(), priors={"beta": Ridge(3.0, 0.2)})


@pytest.fixture(scope="module")
def fit(model, run):
    return run(model, 1500)


@pytest.mark.parametrize("sampler", slow_except(["nuts", "gibbs"], ["gibbs"]))
def test_the_samplers_agree(sampler, model, fit, run):
    assert_same_posterior(fit, run(model, 1500, sampler=sampler))


def test_both_parts_matter(data, fit, run):
    """So that the samplers could not agree by all ignoring one of them."""
    for other in (
        qz.Model("y ~ a + b + c", data, Student()),
        qz.LinearQuantile("y ~ a + b + c", data, priors={"beta": Ridge(3.0, 0.2)}),
    ):
        with pytest.raises(AssertionError, match=r"beta|sigma"):
            assert_same_posterior(fit, run(other, 1500))


@pytest.mark.filterwarnings("ignore:Censoring may bias")
def test_they_join_the_other_parts(data, run):
    model = CensoredAtZero("seen ~ a + b + c", data, Student(), priors={"beta": Ridge()})
    assert_same_posterior(run(model, 1500), run(model, 2500, sampler="gibbs"))


def test_every_result_follows(data, model, fit):
    assert "Student's t errors" in str(model) and "Ridge(alpha=3.0, beta=0.2)" in str(model)
    posterior = fit.idata.posterior
    beta, sigma = posterior["beta"].to_numpy(), posterior["sigma"].to_numpy()
    location = beta @ np.column_stack([np.ones(30), data[["a", "b", "c"]]]).T
    np.testing.assert_allclose(fit.predict()["mean"], location.mean(axis=(0, 1)))
    assert fit.effects("a")["mean"].item() == pytest.approx(beta[..., 1].mean())
    np.testing.assert_allclose(
        fit.add_log_likelihood().log_likelihood["y"],
        stats.t.logpdf(data["y"].to_numpy(), 4, location, sigma[..., None]),
    )
    assert np.isfinite([*fit.summary(robust=True)["sd"], *fit.criteria()]).all()
    assert np.isfinite(fit.log_marginal_likelihood())
    assert fit.plot_error_density().axes and fit.plot_quantiles("a").axes
    assert {rv.name for rv in model.to_pymc().free_RVs} == {"beta", "sigma"}
    with model.to_pymc(augmented=True) as graph:
        assert {v.name for v in model.gibbs_steps().vars} == {v.name for v in graph.value_vars}


def test_a_fit_that_could_not_be_loaded_is_not_saved(data, fit, run, tmp_path):
    known = qz.LinearQuantile("y ~ a", data, priors={"beta": Ridge()})
    for each in (fit, run(known, 5, 0, 1), run(qz.Model("y ~ a", data, GAL(0.5)), 5, 0, 1)):
        with pytest.raises(qz.InputError, match="cannot be saved"):
            each.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("kind", "law", "words"),
    [
        (CensoredAtZero, PoissonCounts(), "Poisson counts cannot have a censored response"),
        (CensoredAtZero, Logistic(), "logistic errors cannot have a censored response"),
        (TwoCategories, Student(), "Student's t errors cannot have a binary response"),
        (TwoCategories, GAL(0.5), "generalized asymmetric Laplace errors needs a free scale"),
    ],
)
def test_parts_that_cannot_work_together_are_refused_by_name(kind, law, words, data):
    with pytest.raises(qz.InputError, match=words):
        kind("seen ~ a", data, law)


class KeepsOldSpreads(Student):
    """The slip of the printed ordinal samplers: it reads what the walk has integrated out."""

    says = ("spreads",)

    def latent_update(self, latent, intervals):
        def sd(point):
            return point["sigma"] * np.sqrt(point["spreads"].mean())

        return Update(TruncatedNormalLatent(latent, sigma=sd, **intervals), reads=self.says)


class HidesIt(KeepsOldSpreads):
    says = ()


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (KeepsOldSpreads, "No order .* invariant: the update of 'latent' reads 'spreads'"),
        (HidesIt, "the update of 'latent' reads 'spreads' without saying so"),
    ],
)
@pytest.mark.parametrize("sampler", ["auto", "gibbs"])
def test_a_sweep_that_is_not_invariant_is_refused(law, words, sampler, data, run):
    with pytest.raises(ValueError, match=words):
        run(CensoredAtZero("seen ~ a", data, law()), sampler=sampler)


class Backwards(AL):
    def updates(self, r, sweep):
        return super().updates(r, sweep)[::-1]


def test_the_order_does_not_depend_on_that_in_which_a_part_offers_its_updates(data, run):
    fits = [
        run(CensoredAtZero("seen ~ a", data, law(0.8)), 20, 0, sampler="gibbs")
        for law in (AL, Backwards)
    ]
    np.testing.assert_array_equal(*(fit.idata.posterior["beta"] for fit in fits))


def test_two_parts_cannot_share_a_variable(data, run):
    class Clashing(Student):
        mixing = ("variances",)

    with pytest.raises(ValueError, match="both have a variable 'variances'"):
        run(qz.Model("y ~ a", data, Clashing(), priors={"beta": Ridge()}))


def test_a_first_stage_is_refused_where_its_update_would_be_inexact(data):
    model = qz.EndogenousQuantile.__new__(qz.EndogenousQuantile)
    model._stage, counts = ALStage, data.assign(n=np.arange(30) % 4, d=data["b"] + data["c"])
    with pytest.raises(qz.InputError, match="Poisson counts cannot have a first stage"):
        qz.Model.__init__(model, "n ~ a + [d ~ b]", counts, PoissonCounts())


def test_the_manual_shows_this_law():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    shown = re.findall(r"^```py\n(.*?)^```", page, re.M | re.S)
    assert len(shown) == 1
    assert all(block in Path(__file__).read_text("utf-8") for block in shown)
