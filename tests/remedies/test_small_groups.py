"""Where the check loss cannot find a quantile, the default fits the joint law or refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import quantilezoo as qz
from tests.selection import slow_except


def panel(groups, rows, widening=0.75):
    rng, g = np.random.default_rng(1), np.arange(groups).repeat(rows)
    x = rng.uniform(0, 2, len(g))
    y = x + rng.normal(size=groups)[g] + (1 + widening * x) * rng.normal(size=len(g))
    return pd.DataFrame({"g": g, "x": x, "y": y})


@pytest.mark.parametrize(
    ("rows", "widening", "quantile", "joint"),
    [(4, 0, 0.1, True), (4, 0.75, 0.5, False), (30, 0.75, 0.9, True), (30, 0, 0.9, False)],
)
@pytest.mark.parametrize("term", ["(1 | g)", "C(g)"])
def test_the_joint_law_is_used_only_where_it_is_needed(term, rows, widening, quantile, joint):
    model = qz.LinearQuantile(f"y ~ x + {term}", panel(100, rows, widening), quantile=quantile)
    assert ("joint law" in str(model)) == joint


@pytest.mark.parametrize("term", slow_except(["(1 | g)", "C(g)"], ["(1 | g)"]))
def test_slopes_in_the_tails_of_small_groups(term, run, tmp_path):
    fit = run(qz.LinearQuantile(f"y ~ x + {term}", panel(300, 4), quantile=[0.1, 0.9]), 300, 200, 1)
    gap = fit.contrast(0.9, 0.1).loc["beta[x]"]
    assert abs(gap["mean"] - 1.5 * stats.norm.ppf(0.9)) < 3 * gap["sd"]
    assert gap["lower"] > 1  # The published model gives about 0.9.
    fit.save(tmp_path / "fit.nc")
    again = qz.load(tmp_path / "fit.nc")
    assert type(again.model) is qz.LinearQuantile
    assert str(again.model) == str(fit.model)
    pd.testing.assert_frame_equal(again.summary(), fit.summary())


def test_rows_that_a_flag_censors_get_the_joint_law(run):
    rng = np.random.default_rng(2)
    x, e, end = rng.normal(size=(3, 1500))
    data = pd.DataFrame({"x": x, "y": np.minimum(x + e, end), "running": x + e > end})
    fit = run(qz.TobitQuantile("y ~ x", data, censored="running", quantile=0.75), 300, 200, 1)
    found = fit.summary().iloc[:2]
    assert "joint law" in str(fit.model)
    assert (abs(found["mean"] - [stats.norm.ppf(0.75), 1]) < 3 * found["sd"]).all()


def test_an_endogenous_model_gets_it_too(run, tmp_path):
    z, v, e, end = np.random.default_rng(3).normal(size=(4, 800))
    y = z + 1.5 * v + e
    data = pd.DataFrame({"z": z, "d": z + v, "y": np.minimum(y, end + 1), "running": y > end + 1})
    fit = run(
        qz.EndogenousQuantile("y ~ [d ~ z]", data, censored="running", quantile=[0.25, 0.75]),
        300,
        200,
        1,
    )
    found = fit.at(0.75).summary().iloc[:3]
    assert (abs(found["mean"] - [stats.norm.ppf(0.75), 1, 0.5]) < 3 * found["sd"]).all()
    assert fit.effects("d")["mean"].to_numpy() == pytest.approx(1, abs=0.3)
    assert "joint law" in str(fit.model) and "endogeneity" in str(fit)
    fit.report(tmp_path / "fit.html")
    assert "could not" not in (tmp_path / "fit.html").read_text()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qz.load(tmp_path / "fit.nc").predict(), fit.predict())


def test_what_the_joint_law_cannot_have_is_refused():
    data = panel(50, 4)
    with pytest.raises(
        qz.InputError, match=r"need the joint law.*4\.0 rows.*cannot have.*error='al'"
    ):
        qz.LinearQuantile("y ~ x + (1 | g)", data, quantile=0.1, priors={"beta": qz.priors.Lasso()})
    with pytest.raises(qz.InputError, match=r"need the joint law.*no intercept.*error='al'"):
        qz.LinearQuantile("y ~ 0 + x + (1 | g)", data, quantile=0.1)
    with pytest.raises(qz.InputError, match=r"sampler='gibbs' needs.*error='al'"):
        qz.LinearQuantile("y ~ x + (1 | g)", data, quantile=0.1).fit(sampler="gibbs")


@pytest.mark.parametrize("kind", [qz.Logit, qz.Probit, qz.BinaryQuantile, qz.OrdinalProbit])
def test_fixed_effects_of_a_discrete_response_need_rows(kind):
    data = (data := panel(30, 19)).assign(
        y=np.digitize(data["y"], [0, 2][: 1 + (kind is qz.OrdinalProbit)])
    )
    with pytest.raises(qz.InputError, match=r"30 levels of 'C\(g\)' have 19\.0 rows.*\(1 \| g\)"):
        kind("y ~ x + C(g)", data)
    assert kind("y ~ x + (1 | g)", data).terms == ["Intercept", "x"]
