"""The steps on the observed-data likelihood, as the models use them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import quantilezoo as qz
from quantilezoo import priors as pr
from quantilezoo._parts.linearised import Linearised
from quantilezoo._sampling.levels import factor_levels
from quantilezoo._sampling.posterior import Posterior
from quantilezoo._sampling.runners import SweepRunner
from quantilezoo._sampling.surface import RegressionSurface
from quantilezoo.custom_steps.internal import IndicatorJumps
from tests.agreement import assert_same_posterior, standard_error
from tests.models.test_exactness import FIXED_DIMENSION, assert_agrees_with_importance_sampling
from tests.selection import slow_except
from validation.cases import CASES, WITH_FACTORS, simulate
from validation.plans import hamiltonian_alone

pytestmark = pytest.mark.usefixtures("small_levels")

ALL = CASES | WITH_FACTORS


def model_of(name, size=40):
    return ALL[name].build(simulate(ALL[name], np.random.default_rng(0), size)[1])


def panel(rows=240):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["x", "w", "v"])
    data = data.assign(g=rng.permutation(rows) % 20, h=rng.permutation(rows) % 21)
    data["x"] += data["g"] / 5
    data["d"] = data["w"] + data["h"] / 10 + data["v"]
    data["y"] = data["x"] + np.sin(data["g"]) + data["d"] + data["v"] + rng.normal(size=rows)
    return data.assign(high=1 * (data["y"] > 3), sex=np.arange(rows) % 2)


def build(kind, formula, prior=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qz.DataWarning)
        return kind(formula, panel(), priors=prior and {"beta": prior})


PLAIN, CONTROLLED = "y ~ x + C(g)", "y ~ x + C(g) + [d ~ w]"
PANELS = {
    "default": (qz.LinearQuantile, PLAIN),
    "flat": (qz.LinearQuantile, PLAIN, pr.Flat()),
    "normal": (qz.LinearQuantile, PLAIN, pr.Normal(0.3, 0.5)),
    "joint": (qz.LinearQuantile, PLAIN, pr.MvNormal(0.3, np.eye(21) + 0.5)),
    "named": (qz.LinearQuantile, PLAIN, pr.Normal({"x": 1}, {"x": 0.1})),
    "lasso": (qz.LinearQuantile, PLAIN, pr.Lasso()),
    "selection": (qz.LinearQuantile, PLAIN, pr.SpikeAndSlab(c=0.01)),
    "crossed": (qz.LinearQuantile, "y ~ 0 + C(g) + x + C(h)"),
    "factor alone": (qz.LinearQuantile, "y ~ 0 + C(g)"),
    "repeated rows": (qz.Logit, "high ~ sex + C(g)"),
    "both stages": (qz.EndogenousQuantile, CONTROLLED),
    "both stages, lasso": (qz.EndogenousQuantile, CONTROLLED, pr.Lasso()),
    "instrument": (qz.EndogenousQuantile, "y ~ x + [d ~ C(h)]"),
}
WITH_A_DENSITY = [*PANELS, *(name for name in ALL if not name.endswith("dp"))]


def regression_of(name):
    return (build(*PANELS[name]) if name in PANELS else model_of(name))._regressions[0]


def some_points(r, count):
    rng, posterior, prior = np.random.default_rng(1), Posterior(r, most=0), r.coefficient_prior
    points = [posterior.dispersed(rng, 0) for _ in range(count)]
    for point in points if prior.shrinks else ():
        point["variances"] = rng.lognormal(size=len(prior.terms))
        point["inclusion"] = rng.integers(2, size=len(point["beta"]))
    return points


def log_density(r, point):
    """In each parameter's own coordinate, and given the variances of a shrinkage prior."""
    draws, prior = (
        {name: np.asarray(point[name])[None] for name in r.parameters},
        r.coefficient_prior,
    )
    total = r.pointwise(draws, r.rows).sum() + r.log_prior(draws)[0]
    for name, each in r.parameters.items():
        total += np.sum(each.decode(each.encode(draws[name]))[1])
    if prior.shrinks:
        narrowing = np.where(point["inclusion"][prior.terms], 1, getattr(prior, "c", 1))
        sd = prior.units * np.sqrt(point["variances"] * narrowing)
        total += stats.norm.logpdf(point["beta"][prior.terms], 0, sd).sum()
        total -= prior.log_density(point["beta"], np)
    return total


