"""Predictions and effects, against brute force on the draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantilezoo as qz


def draws(fit, name):
    values = fit.idata.posterior[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def assert_describes(table, values):
    expected = [
        values.mean(axis=0),
        values.std(axis=0, ddof=1),
        *np.quantile(values, [0.025, 0.975], axis=0),
    ]
    for name, numbers in zip(["mean", "sd", "lower", "upper"], expected, strict=True):
        np.testing.assert_allclose(np.ravel(table[name]), np.ravel(numbers), rtol=1e-7, atol=1e-10)


@pytest.fixture(scope="module")
def survey(anes):
    return anes.head(200).assign(
        view=lambda d: pd.cut(d["PID"], [-1, 1, 4, 6], labels=["left", "centre", "right"]),
        school=lambda d: np.array(["basic", "some", "degree"])[np.digitize(d["educ"], [4, 5])],
    )


@pytest.fixture(scope="module")
def ordinal(survey, run):
    return run(qz.OrdinalQuantile("view ~ sqrt(income) * vote + school", survey, quantile=0.3), 100)


def chances(fit, data):
    root, vote = np.sqrt(data["income"]), data["vote"]
    x = np.column_stack(
        [root**0, root, vote, data["school"] == "degree", data["school"] == "some", root * vote]
    )
    u = draws(fit, "cutpoints")[:, None] - (draws(fit, "beta") @ x.T)[..., None]
    cdf = stats.laplace_asymmetric(np.sqrt(0.3 / 0.7), scale=1 / np.sqrt(0.21)).cdf(u)
    return np.diff(cdf, prepend=0, append=1)


def test_category_probabilities(ordinal, survey):
    found = ordinal.predict(robust=False)
    assert found["mean"].columns.tolist() == ["left", "centre", "right"]
    assert_describes(found, chances(ordinal, survey))


@pytest.mark.parametrize(
    ("name", "options", "before", "after"),
    [
        ("income", {"change": 10}, lambda d: d["income"], lambda d: d["income"] + 10),
        ("income", {"between": (4, 20)}, 4, 20),
        ("vote", {}, 0, 1),
        ("school", {"between": ("some", "degree")}, "some", "degree"),
    ],
)
def test_effects_by_brute_force(name, options, before, after, ordinal, survey):
    old, new = (chances(ordinal, survey.assign(**{name: values})) for values in (before, after))
    assert_describes(ordinal.effects(name, **options, robust=False), (new - old).mean(axis=1))


@pytest.mark.parametrize("error", ["al", "gal"])
def test_rare_categories_keep_their_digits(error, survey):
    data = survey.assign(band=np.arange(len(survey)) % 4, x=np.sin(np.arange(len(survey))))
    model = qz.OrdinalQuantile("band ~ x", data, quantile=0.3, error=error, cutpoints=(0, 1))
    outcome, eta = model._regression(0.3).outcome, np.tile([-150.0, -3, 0, 1, 1.5, 150], (2, 1))
    values = {"sigma": [0.7, 2], "gamma": [-0.3, 0.8], "delta": [[0.2], [-3]], "beta": np.eye(2)}
    values = {name: np.array(each) for name, each in values.items()}
    logs = [outcome.log_prob(np.full(6, code), eta, values) for code in range(4)]
    np.testing.assert_allclose(outcome.prediction(eta, values), np.exp(np.dstack(logs)), rtol=1e-9)


def test_levels_are_compared_with_the_first(ordinal):
    assert ordinal.effects("school", robust=False).index.unique("contrast").tolist() == [
        "basic to degree",
        "basic to some",
    ]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("age", {}, "'age' is not a variable of the model"),
        ("school", {"change": 1}, "between="),
        ("school", {"between": ("basic", "phd")}, "'phd'"),
        ("income", {"change": -50}, r"'sqrt\(income\)' is nan"),
        ("income", {"change": 1, "between": (1, 2)}, "not both"),
    ],
)
def test_bad_effects_are_named(name, options, message, ordinal):
    with pytest.raises(ValueError, match=message):
        ordinal.effects(name, **options)


def test_one_row_out_for_each_row_in(ordinal, survey):
    new = survey.iloc[[5, 3, 3, 8]].drop(columns="view").assign(income=[np.nan, 4, 4, 9])
    found = ordinal.predict(new, robust=False)
    assert found.index.tolist() == [5, 3, 3, 8] and found.iloc[0].isna().all()
    assert_describes(found.iloc[1:], chances(ordinal, new.iloc[1:]))
    assert ordinal.predict(new.head(1)).isna().all(axis=None) and ordinal.predict(new.head(0)).empty


def test_an_unseen_level_is_named(ordinal, survey, run):
    with pytest.raises(ValueError, match="'school' has the level 'phd'"):
        ordinal.predict(survey.assign(school="phd"))
    coded = run(qz.Probit("vote ~ C(TVnews)", survey), 20, 20)
    pd.testing.assert_frame_equal(coded.predict(survey.astype({"TVnews": float})), coded.predict())
    with pytest.raises(ValueError, match="'TVnews' has the level 9"):
        coded.predict(survey.assign(TVnews=9))


def test_transforms_keep_what_they_learned(mroz, run):
    fit = run(qz.LinearQuantile("faminc ~ bs(age, df=5) + center(educ) + poly(exper, 2)", mroz), 50)
    pd.testing.assert_frame_equal(fit.predict(mroz.iloc[[9, 2]]), fit.predict().iloc[[9, 2]])
    with pytest.warns(qz.DataWarning, match="'age' was fitted from 30 to 60"):
        assert np.isfinite(fit.effects("age", 1)).all(axis=None)


def test_a_transform_that_cannot_be_carried_is_refused(engel, run):
    fit = run(qz.LinearQuantile("foodexp ~ I(income.rank())", engel), 20, 20)
    with pytest.raises(ValueError, match="depends on other rows"):
        fit.predict(engel.head(3))


def test_censored_quantiles_with_a_control_variable(mroz, run):
    fit = run(
        qz.EndogenousQuantile("hours ~ age + [nwifeinc ~ huseduc]", mroz, left=0, quantile=0.6), 100
    )
    first = draws(fit, "first_stage_beta") @ [np.ones(753), mroz["age"], mroz["huseduc"]]
    control = draws(fit, "eta")[:, None] * (mroz["nwifeinc"].to_numpy() - first)

    def quantile(income):
        return np.maximum(draws(fit, "beta") @ [np.ones(753), mroz["age"], income] + control, 0)

    assert_describes(fit.predict(mroz, robust=False), quantile(mroz["nwifeinc"]))
    change = quantile(mroz["nwifeinc"] + 5) - quantile(mroz["nwifeinc"])
    assert_describes(fit.effects("nwifeinc", 5, robust=False), change.mean(axis=1))
    with pytest.raises(ValueError, match="instrument"):
        fit.effects("huseduc")


def test_means_and_event_probabilities(mroz, run):
    x, offset = [np.ones(753), mroz["age"]], np.linspace(0, 1, 753)
    logit = run(qz.Logit("inlf ~ age", mroz), 50)
    assert_describes(logit.predict(), stats.logistic.cdf(draws(logit, "beta") @ x))
    poisson = run(qz.Poisson("kidslt6 ~ age", mroz, offset=offset), 50)
    assert_describes(
        poisson.predict(mroz, offset=2 * offset, robust=False),
        np.exp(draws(poisson, "beta") @ x + 2 * offset),
    )
    with pytest.raises(ValueError, match="offset="):
        poisson.predict(mroz)


def test_quantiles_never_cross_unless_asked(engel, run):
    fit = run(qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.9, 0.1, 0.5]), 100)
    far = pd.DataFrame({"income": [-3000.0, 1000.0]})
    raw, tidy = (
        fit.predict(far, rearrange=flag, robust=False)["mean"][[0.1, 0.5, 0.9]]
        for flag in (False, True)
    )
    assert (np.diff(raw.iloc[0]) < 0).all() and (np.diff(tidy) > 0).all()
    np.testing.assert_allclose(raw.iloc[1], tidy.iloc[1])


def test_predictive_density_recovers_a_normal(run):
    data = pd.DataFrame({"y": stats.norm.ppf(np.arange(0.5, 2000) / 2000)})
    fit = run(qz.LinearQuantile("y ~ 1", data, quantile=np.linspace(0.05, 0.95, 10)), 300, 100, 1)
    grid = np.linspace(-9, 9, 901)
    density = fit.predictive_density(data.head(1), grid=grid).iloc[0]
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=0.005)
    np.testing.assert_allclose(density, stats.norm.pdf(grid), atol=0.06)


@pytest.mark.parametrize("error", ["al", "gal"])
def test_simulated_categories_have_the_predicted_shares(error, survey, run):
    fit = run(qz.OrdinalQuantile("view ~ income", survey, quantile=0.3, error=error), 250)
    simulated = fit.add_posterior_predictive(random_seed=0).posterior_predictive["y"]
    shares = np.bincount(simulated.to_numpy().ravel()) / simulated.size
    np.testing.assert_allclose(shares, fit.predict(robust=False)["mean"].mean(), atol=0.006)
    assert simulated.dims[2:] == fit.idata.observed_data["y"].dims
