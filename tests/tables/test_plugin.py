"""maketables sets our fits beside statsmodels'."""

import pytest
import statsmodels.formula.api as smf
from maketables import ETable
from numpy.testing import assert_allclose

import quantilezoo as qz


def test_each_quantile_has_a_column_beside_least_squares(fit, people):
    other = smf.ols("y ~ x + area", people).fit()
    table = ETable([fit, other], coef_fmt="b:.4f se:.4f ci95u:.4f").df.droplevel(0)
    summary = fit.summary(robust=True).xs("beta[x]", level=1)
    found = [[*map(float, cell.split())] for cell in table.loc["x"]]
    assert_allclose(found[:2], summary[["mean", "sd", "upper"]], atol=5.1e-5)
    assert_allclose(found[2][0], other.params["x"], atol=5.1e-5)
    assert (table.loc["area=north"] != "").all()
    assert table.loc["Quantile"].tolist() == ["0.25", "0.75", "-"]
    assert table.loc["Observations"].tolist() == ["240"] * 3


def test_a_p_value_agrees_with_the_interval_on_few_clusters(people, quick):
    fit = quick(qz.LinearQuantile("y ~ x + w + C(school)", people, cluster="school"))
    table = fit.__maketables_coef_table__
    assert table.index.tolist() == ["Intercept", "x", "w"]
    assert fit.__maketables_fixef_string__ == "school"
    assert fit.__maketables_stat__("n_clusters") == 24
    ends = fit.summary(1 - table.at["w", "p"], True).loc["beta[w]"]
    assert abs(ends[["lower", "upper"]]).min() < 1e-6


def test_a_posteriors_p_value_is_twice_its_smaller_tail(people, run):
    fit = run(qz.Probit("yes ~ x + w", people))
    table, share = fit.__maketables_coef_table__, (fit.idata.posterior["beta"][..., 2] > 0).mean()
    assert_allclose(table.at["w", "p"], 2 * min(share, 1 - share), atol=0.003)
    assert 0 < table.at["x", "p"] < 0.003
    assert fit.__maketables_stat__("se_type") == "posterior"


def test_a_refusal_of_robust_errors_is_said_once(people, run):
    fit = run(qz.LinearQuantile("y ~ x", people), 10, 50, 1)
    with pytest.warns(qz.DataWarning, match="no intervals") as caught:
        ETable([fit])
    assert len(caught) == 1
    assert fit.__maketables_coef_table__.drop(columns="b").isna().all(axis=None)
    before = fit.__maketables_coef_table__["b"]
    fit.idata.posterior["beta"].values += 1
    with pytest.warns(qz.DataWarning, match="no intervals"):
        assert_allclose(fit.__maketables_coef_table__["b"], before + 1)