@pytest.mark.parametrize("name", WITH_A_DENSITY)
def test_the_surface_is_the_posterior(name):
    r = regression_of(name)
    surface, (point, *others) = RegressionSurface(Linearised(r)), some_points(r, 4)
    frame = surface.frame(others, None)
    patch, blurred = (surface.around(point, frame, leap) for leap in (0.0, 0.5))
    move, along = 0.2 * np.random.default_rng(2).normal(size=(2, patch.size))
    (height, slope), start = patch.slope(move, True), patch.slope(0 * move, True)[0]

    def exact(move):
        return log_density(r, point | patch.values(move)) - log_density(r, point)

    assert height - start == pytest.approx(exact(move), abs=1e-8)
    assert blurred.slope(move, True)[0] == height
    change = (exact(move + 1e-6 * along) - exact(move - 1e-6 * along)) / 2e-6
    assert slope @ along == pytest.approx(change, abs=1e-3)
    np.testing.assert_allclose(patch.slope(move, False)[1], slope, atol=1e-3)


@pytest.mark.parametrize("name", [n for n in WITH_A_DENSITY if n not in CASES])
def test_the_levels_conditionals_are_the_posteriors(name, monkeypatch):
    monkeypatch.setattr("quantilezoo._sampling.levels._TILE_ROWS", 50)
    r, rng, seen = regression_of(name), np.random.default_rng(2), 0
    (point,), linear = some_points(r, 1), Linearised(r)
    for levels in factor_levels(linear):
        given, every = levels.around(point), np.arange(len(levels.scales(point)))
        still, seen = given.heights(every, 0.0 * every), seen + len(every)
        for some in (every, every[::3]):
            shifts = np.bincount(some, 0.3 * rng.normal(size=len(some)), len(every))
            change = (given.heights(some, shifts[some]) - still[some]).sum()
            change += given.remainder(shifts) if given.remainder else 0
            exact = log_density(r, point | given.values(shifts)) - log_density(r, point)
            assert change == pytest.approx(exact, abs=1e-7)
            there = point | given.values(shifts)
            np.testing.assert_allclose(linear.place(there).eta, r.location(there, linear.rows))
    designs = [getattr(r.rows, key) for key in "xz" if key in r.rows]
    factors = [factor for x in designs for factor in getattr(x, "factors", ())]
    assert seen == sum(len(np.unique(factor.codes)) for factor in factors)


@pytest.mark.parametrize("name", slow_except(FIXED_DIMENSION, ["ordinal-al", "linear-lasso"]))
@pytest.mark.sampling
def test_the_hamiltonian_plan_agrees_with_importance_sampling(name, run):
    with hamiltonian_alone():
        assert_agrees_with_importance_sampling(model_of(name), "auto", run)


@pytest.mark.parametrize("name", slow_except(PANELS, ["default"]))
@pytest.mark.sampling
def test_the_hamiltonian_plan_agrees_with_the_sweep(name, run):
    model = build(*PANELS[name])
    with hamiltonian_alone():
        found = run(model, 1500 if name == "default" else 4000, chains=1)
    assert found.idata.sample_stats["level_evaluations"].notnull().all()
    assert_same_posterior(found, run(model, 5000 if name == "default" else 20_000, sampler="gibbs"))


@pytest.mark.parametrize(
    "name", ["selection", "factor-linear-spike-and-slab", "poisson-spike-and-slab"]
)
def test_the_jumps_see_the_posterior(name):
    r = regression_of(name)
    methods = SweepRunner(r, "auto").begin(np.random.default_rng(0), 0)[0].methods
    (step,) = (each for each in methods if isinstance(each, IndicatorJumps))
    first, second = some_points(r, 2)
    pair, exact, heights = [first, first | {"beta": second["beta"]}], step.likelihood, []
    for point in pair:
        b, at = exact.coordinates(point), step.candidates
        np.testing.assert_allclose(exact.values(b, point)["beta"], point["beta"])
        precision = step.read(point)["slab_precision"] / np.where(
            point["inclusion"][at], 1, step.spike
        )
        prior = b @ exact.fixed_precision @ b + precision @ b[at] ** 2
        heights.append(exact.log_likelihood(point) - prior / 2 - log_density(r, point))
    assert heights[0] == pytest.approx(heights[1], abs=1e-7)


