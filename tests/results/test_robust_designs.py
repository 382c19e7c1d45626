"""Robust errors under weights, strata and clusters, against closed forms and a survey package."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import quantilezoo as qz
from quantilezoo.results import _information
from quantilezoo.results._robust import covariance, jackknife
from tests.results.made_up import with_draws

pytestmark = pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")

FAMILIES = {"event": (qz.Logit, sm.families.Binomial), "count": (qz.Poisson, sm.families.Poisson)}
DESIGNS = [{}, {"strata": "stratum"}, {"cluster": "unit"}, {"cluster": "unit", "strata": "stratum"}]


@pytest.fixture(scope="module")
def survey():
    """The strata differ in what the model leaves out, and two units lie outside the domain."""
    rng, unit = np.random.default_rng(0), np.arange(3600) // 20
    stratum, x = unit // 3, (rng.normal(size=3600) + rng.normal(size=180)[unit]).round(1)
    eta = 0.6 * x + np.sin(stratum) + rng.normal(0, 0.3, 180)[unit]
    weight = rng.uniform(1, 5, 3600) * (1 + stratum % 2) * ~np.isin(unit, [4, 100])
    responses = {
        "event": 1 * (rng.random(3600) < expit(eta)),
        "count": rng.poisson(np.exp(eta / 2)),
    }
    return pd.DataFrame({"x": x, "unit": unit, "stratum": stratum, "w": weight} | responses)


class Classical:
    """A weighted GLM, and a fit whose draws are normal about it."""

    def __init__(self, data, response, design, formula="x"):
        model, family = FAMILIES[response]
        self.data, self.design, inside = data, design, data["w"] > 0
        self.weights = data["w"].to_numpy() / data["w"][inside].mean()
        formula = f"{response} ~ {formula}"
        glm = sm.GLM.from_formula(formula, data, family=family(), var_weights=self.weights + 1e-12)
        found, self.x, self.mean = glm.fit(), glm.exog, glm.family.link.inverse
        self.beta, v = found.params.to_numpy(), found.cov_params().to_numpy()
        self.influences = self.x * (self.weights * found.resid_response.to_numpy())[:, None] @ v
        noise = np.random.default_rng(0).normal(size=(4000, len(v)))
        noise -= noise.mean(axis=0)
        noise = noise @ np.linalg.inv(np.linalg.cholesky(np.cov(noise.T))).T
        beta = (self.beta + noise @ np.linalg.cholesky(v).T).reshape(4, 1000, -1)
        self.fit = with_draws(model(formula, data, weights="w", **design), beta)

    def sd(self, influences):
        """Of the totals of the columns, by the textbook formula."""
        data, design = self.data, self.design
        strata = data["stratum"] if "strata" in design else np.zeros(len(data))
        units = data["unit"] if "cluster" in design else data.index
        by_stratum = pd.DataFrame(influences).groupby([strata, units]).sum().groupby(level=0)
        return np.sqrt(by_stratum.var().mul(by_stratum.size(), axis=0).sum().to_numpy())


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: "-".join(design) or "weights")
@pytest.mark.parametrize("response", FAMILIES)
def test_coefficients_predictions_and_effects_follow_the_survey_sandwich(response, design, survey):
    glm = Classical(survey, response, design)
    found = glm.fit.summary(robust=True)["sd"]
    np.testing.assert_allclose(found, glm.sd(glm.influences), rtol=0.05)

    new = np.array([[1, -2.0], [1, 0.5]])
    found = glm.fit.predict(pd.DataFrame({"x": new[:, 1]}), robust=True)
    eta, sd = new @ glm.beta, glm.sd(glm.influences @ new.T)
    slopes = (glm.mean(eta + 1e-6) - glm.mean(eta)) / 1e-6
    np.testing.assert_allclose(found["sd"], slopes * sd, rtol=0.05)
    ends = glm.mean(eta + np.outer([-1, 1], 2 * sd)).T
    assert (0.25 * slopes * sd > abs(found[["lower", "upper"]] - ends).T).all(axis=None)

    def changes(beta):
        return glm.mean(glm.x @ beta + 3 * beta[1]) - glm.mean(glm.x @ beta)

    shares = glm.weights / glm.weights.sum()
    effect = shares @ changes(glm.beta)
    gradient = [(shares @ changes(glm.beta + 1e-6 * step) - effect) / 1e-6 for step in np.eye(2)]
    influences = glm.influences @ gradient + shares * (changes(glm.beta) - effect)
    found = glm.fit.effects("x", 3, robust=True).iloc[0]
    assert found["mean"] == pytest.approx(effect, rel=0.005)
    assert found["sd"] == pytest.approx(glm.sd(influences)[0], rel=0.05)


@pytest.mark.parametrize("most_levels", [10, 1000])
def test_many_levels_follow_the_design(most_levels, survey, monkeypatch):
    """The counts are large, so most of an effect's error is from the sampling of the rows."""
    monkeypatch.setattr(_information, "MOST_LEVELS", most_levels)
    monkeypatch.setattr(jackknife, "CELLS", 10_000)
    g = np.random.default_rng(1).integers(20, size=len(survey))
    count = np.random.default_rng(2).poisson(np.exp(3 + g / 10 + survey["x"] / 2))
    glm = Classical(survey.assign(g=g, count=count), "count", DESIGNS[3], "C(g) + x")
    found = glm.fit.summary(robust=True)["sd"]
    np.testing.assert_allclose(found, glm.sd(glm.influences), rtol=0.15)
    found = glm.fit.predict(glm.data[:20], robust=True)["sd"]
    expected = glm.mean(glm.x[:20] @ glm.beta) * glm.sd(glm.influences @ glm.x[:20].T)
    np.testing.assert_allclose(found, expected, rtol=0.15)

    before = glm.x * ~np.isin(np.arange(21), range(1, 20))
    after, shares = before + np.eye(21)[3], glm.weights / glm.weights.sum()
    old, new = glm.mean(before @ glm.beta), glm.mean(after @ glm.beta)
    gradient = shares * new @ after - shares * old @ before
    (expected,) = glm.sd(glm.influences @ gradient + shares * (new - old - shares @ (new - old)))
    for between in (None, (0, 3)):
        found = glm.fit.effects("g", between=between, robust=True).at["0 to 3", "sd"]
        assert found == pytest.approx(expected, rel=0.1)


