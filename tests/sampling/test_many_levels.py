"""A factor kept as an index gives the model that its dense dummies give."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import quantilezoo as qz
from quantilezoo import priors
from quantilezoo._numerics.design import as_sparse
from quantilezoo._sampling.graphs import nuts_model
from quantilezoo._sampling.runners import StepRunner
from quantilezoo.custom_steps import GaussianCoefficients
from tests.inside import design_matrix, start_chain, with_dummies
from tests.selection import slow_except

pytestmark = pytest.mark.usefixtures("small_levels")


def simulate(rows=400):
    rng = np.random.default_rng(0)
    g, h = rng.permutation(rows) % 24, rng.permutation(rows) % 20
    x, w, z, v = rng.normal(size=(4, rows))
    d = z + v + g / 20
    y = x + np.sin(g) / 2 + np.cos(h) / 3 + v / 2 + rng.normal(size=rows)
    columns = {"y": y, "x": x, "w": w + 3, "z": z, "d": d, "g": g, "h": [f"h{k}" for k in h]}
    return pd.DataFrame(columns).assign(
        k=np.array(list("abc"))[rng.integers(3, size=rows)],
        stamp=1.7e9 + 3600.0 * g + rng.uniform(0, 3600, rows),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(g, "D"),
        band=pd.cut(g, np.arange(-1, 26)),
        cut=y.clip(-1),
        event=1 * (y + rng.normal(0, 3, rows) > 0),
        grade=np.digitize(y, [-1, 0, 1]),
        count=rng.poisson(np.exp(0.5 + y / 4)),
    )


DATA, FEW = simulate(), simulate(40)


def both(kind, formula, data=DATA, **options):
    """The model with an index, and with dense dummies."""
    if kind in (qz.TobitQuantile, qz.LinearQuantile, qz.EndogenousQuantile):
        options = {"error": "al"} | options  # Only an index of small levels gets the joint law.
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", qz.DataWarning)
        found = kind(formula, data, **options)
        with_dummies(patch)
        dense = kind(formula, data, **options)
    assert found._regressions[0].rows.x.factors
    assert not dense._regressions[0].rows.x.factors
    return found, dense


SIDES = [
    "x + C(g) + w",
    "h + x + k + C(g)",
    "0 + C(g) + x + h",
    "0 + k + h + w",
    "0 + h",
    "C(g, Treatment(7)) + x + C(h, contr.SAS)",
    "x * h + C(g)",
    "C(day) + x",
    "band + x",
    f"x + C(g, levels={list(range(23, -1, -1))})",
]


@pytest.mark.parametrize("side", SIDES)
def test_names_and_rows_are_those_of_the_dummies(side):
    model, dense = both(qz.LinearQuantile, f"y ~ {side}")
    assert model.terms == dense.terms
    for new in (None, DATA.iloc[[5, 3, 3, 90]], DATA.iloc[:1]):
        ours, theirs = (
            m._design.rows(None if new is None else m._design.conform(new)[0]).x
            for m in (model, dense)
        )
        np.testing.assert_array_equal(as_sparse(ours).toarray(), theirs.dense)
    basis, x = model._regressions[0].basis, design_matrix(dense)
    columns, identity = x @ basis.forward, np.eye(x.shape[1])
    assert_allclose(columns.T @ columns / len(x), identity, atol=1e-11)
    assert_allclose((basis.inverse @ basis.forward).toarray(), identity, atol=1e-11)
    assert_allclose(basis.constant, dense._regressions[0].basis.constant, atol=1e-11)


def chain_covariance(size):
    return 0.5 ** abs(np.arange(size)[:, None] - np.arange(size))


TWO = "x + C(g) + h + w"
MODELS = {
    "one factor": (qz.LinearQuantile, "y ~ x + C(g, Treatment(7)) + w", {"quantile": 0.2}),
    "two factors": (qz.LinearQuantile, f"y ~ {TWO}", {"error": "gal"}),
    "no intercept": (qz.LinearQuantile, f"y ~ 0 + {TWO}", {}),
    "only levels": (qz.LinearQuantile, "y ~ 0 + h", {}),
    "tobit": (qz.TobitQuantile, f"cut ~ {TWO}", {"left": -1}),
    "probit": (qz.Probit, f"event ~ {TWO}", {}),
    "ordinal": (qz.OrdinalQuantile, "grade ~ 0 + C(g) + x", {}),
    "poisson": (qz.Poisson, f"count ~ {TWO}", {"offset": "z"}),
    "more terms than rows": (
        qz.LinearQuantile,
        "y ~ x + C(g) + h",
        {"priors": {"beta": priors.Lasso()}, "data": FEW},
    ),
    "endogenous": (qz.EndogenousQuantile, f"y ~ {TWO} + [d ~ z]", {}),
    "many instruments": (qz.EndogenousQuantile, "y ~ h + [d ~ z + C(g)]", {"first_stage": "sn"}),
    "endogenous, shrunk": (
        qz.EndogenousQuantile,
        "y ~ C(g) + [d ~ z]",
        {"priors": {"beta": priors.Lasso()}},
    ),
} | {
    name: (qz.LinearQuantile, f"y ~ {side}", {"priors": {"beta": prior}})
    for name, side, prior in [
        ("normal", TWO, priors.Normal(0.5, 2.0)),
        ("flat", TWO, priors.Flat()),
        ("some terms", TWO, priors.Normal({"x": 1.0}, {"x": 0.1, "C(g)[T.3]": 0.2})),
        ("joint", TWO, priors.MvNormal(np.ones(45), chain_covariance(45))),
        ("lasso", TWO, priors.Lasso()),
        ("no intercept, shrunk", f"0 + {TWO}", priors.NormalInverseGamma()),
        ("selection", "x + C(g)", priors.SpikeAndSlab()),
    ]
}


@cache
def pair(name):
    kind, formula, options = MODELS[name]
    return both(kind, formula, **options)


@pytest.mark.parametrize("name", MODELS)
def test_the_guess_and_the_density_are_those_of_the_dummies(name):
    ours, theirs = (each._posterior(None) for each in pair(name))
    r, dense = ours.regression, theirs.regression
    for key, each in r.parameters.items():
        assert_allclose(each.guess, dense.parameters[key].guess, atol=1e-9)
    centre, spread = ours._centre_and_sd()
    u = centre + spread * np.random.default_rng(0).normal(size=(5, len(centre)))
    draws, jacobian = ours.decode(u)
    assert_allclose(ours.encode(draws), u, atol=1e-9)
    assert_allclose(r.log_prior(draws), dense.log_prior(draws), rtol=1e-10)
    # The two whitenings differ by a rotation, which changes no length and no volume.
    v = theirs.encode(draws)
    assert_allclose(ours.log_density(u), theirs.log_density(v), rtol=1e-9)
    assert_allclose(jacobian, theirs.decode(v)[1], atol=1e-6)
    assert_allclose(np.linalg.norm(u, axis=1), np.linalg.norm(v, axis=1), rtol=1e-6)


def gaussian_steps(model):
    """The steps of the sweep that draw coefficients, and a point that a sweep has reached."""
    r = model._regressions[0]
    step, point = StepRunner(r, "gibbs").begin(np.random.default_rng(0), 0)
    point |= {name: each.guess for name, each in r.parameters.items()}
    steps = step.methods
    for seed, step in enumerate(steps):
        start_chain(step, np.random.default_rng(seed), 0, 1)
        point = step.step(point)[0]
    return [step for step in steps if isinstance(step, GaussianCoefficients)], point


class Noise:
    """Stands in for a generator whose normal draws are all zero, but for one that is one."""

    def __init__(self, at):
        self.at = at

    def standard_normal(self, size):
        return 1.0 * (np.arange(size) == self.at)


def moments(step, point):
    """The proposal is linear in its noise, so these are exact."""
    found = []
    for at in range(-1, 50):
        step.rng = Noise(at)
        found.append(np.hstack(list(step.propose(point).values())))
    root = np.array(found[1:]) - found[0]
    return found[0], root.T @ root


@pytest.mark.parametrize(
    "name",
    slow_except(
        [name for name in MODELS if name != "selection"],
        ["two factors", "only levels", "poisson", "more terms than rows", "endogenous, shrunk"],
    ),
)
def test_the_gaussian_conditional_is_that_of_the_dummies(name):
    (ours, point), (theirs, _) = map(gaussian_steps, pair(name))
    assert ours
    for step, dense in zip(ours, theirs, strict=True):
        proposal = step.propose(point)
        assert step.log_ratio(point, proposal) == pytest.approx(dense.log_ratio(point, proposal))
        for found, expected in zip(moments(step, point), moments(dense, point), strict=True):
            assert_allclose(found, expected, atol=1e-9)


def test_selection_draws_the_indicators_that_the_dummies_give():
    ((step,), point), ((dense,), _) = map(gaussian_steps, pair("selection"))
    for seed in range(10):
        step.rng, dense.rng = np.random.default_rng(seed), np.random.default_rng(seed)
        found, expected = step.propose(point), dense.propose(point)
        np.testing.assert_array_equal(found["inclusion"], expected["inclusion"])
        assert_allclose(found["beta"], expected["beta"], atol=1e-9)


def evaluated(model, point):
    return model.compile_logp(mode="FAST_COMPILE")(point)


QUICK = "no intercept", "endogenous"


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in MODELS]
)
def test_pymc_has_the_density_of_the_dummies(name):
    models = pair(name)
    ours, theirs = (model.to_pymc() for model in models)
    r = models[0]._regressions[0]
    rng = np.random.default_rng(0)
    point = {v.name: rng.normal(0, 0.3, v.type.shape) for v in ours.value_vars}
    assert evaluated(ours, point) == pytest.approx(evaluated(theirs, point), rel=1e-10)
    # NUTS has other coordinates, but the same density at the same coefficients.
    found = []
    for model in models:
        own, graph = model._regressions[0], nuts_model(model._regressions[0])
        start = {v.name: np.full(v.type.shape, 0.1) for v in graph.value_vars}
        for key in {"beta", "first_stage_beta"} & set(r.parameters):
            start |= own.parameters[key].nuts_start(point[key])
        found.append(evaluated(graph, start))
    assert found[0] == pytest.approx(found[1], rel=1e-9)


def test_pymc_draws_from_zellners_prior():
    model, dense = pair("two factors")
    x, default = design_matrix(dense), model._regressions[0].priors.defaults["beta"]
    beta = pm.draw(model.to_pymc()["beta"], 4000, random_seed=1, mode="FAST_COMPILE")
    white = (beta @ x.T - default.centre) @ np.linalg.qr(x)[0] / (default.sd * np.sqrt(len(x)))
    assert_allclose(white.T @ white / len(white), np.eye(x.shape[1]), atol=0.15)


def test_a_time_stamp_keeps_its_digits():
    data = DATA.assign(hours=(DATA.stamp - 1.7e9) / 3600)
    for side in ("{} + C(g) + h", "0 + {} + h + C(g)"):
        r, easy = (
            qz.LinearQuantile("y ~ " + side.format(name), data)._regressions[0]
            for name in ("stamp", "hours")
        )
        assert_allclose(r.rows.x @ r.guess.beta, easy.rows.x @ easy.guess.beta, atol=1e-8)
        columns = r.rows.x @ r.basis.forward.toarray()
        assert_allclose(columns.T @ columns / len(DATA), np.eye(columns.shape[1]), atol=1e-8)


def test_the_first_stage_has_the_f_statistic_of_the_dummies():
    for name in ("endogenous", "many instruments"):
        model, dense = pair(name)
        assert model.first_stage_f == pytest.approx(dense.first_stage_f, rel=1e-10)


def test_the_terms_with_many_levels_are_known_however_they_are_coded():
    formula = "y ~ k + C(g, Sum) + h + x:h + [d ~ z]"
    model = qz.EndogenousQuantile(formula, DATA)
    design = model._design
    for names, found in [
        (model.terms, design.many_levels),
        (design.first_stage.names, design.first_stage_many_levels),
    ]:
        sizes = {term: len(names[where]) for term, where in found.items()}
        assert sizes == {"C(g, Sum)": 23, "h": 19, "x:h": 20}
        assert all(name.startswith("x:h[") for name in names[found["x:h"]])
    assert [factor.name for factor in model._regressions[0].rows.x.factors] == ["h"]


def test_identical_rows_are_merged():
    r = qz.Probit("event ~ C(g) + I(x > 0)", DATA)._regressions[0]
    merged, places = r.rows.distinct()
    assert len(merged) == len(DATA.assign(x=DATA.x > 0)[["event", "g", "x"]].drop_duplicates())
    assert (as_sparse(merged.x[places]) != as_sparse(r.rows.x)).nnz == 0


def test_a_fit_that_was_saved_with_dummies_opens_with_an_index(tmp_path):
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        with_dummies(patch)
        fit = qz.LinearQuantile(f"y ~ {TWO}", DATA).fit(5, 0, 1, 1, "gibbs", 1, False)
        fit.save(tmp_path / "dense.nc")
    loaded = qz.load(tmp_path / "dense.nc")
    loaded.save(tmp_path / "indexed.nc")
    dense, draws = fit.model._regressions[0], fit.idata.posterior
    draws = {name: draws[name].to_numpy()[0] for name in dense.parameters}
    for model in (pickle.loads(pickle.dumps(loaded.model)), qz.load(tmp_path / "indexed.nc").model):
        r = model._regressions[0]
        assert r.rows.x.factors
        assert_allclose(r.log_prior(draws), dense.log_prior(draws), rtol=1e-12)
        assert_allclose(r.pointwise(draws, r.rows), dense.pointwise(draws, dense.rows), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_the_samplers_find_the_posterior_of_the_dummies(sampler):
    model, dense = pair("probit")
    fits = (
        model.fit(1000, 500, 2, 1, sampler, 1, False),
        dense.fit(2000, 500, 2, 1, "gibbs", 2, False),
    )
    found, expected = (fit.summary() for fit in fits)
    assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.4)
    assert_allclose(found["sd"], expected["sd"], rtol=0.25)
    with model.to_pymc():
        drawn = pm.sample_posterior_predictive(fits[0].idata, random_seed=1, progressbar=False)
    shares = drawn.posterior_predictive["y"].mean(["chain", "draw"]).to_series()
    assert_allclose(shares.groupby(DATA.g).mean(), DATA.event.groupby(DATA.g).mean(), atol=0.05)
