"""Each sampler's draws, against importance sampling, quadrature and each other."""

from collections import Counter
from contextlib import nullcontext
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import quantilezoo as qz
from quantilezoo.priors import Lasso, Normal
from tests.agreement import LEAST_ESS, assert_same_posterior, standard_error
from tests.sampling.models import SMALL, assert_agrees_with_importance_sampling, data_of, model_of
from tests.selection import slow_except
from validation.cases import CASES, WITH_EFFECTS, WITH_FACTORS
from validation.plans import only

pytestmark = pytest.mark.usefixtures("small_levels")

#: The sweep alone mixes slowly in these, and needs more draws.
GIBBS_DRAWS = {"poisson": 7000, "endogenous-sn": 7000, "probit-adaptive-lasso": 6000}
#: Between them these have every outcome, a first stage and two shrinkage priors.
SWEPT = [
    *("tobit-gal", "tobit-al-by-row", "ordinal-probit-two-fixed", "poisson", "endogenous-al"),
    *("linear-lasso", "logit-normal-inverse-gamma"),
]


@pytest.fixture
def chain(run):
    """One chain of a sampler, or of one of the plans of "auto"."""

    def fit(model, how, draws=3000):
        sampler = how if how in ("auto", "gibbs", "nuts") else "auto"
        with nullcontext() if how == sampler else only(how):
            return run(model, draws, chains=1, sampler=sampler)

    return fit


@pytest.mark.parametrize("name", slow_except(SMALL, SWEPT))
def test_the_sweep(name, chain):
    assert_agrees_with_importance_sampling(
        chain(model_of(name), "gibbs", GIBBS_DRAWS.get(name, 3000))
    )


@pytest.mark.parametrize("name", slow_except(SMALL, [*SWEPT[:5], "endogenous-normal"]))
def test_the_default(name, chain):
    assert_agrees_with_importance_sampling(chain(model_of(name), "auto"))


@pytest.mark.parametrize("name", slow_except(SMALL, ["ordinal-al"]))
def test_the_hamiltonian_plan(name, chain):
    assert_agrees_with_importance_sampling(chain(model_of(name), "hamiltonian"))


WEIGHTED = [(name, how) for name in SMALL for how in ("auto", "hamiltonian")]
WEIGHTED += [(name, "gibbs") for name in ("linear-al", "linear-lasso")]


@pytest.mark.parametrize(
    ("name", "how"), slow_except(WEIGHTED, [("ordinal-al", "auto"), ("linear-al", "gibbs")])
)
def test_under_weights(name, how, chain):
    assert_agrees_with_importance_sampling(chain(model_of(name, weights="pw"), how))


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["al", "sn", "aep"])
def test_the_sweep_of_a_first_stage_under_weights(stage, chain):
    model = model_of(f"endogenous-{stage}", weights="pw", left=None)
    assert_agrees_with_importance_sampling(chain(model, "gibbs", 7000))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ordinal-gal", "endogenous-sn", "poisson"])
def test_shrinkage_beside_an_intercept(name, chain):
    model = model_of(name, priors=CASES[name].priors | {"beta": Lasso()})
    assert_agrees_with_importance_sampling(chain(model, "gibbs", 5000))


@pytest.mark.parametrize("how", slow_except(["auto", "hamiltonian", "nuts"], ["auto"]))
def test_many_repeats_are_sampled_from_the_distinct_rows(how, chain, monkeypatch):
    monkeypatch.setattr("quantilezoo._parts.regression._MANY_ROWS", 100)
    model = model_of("ordinal-al", weights="pw", frequencies=np.arange(40) % 20 + 2)
    assert len(model._regressions[0].condensed().rows) == 40
    assert_agrees_with_importance_sampling(chain(model, how))


def test_large_counts_with_few_rows_and_a_prior_far_from_them(chain):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(14, 8))).add_prefix("x")
    priors = {"beta": Normal(0, dict.fromkeys(data, 0.005))}
    data["y"] = rng.poisson(1000 * np.exp(0.3 * data.sum(axis=1)))
    assert_agrees_with_importance_sampling(chain(qz.Poisson("y ~ .", data, priors=priors), "auto"))