def test_intervals_have_no_more_degrees_of_freedom_than_the_design(survey):
    found = Classical(survey[:180], "event", DESIGNS[3]).fit.summary(robust=True)
    reach = (found["upper"] - found["mean"]) / found["sd"]
    assert (reach > stats.t.ppf(0.975, 9 - 3) - 1e-9).all()


def test_a_dummy_of_each_stratum_hides_nothing(survey):
    """Each unit has the leverage 1/3, for which measuring from the stratum's mean makes up."""
    data = survey[:600].assign(w=1.0, count=lambda d: 40 + 10 * d["count"])
    glm = Classical(data, "count", DESIGNS[3], "0 + C(stratum)")
    found = glm.fit.summary(robust=True)["sd"] / glm.sd(glm.influences)
    assert found.median() == pytest.approx(1, abs=0.05)


def test_frequencies_give_the_numbers_of_repeated_rows(engel, run):
    data = engel.assign(times=1 + np.arange(len(engel)) % 3)
    options = {"formula": "foodexp ~ income + I(income**2)", "quantile": [0.3, 0.7]}
    fit = run(qz.LinearQuantile(data=data, frequencies="times", **options), 200, 200)
    repeated = data.loc[data.index.repeat(data["times"])]
    other = qz.Fit(qz.LinearQuantile(data=repeated, **options), fit.idata)
    for table in (qz.Fit.equal_slopes, lambda f: f.effects("income", 100, robust=True)):
        pd.testing.assert_frame_equal(table(fit), table(other))


def test_merging_identical_rows_changes_nothing(survey):
    apart = survey.assign(x=survey["x"] + 1e-9 * np.arange(len(survey)))
    for design in DESIGNS[1], DESIGNS[3]:
        merged, single = (Classical(data, "event", design).fit for data in (survey, apart))
        found, expected = (f.summary()[["sd", "lower", "upper"]] for f in (merged, single))
        np.testing.assert_allclose(found, expected, rtol=0.01, atol=0.001)


