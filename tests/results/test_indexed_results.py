"""Results with an indexed factor, against those of the same draws with the factor as dummies."""

import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot as plt

import quantilezoo as qz
from quantilezoo.results import _information
from tests.inside import groups_of, with_dummies
from tests.results.made_up import with_draws
from tests.selection import slow_except

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("small_levels"),
]

MODELS = {
    "linear": lambda d: qz.LinearQuantile("y ~ x + C(g)", d, quantile=[0.4, 0.6]),
    "interacted": lambda d: qz.TobitQuantile("positive ~ x * C(g)", d, error="al"),
    "tobit": lambda d: qz.TobitQuantile("positive ~ x + C(g) + C(h)", d, error="al"),
    "ordinal": lambda d: qz.OrdinalProbit("grade ~ x + C(g)", d),
    "counts": lambda d: qz.Poisson("visits ~ 0 + C(g) + x", d),
    "endogenous": lambda d: qz.EndogenousQuantile("y ~ C(g) + [x ~ w]", d),
    "selection": lambda d: qz.LinearQuantile(
        "y ~ x + C(g)", d, priors={"beta": qz.priors.SpikeAndSlab()}
    ),
}


@pytest.fixture(scope="module")
def data():
    rng, g = np.random.default_rng(0), np.arange(360) % 24
    w, v, e = rng.normal(size=(3, 360))
    y = 0.5 * (w + v) + np.sin(g) + e
    columns = {"g": g, "h": rng.permutation(360) % 20, "w": w, "x": w + v, "y": y}
    responses = {"positive": y.clip(-0.5) + 0.5, "grade": np.digitize(y, [-0.6, 0.6])}
    return pd.DataFrame(columns | responses | {"visits": rng.poisson(np.exp(2 + y / 4))})


@pytest.fixture(scope="module")
def pairs(data, run):
    made = {}

    def pair(name):
        """The fit with an index, and with dummies."""
        if name not in made:
            with pytest.MonkeyPatch.context() as patch:
                with_dummies(patch)
                dense = run(MODELS[name](data), 300, 100, sampler="gibbs")
            made[name] = qz.Fit(MODELS[name](data), dense.idata), dense
            assert [bool(f.model._design.rows().x.factors) for f in made[name]] == [1, 0]
        # A fit remembers its robust covariance, which the tests work out in more than one way.
        return [qz.Fit(fit.model, fit.idata) for fit in made[name]]

    return pair