@pytest.mark.parametrize("tries", [2, 6])
def test_without_a_sweep_the_hamiltonian_step_helps_only_a_loose_proposal(tries, run, monkeypatch):
    monkeypatch.setattr(
        "quantilezoo.custom_steps._independence.choose_mix", lambda *_, **__: (tries, 5)
    )
    statistics = run(model_of("ordinal-al", weights="pw"), 200, chains=1).idata.sample_stats
    assert int(statistics["hamiltonian_accept"].notnull().sum()) == (40 if tries == 6 else 0)


def test_a_mixtures_clusters_move_in_every_iteration_where_remedies_rule_out_the_sweep(run):
    data = data_of("endogenous-aldp", 200)
    data["y"] = (data["x1"] + data["d"] + np.random.default_rng(0).normal(size=200)).round()
    model = qz.EndogenousQuantile("y ~ x1 + [d ~ w]", data, quantile=0.7, first_stage="aldp")
    assert "heaps" in repr(model)
    assert (run(model, 200, 300, 1).idata.posterior["concentration"].diff("draw") != 0).all()


@pytest.mark.parametrize(
    ("how", "spread"),
    slow_except(
        product(["hamiltonian", "slices", "gibbs"], [0.0, 1.0]),
        [("hamiltonian", 0.0), ("slices", 1.0)],
    ),
)
def test_an_intercept_and_its_groups_sd_agree_with_quadrature(how, spread, chain):
    """Also where the groups do not differ, so that the sd's posterior lies against zero."""
    rng, g = np.random.default_rng(5), np.arange(12).repeat(6)
    y = rng.random(72) < special.expit(0.4 + spread * rng.normal(size=12)[g])
    priors = {"beta": Normal(0, 2), "group_sd": qz.priors.HalfStudentT(4, 1)}
    model = qz.Logit("y ~ 1 + (1 | g)", pd.DataFrame({"y": y, "g": g}), priors=priors)
    beta, sd = np.meshgrid(np.linspace(-3, 4, 141), np.arange(0.0125, 7, 0.025))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    chances = special.expit(beta[..., None] + sd[..., None] * nodes)
    mass = stats.norm.pdf(beta, 0, 2) * stats.t.pdf(sd, 4)
    for events, groups in Counter(np.bincount(g, y)).items():
        mass *= ((chances**events * (1 - chances) ** (6 - events)) @ weights) ** groups
    posterior = chain(model, how, 2000).idata.posterior
    for name, grid in (("beta", beta), ("group_sd", sd)):
        for shape in (np.positive, np.square, lambda values: 1.0 * (values < 0.3)):
            found = shape(posterior[name].to_numpy().ravel())
            gap = found.mean() - np.average(shape(grid), weights=mass)
            assert abs(gap) < 4.5 * standard_error(found, least=250)


@pytest.mark.parametrize("name", slow_except(WITH_FACTORS, ["factor-linear-al"]))
def test_a_factors_slices_agree_with_the_sweep(name, chain):
    quick = name == "factor-linear-al"
    found = chain(model := model_of(name), "slices", 1500 if quick else 4000)
    assert found.idata.sample_stats["level_evaluations"].notnull().all()
    assert_same_posterior(found, chain(model, "gibbs", 5000 if quick else 40_000), least=40)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*CASES, *WITH_EFFECTS])
def test_the_three_samplers_agree(name, run):
    model = model_of(name, 96)
    auto = run(model, 3000, 600)
    # That coefficient lies six sds from zero.
    certain = ["inclusion[x2]"] * (name == "intercepts-spike-and-slab")
    for sampler, draws, tune in ("gibbs", 6000, 500), ("nuts", 1500, 1000):
        other = run(model, draws, tune, sampler=sampler)
        assert_same_posterior(auto, other, least=40, certain=certain)


@pytest.mark.both_stacks
def test_the_table_of_samplers():
    options = {"chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
    table = model_of("tobit-al", 60).compare_samplers(draws=1000, tune=200, **options)
    assert table.index.tolist() == ["gibbs", "auto", "nuts"]
    assert table["ess_bulk"].min() > LEAST_ESS
    assert table["disagreement"].max() < 4.5
    np.testing.assert_allclose(table["ess_per_second"], table["ess_bulk"] / table["seconds"])