def test_the_compiled_slices_follow_the_conditionals():
    r, rng = regression_of("normal"), np.random.default_rng(0)
    (point,), levels = some_points(r, 1), factor_levels(Linearised(r))[0]
    every, grid = np.arange(19), np.linspace(-6, 6, 4001)
    given = levels.around(point)
    heights = np.array([given.heights(every, np.full(19, shift)) for shift in grid])
    cdfs = special.softmax(heights, axis=0).cumsum(axis=0)
    shifts, found = np.zeros(19), []
    for _ in range(1500):
        shifts += levels.around(point | given.values(shifts)).compiled(rng, np.full(19, 2.0))[0]
        found.append([np.interp(shifts[g], grid, cdfs[:, g]) for g in every])
    for column in np.array(found)[20:].T:
        assert abs(column.mean() - 1 / 2) < 4.5 * standard_error(column)
        spread = (column - 1 / 2) ** 2
        assert abs(spread.mean() - 1 / 12) < 4.5 * standard_error(spread)


def wide(rows, terms):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, terms))).add_prefix("x")
    return data.assign(y=data["x0"] + rng.normal(size=rows))


@pytest.mark.slow
def test_the_hamiltonian_plan_enters_the_funnel_of_a_weak_instrument(run):
    data = wide(500, 3).rename(columns={"x1": "w", "x2": "v"})
    data["d"] = 0.1 * data["w"] + data["v"]
    data["y"] += data["d"] + data["v"]
    with pytest.warns(qz.DataWarning, match="is weak"):
        model = qz.EndogenousQuantile("y ~ x0 + [d ~ w]", data)
    with hamiltonian_alone():
        found = run(model, 30_000)
    assert_same_posterior(found, run(model, 30_000))


def test_many_terms_get_the_hamiltonian_step_and_mix_well(run):
    fit = run(qz.LinearQuantile("y ~ .", wide(2000, 60), quantile=0.1), 1000, 500, 1)
    statistics = fit.idata.sample_stats
    assert statistics["hamiltonian_accept"].mean() > 0.6
    assert not statistics["collapsed_tries"].any()
    assert fit.summary(robust=False)["ess_bulk"].min() > 150


def test_few_terms_keep_the_independence_step(run):
    statistics = run(qz.LinearQuantile("y ~ .", wide(500, 3))).idata.sample_stats
    assert statistics["collapsed_tries"].all()
    assert statistics["hamiltonian_accept"].isnull().all()


def test_a_level_that_the_data_do_not_bound_mixes(run):
    data = panel(1200).assign(high=lambda data: (data["v"] > data["w"]) & (data["g"] != 3))
    with pytest.warns(qz.DataWarning, match="do not bound 1 of the 20 levels"):
        model = qz.Probit("high ~ x + C(g)", data)
    assert run(model, 1000, 400, 1).summary()["ess_bulk"].min() > 100


def test_a_regressor_far_from_zero_mixes_as_well(run):
    data = panel().assign(x=lambda data: 1.7e9 + 1000 * data["x"])
    summary = run(qz.LinearQuantile(PLAIN, data), 1000, chains=1).summary(robust=False)
    assert summary["ess_bulk"].min() > 150
    assert summary.loc["beta[x]", "mean"] == pytest.approx(0.001, abs=0.0006)


def test_kept_latent_variables_belong_to_their_draw(run):
    posterior = run(build(qz.Probit, "high ~ x + C(g)"), 200, 50, keep_latent=True).idata.posterior
    latent = posterior["latent"].to_numpy()
    assert ((latent > 0) == panel()["high"].to_numpy()).all()
    assert (np.diff(latent, axis=1) != 0).all()