def said(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("name", slow_except(MODELS, ["tobit", "counts"]))
def test_every_table_is_that_of_the_dummies(name, pairs, data, monkeypatch):
    def tables(fit):
        by_level = [] if name == "interacted" else [fit.effects("g", robust=False)]
        predictions = (fit.predict(rows, robust=False) for rows in (None, data[::-7]))
        return [
            *(fit.summary(robust=True, cluster=by).select_dtypes("number") for by in (None, "g")),
            fit.summary(robust=False).select_dtypes("number"),
            *(*predictions, fit.effects("x", robust=False), *by_level),
            *([fit.criteria()] if name == "tobit" else []),
        ]

    ours, theirs = pairs(name)
    found = tables(ours)
    with_dummies(monkeypatch)
    for table, expected in zip(found, tables(theirs), strict=True):
        np.testing.assert_allclose(table, expected, rtol=1e-6, atol=1e-8)


def test_an_interacted_factor_has_the_effects_of_its_single_contrasts(pairs):
    fit = pairs("interacted")[0]
    every, one = (fit.effects("g", between=pair, robust=False) for pair in (None, (0, 7)))
    np.testing.assert_allclose(every.loc[["0 to 7"]], one)


@pytest.mark.parametrize("name", slow_except(["tobit", "ordinal"], ["tobit"]))
def test_effects_over_bins_of_rows_are_nearly_exact_and_say_so(name, pairs, monkeypatch):
    fit = pairs(name)[0]
    exact = fit.effects("g", robust=False)
    monkeypatch.setattr("quantilezoo.results._estimands.effects._MOST_CELLS", 0)
    with pytest.warns(qz.DataWarning, match="'g' has 24 levels.*40 bins.*between"):
        binned = fit.effects("g", robust=False)
    assert 0 < (binned - exact).abs().div(exact["sd"], axis=0).max(axis=None) < 0.02


@pytest.mark.parametrize(
    ("name", "cluster"),
    slow_except(
        [
            ("tobit", None),
            ("tobit", "g"),
            ("tobit", "h"),
            ("endogenous", None),
            ("endogenous", "g"),
        ],
        [("tobit", None), ("tobit", "h"), ("endogenous", "g")],
    ),
)
def test_robust_intervals_level_by_level_are_near_the_exact_ones(name, cluster, pairs, monkeypatch):
    fit = pairs(name)[0]
    exact = fit.summary(robust=True, cluster=cluster)["sd"]
    monkeypatch.setattr(_information, "MOST_LEVELS", 10)
    ratios = pairs(name)[0].summary(robust=True, cluster=cluster)["sd"] / exact
    assert 0.85 < ratios.median() < 1.15
    assert ratios.between(0.7, 1.4).mean() > 0.85


@pytest.mark.parametrize("most_levels", [10, 1000])
@pytest.mark.parametrize("cluster", [None, "g", "h"])
def test_counts_in_small_levels_follow_the_closed_form(cluster, most_levels, monkeypatch):
    """The counts are large, so the posterior is normal. Leverage hides a sixth of the variance."""
    monkeypatch.setattr(_information, "MOST_LEVELS", most_levels)
    rng, row = np.random.default_rng(0), np.arange(360)
    data = pd.DataFrame({"g": row // 6, "h": rng.permutation(row) % 30, "x": rng.normal(size=360)})
    data["y"] = rng.poisson(np.exp(7 + 0.2 * data["x"] + rng.normal(0, 0.04, 360)))
    classical = smf.poisson("y ~ C(g) + x", data).fit(disp=False)
    x, mean, v = classical.model.exog, classical.predict(), classical.cov_params().to_numpy()
    influence = (x * (data["y"].to_numpy() - mean)[:, None]) @ v

    def sandwich(units, spread):
        own = [units == unit for unit in np.unique(units)]
        sums = np.array([influence[rows].sum(axis=0) for rows in own])
        leverages = [v @ (x[rows].T * mean[rows]) @ x[rows] for rows in own]
        return sums.T @ sums * len(own) / (len(own) - 1) + sum(h @ spread @ h.T for h in leverages)

    exact = sandwich(row, v * np.square(classical.resid_pearson).sum() / classical.df_resid)
    exact = exact if cluster is None else sandwich(data[cluster], exact)
    model = qz.Poisson("y ~ C(g) + x", data)
    assert model.terms == classical.params.index.tolist()
    fit = with_draws(model, rng.multivariate_normal(classical.params, v, (4, 1000)))
    ratios = fit.summary(robust=True, cluster=cluster)["sd"] / np.sqrt(exact.diagonal())
    assert ratios.median() == pytest.approx(1, abs=0.1)
    assert ratios.between(0.7, 1.35).all()


@pytest.mark.parametrize("most_levels", [10, 1000])
def test_the_levels_that_rest_on_few_rows_or_clusters_are_named(
    most_levels, data, run, monkeypatch
):
    monkeypatch.setattr(_information, "MOST_LEVELS", most_levels)
    monkeypatch.setattr(_information, "CELLS", 2000)
    # The level 5 has two rows, and the level 7 lies in one cluster.
    rows = data[(data["g"] != 5) | (data.index < 48)]
    rows = rows.assign(unit=np.where(rows["g"] == 7, -1, rows.index // 2))
    fit = run(qz.LinearQuantile("y ~ x + C(g)", rows, quantile=0.25, error="al"), 100, 100)
    assert "of 'beta[C(g)[T.5]]' are rough" in said(fit.summary)
    text = said(lambda: fit.summary(cluster="unit"))
    assert "of 'beta[C(g)[T.5]]', 'beta[C(g)[T.7]]' may be far too narrow" in text


def test_thousands_of_levels_need_no_array_of_rows_or_levels_by_levels():
    rng, levels = np.random.default_rng(0), 4000
    data = pd.DataFrame({"g": np.arange(3 * levels) % levels, "x": rng.normal(size=3 * levels)})
    model = qz.TobitQuantile(
        "y ~ x + C(g)", data.assign(y=rng.normal(1, size=len(data)).clip(0)), error="al"
    )
    beta = rng.normal(0, 0.03, (2, 30, levels + 1)) + np.eye(1, levels + 1)
    fit = with_draws(model, beta, sigma=rng.uniform(0.39, 0.4, (2, 30)))
    fit.summary(robust=False)  # ArviZ takes one parameter at a time, which is slow to trace.
    tracemalloc.start()
    try:
        text = said(lambda: (fit.check(), fit.summary(robust=True, cluster="g"))) + str(fit)
        fit.predict(), fit.criteria(), fit.effects("x")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * levels**2 / 2
    assert "3,999 levels of 'beta[C(g)]'" in text and len(text) < 5000
    with pytest.raises(qz.InputError, match=r"needs 40020 draws.*criteria"):
        fit.log_marginal_likelihood()


@pytest.mark.parametrize("cluster", [None, "g"])
def test_a_distant_origin_costs_the_levels_no_digits(cluster, pairs, data, monkeypatch):
    monkeypatch.setattr(_information, "MOST_LEVELS", 10)
    near = pairs("linear")[0].at(0.4)
    posterior = groups_of(near.idata)["posterior"]
    beta = posterior["beta"].to_numpy().copy()
    beta[..., 0] -= 1e8 * beta[..., near.model.terms.index("x")]
    model = qz.LinearQuantile("y ~ x + C(g)", data.assign(x=data["x"] + 1e8), quantile=0.4)
    far = with_draws(model, beta, sigma=posterior["sigma"].to_numpy())
    found, expected = (f.summary(robust=True, cluster=cluster)["sd"][1:] for f in (far, near))
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_a_model_of_levels_alone_has_the_sd_of_each_mean(data, monkeypatch):
    monkeypatch.setattr(_information, "MOST_LEVELS", 10)
    rng, totals = np.random.default_rng(0), data.groupby("g")["visits"].sum().to_numpy()
    beta = np.log(rng.gamma(totals, 1 / 15, (4, 1000, 24)))
    fit = with_draws(qz.Poisson("visits ~ 0 + C(g)", data), beta)
    exact = data.groupby("g")["visits"].std().to_numpy() * np.sqrt(15) / totals
    np.testing.assert_allclose(fit.summary(robust=True)["sd"], exact, rtol=0.2)
    assert re.search(r"(?m)^C\(g\), 24 terms ", str(qz.results.Overview(fit, cluster="g")))


def test_a_level_that_the_data_do_not_bound_keeps_the_posteriors_sd(data):
    data = data.assign(visits=data["visits"] * (data["g"] != 5))
    rng, totals = np.random.default_rng(0), data.groupby("g")["visits"].sum().to_numpy()
    beta = np.log(rng.gamma(totals + 0.1, 1 / 15, (4, 500, 24)))
    fit = with_draws(qz.Poisson("visits ~ 0 + C(g)", data), beta)
    plain = fit.summary(robust=False).at["beta[C(g)[5]]", "sd"]
    for cluster in (None, "g"):
        assert fit.summary(cluster=cluster).at["beta[C(g)[5]]", "sd"] == pytest.approx(plain)


def test_the_largest_r_hat_of_many_levels_is_allowed_for_chance(data):
    model = qz.Poisson("visits ~ x + C(g)", data)
    noise = np.random.default_rng(0).normal(size=(4, 1000, 25))

    def problems(term, spread):
        """One chain is wider than the rest, which leaves the bulk ESS as it is."""
        beta = noise.copy()
        beta[0, :, model.terms.index(term)] *= spread
        fit = with_draws(model, beta)
        text = said(fit.check)
        return fit.summary(robust=False)["r_hat"].max(), text

    noise[..., model.terms.index("x")] = noise[..., model.terms.index("C(g)[T.5]")]
    r_hat, text = problems("C(g)[T.5]", 1.36)
    assert 1.01 < r_hat < 1.016 and not text
    assert "beta[x] (wanted: R-hat at most 1.01," in problems("x", 1.36)[1]
    assert "beta[C(g)[T.5]] (wanted: R-hat at most 1.016," in problems("C(g)[T.5]", 1.6)[1]


def test_the_text_has_a_line_for_each_term_and_the_summary_a_row_for_each_level(pairs):
    fit = pairs("endogenous")[0]
    text, table = str(fit), fit.summary()
    text = text.partition("\nconvergence")[0]  # A caution may name the level that mixes worst.
    assert "[T." not in text and "eta" in text
    for name, stage in (("beta", ""), ("first_stage_beta", "first stage: ")):
        own = table[table.index.str.startswith(f"{name}[C(g)[")]
        means = own["mean"]
        (ends,) = re.findall(rf"(?m)^{stage}C\(g\), 23 terms +(\S+) to (\S+)$", text)
        np.testing.assert_allclose(np.array(ends, float), [means.min(), means.max()], atol=0.006)
    assert re.search(r"(?m)^inclusion: C\(g\), 23 terms ", str(pairs("selection")[0]))
    assert re.search(r"(?m)^x:C\(g\), 23 terms ", str(pairs("interacted")[0]))


def test_plots_fold_the_levels_unless_one_is_named(pairs):
    fit = pairs("linear")[0]
    panels = fit.plot_coefficients().axes
    assert [p.get_title() for p in panels] == ["Intercept", "x", "C(g): means of 23 levels"]
    means = fit.at(0.6).summary(robust=False)["mean"].filter(like="C(g)")
    np.testing.assert_allclose(panels[2].collections[1].get_offsets()[:, 1], means)
    (line, _) = fit.plot_coefficients("C(g)[T.3]").axes[0].lines
    assert line.get_ydata()[1] == means["beta[C(g)[T.3]]"]
    curve = fit.at(0.6).plot_effects("g").axes[0].lines[0]
    np.testing.assert_allclose(curve.get_ydata(), np.sort(means))
    curve = fit.at(0.6).plot_quantiles("g").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(np.diff(curve), np.diff(np.sort([0, *means])), atol=1e-9)
    labels = pairs("selection")[0].plot_inclusion().axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["x", "C(g): mean of 23 levels"]
    plt.close("all")


def test_a_saved_fit_and_its_report(pairs, tmp_path):
    fit = pairs("linear")[0].at(0.4)
    fit.save(tmp_path / "fit.nc")
    loaded = qz.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    assert groups_of(loaded.idata)["posterior"].equals(groups_of(fit.idata)["posterior"])
    loaded.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert "could not be shown" not in page
    assert "[T." not in page.partition('<section id="diagnostics">')[2]
    cells = re.findall(
        r"<td>(.*?)</td>", page.partition("terms with many levels")[2].partition("<tbody>")[2]
    )[:7]
    own = fit.summary().filter(like="C(g)", axis=0)
    spread = own["mean"].agg(["size", "min", "median", "max", "std"])
    expected = [*spread, own["ess_bulk"].min(), own["r_hat"].max()]
    np.testing.assert_allclose(np.array(cells, float), expected, rtol=0.02, atol=0.006)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x * C(g)",
        "y ~ 0 + C(g) + C(g):(x + I(x**2) + side) + stamp",
        "y ~ C(g, Sum) + C(g):x:side + C(g):stamp",
        "y ~ C(g) + s(x, by=g, k=4)",
    ],
)
def test_all_the_effects_of_an_interacted_factor_are_its_single_contrasts(formula, run):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"g": np.arange(1200) % 20, "x": rng.normal(1, 1, 1200)})
    data["side"], data["stamp"] = rng.choice(["a", "b"], 1200), 1.7e9 + rng.uniform(0, 1e6, 1200)
    data["y"] = data.x * (data.g % 3) + rng.normal(size=1200)
    weights = rng.uniform(0.5, 2, 1200)
    model = qz.LinearQuantile(formula, data, quantile=[0.4, 0.6], weights=weights, error="al")
    fit = run(model, 200, 100)
    with warnings.catch_warnings(action="ignore"):
        together = fit.effects("g")
        for level in (1, 11, 19):
            alone = fit.effects("g", between=(0, level))
            np.testing.assert_allclose(together.loc[f"0 to {level}"], alone, rtol=1e-3, atol=1e-6)