def test_the_covariance_is_worked_out_once_for_the_same_draws(engel, run, monkeypatch):
    fit = run(qz.LinearQuantile("foodexp ~ income", engel, quantile=[0.3, 0.7]), 200, 200)
    made, original = [], covariance.Jackknife
    monkeypatch.setattr(covariance, "Jackknife", lambda *a: made.append(a) or original(*a))
    whole = fit.summary(robust=True)
    fit.predict(robust=True), fit.effects("income", robust=True), fit.at(0.3).summary(robust=True)
    fit.contrast(0.7, 0.3), fit.equal_slopes(), fit.robust_draws()
    assert len(made) == 1
    alone = qz.Fit(fit.model, fit.at(0.7).idata).summary(robust=True)
    pd.testing.assert_frame_equal(alone, whole.loc[0.7], rtol=1e-9)

    made.clear()
    clustered = [fit.summary(robust=True, cluster=np.arange(235) % 30) for _ in range(2)]
    pd.testing.assert_frame_equal(fit.summary(robust=True), whole)
    assert len(made) == 1 and not clustered[1].equals(whole)
    fit.idata.posterior["sigma"].values[...] *= 2
    halved = fit.summary(robust=True)["sd"] / whole["sd"]
    assert halved.filter(like="beta").between(0.45, 0.6).all()


def agrees(table, estimates, errors):
    table = table.filter(like="beta", axis=0)
    assert (abs(table["mean"] - estimates) < 0.5 * np.array(errors)).all()
    np.testing.assert_allclose(table["sd"], errors, rtol=0.25)


def test_a_stratified_sample_agrees_with_replicate_weights(shared, run):
    data = pd.read_csv(shared / "data" / "api_stratified.csv")
    design = {"weights": "pw", "strata": "stype", "quantile": [0.25, 0.5]}
    table = run(qz.LinearQuantile("api00 ~ meals + ell", data, **design), 5000).summary(robust=True)
    agrees(table.loc[0.25], [780.8, -3.153, -0.494], [17.8, 0.416, 0.633])
    agrees(table.loc[0.5], [829.6, -3.403, -0.133], [17.3, 0.459, 0.570])


def cholesterol(shared, races):
    data = pd.read_csv(shared / "data" / "nhanes.csv").dropna()
    weights = data["WTMEC2YR"] * data["race"].isin(races)
    design = {"weights": weights, "cluster": "SDMVPSU", "strata": "SDMVSTRA"}
    return qz.Logit("HI_CHOL ~ agecat + RIAGENDR", data, **design)


def test_a_logit_agrees_with_the_survey_package(shared, run):
    table = run(cholesterol(shared, [1, 2, 3, 4]), 3000).summary(robust=True)
    agrees(table, [-5.052, 2.280, 3.212, 3.036, 0.206], [0.259, 0.330, 0.358, 0.350, 0.0863])


def test_a_domain_agrees_with_the_survey_package_but_for_a_skewed_posterior(shared, run):
    """The youngest group, which is the reference, has two events.

    So the posterior mean of its log odds lies 0.6 standard errors below the maximum, and is more
    sensitive to those rows. With normal draws about the maximum, every term agrees.
    """
    estimates = np.array([-5.362, 2.465, 3.618, 3.507, -0.031])
    errors, model = np.array([0.648, 0.621, 0.756, 0.605, 0.233]), cholesterol(shared, [3])
    table = run(model, 3000).summary(robust=True)
    agrees(table[4:], estimates[4:], errors[4:])
    assert (table["sd"][:4] > errors[:4]).all()

    rows = model._regression(None).rows
    p = expit(rows.x @ estimates)
    # A tenth of the spread keeps the likelihood quadratic, and scales the influences by 1 / 100.
    v = np.linalg.inv(rows.x.dense.T * (rows.weight * p * (1 - p)) @ rows.x.dense) / 100
    beta = np.random.default_rng(0).multivariate_normal(estimates, v, (4, 2000))
    found = 100 * with_draws(model, beta).summary(robust=True)["sd"]
    np.testing.assert_allclose(found, errors, rtol=0.25)
