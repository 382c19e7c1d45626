"""Inflation at risk: spike-and-slab quantile forecasts in the manner of Korobilis (2017)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from matplotlib.figure import Figure

import quantilezoo as qz
from case_studies._study import Study, fixed, options, panels

QUANTILES = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]
HORIZON = 4
FIRST_ORIGIN = "1985Q1"
GROWTH = {
    "gdp": "realgdp",
    "consumption": "realcons",
    "investment": "realinv",
    "government": "realgovt",
    "income": "realdpi",
    "money": "m1",
}
MODELS = ("spike and slab", "autoregression")


def prepare(macro: pd.DataFrame) -> pd.DataFrame:
    """A row for each quarter: what is known by then, and the inflation that follows as `target`."""
    quarters = pd.PeriodIndex.from_fields(
        year=macro["year"].astype(int), quarter=macro["quarter"].astype(int), freq="Q"
    )
    macro = macro.set_axis(quarters)
    prices = np.log(macro["cpi"])
    inflation = 400 * prices.diff()
    predictors = pd.DataFrame(
        {
            "inflation": inflation,
            "inflation_lag": inflation.shift(),
            **{name: 400 * np.log(macro[column]).diff() for name, column in GROWTH.items()},
            "unemployment": macro["unemp"],
            "unemployment_change": macro["unemp"].diff(),
            "bill_rate": macro["tbilrate"],
            "bill_rate_change": macro["tbilrate"].diff(),
        }
    )
    return predictors.dropna().assign(target=400 / HORIZON * (prices.shift(-HORIZON) - prices))


def model_at(name: str, data: pd.DataFrame, origin: pd.Period, quantile: Any = QUANTILES) -> Any:
    """One of `MODELS`, on the rows whose target is already known at the origin."""
    known = data.loc[: origin - HORIZON]
    if name == "autoregression":
        return qz.LinearQuantile("target ~ inflation + inflation_lag", known, quantile=quantile)
    formula = "target ~ " + " + ".join(data.columns.drop("target"))
    return qz.LinearQuantile(
        formula, known, quantile=quantile, priors={"beta": qz.priors.SpikeAndSlab()}
    )


def forecast(
    study: Study, name: str, data: pd.DataFrame, origins: pd.PeriodIndex
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fit once, at the first origin. Return each origin's quantiles and its density."""
    fit = study.sample(model_at(name, data, origins[0]), draws=1200, tune=300, chains=1)
    rows = data.loc[origins].drop(columns="target")
    return fit.predict(rows)["mean"], fit.predictive_density(rows, grid=np.linspace(-4, 12, 321))


def pinball(quantiles: pd.DataFrame, outcome: pd.Series) -> pd.DataFrame:
    errors = quantiles.rsub(outcome, axis=0)
    return errors * (quantiles.columns.to_numpy(float) - (errors < 0))


def report_losses(study: Study, quantiles: dict[str, pd.DataFrame], outcome: pd.Series) -> None:
    losses = {name: pinball(found, outcome) for name, found in quantiles.items()}
    rich, plain = (losses[name] for name in MODELS)
    columns = {f"loss: {name}": fixed(loss.mean(), 3) for name, loss in losses.items()}
    columns["ratio"] = fixed(rich.mean() / plain.mean())
    below = pd.DataFrame(
        [found.gt(outcome, axis=0).mean() for found in quantiles.values()], [*quantiles]
    )
    columns |= {f"share below: {name}": fixed(shares) for name, shares in below.iterrows()}
    study.table(pd.DataFrame(columns).rename_axis("quantile"))
    overall = pd.Series({name: loss.to_numpy().mean() for name, loss in losses.items()})
    difference = (rich - plain).mean(axis=1).to_numpy()
    test = sm.OLS(difference, np.ones(len(difference))).fit(
        cov_type="HAC", cov_kwds={"maxlags": 2 * HORIZON}
    )
    verdict = "more" if abs(test.tvalues[0]) > 2 else "less"
    study.text(f"""**The {overall.idxmin()} has the lower pinball loss:** {overall.min():.3f}
        against {overall.max():.3f}, averaged over the quantiles, and it is ahead at
        {(losses[overall.idxmin()].mean() < losses[overall.idxmax()].mean()).sum()} of the
        {len(QUANTILES)}. The difference is {verdict} than twice its Newey-West standard error of
        {test.bse[0]:.3f}. The share of outcomes below a calibrated forecast would equal its
        quantile. At 0.05 it is at least {below[0.05].min():.2f}, so both understate the risk of low
        inflation.""")


def plot_forecasts(quantiles: dict[str, pd.DataFrame], outcome: pd.Series) -> Figure:
    figure, axes = panels(2, 1, 4.8, sharex=True, sharey=True)
    years = outcome.index.year + (outcome.index.quarter - 1) / 4
    for (name, found), panel in zip(quantiles.items(), axes.flat, strict=True):
        for low, high in ((0.05, 0.95), (0.25, 0.75)):
            panel.fill_between(years, found[low], found[high], color="C0", alpha=0.2, linewidth=0)
        panel.plot(years, found[0.5], color="C0", label="median, in 50% and 90% bands")
        panel.plot(years, outcome, color="black", label="outcome")
        panel.set(title=name.capitalize(), ylabel="Per cent")
    axes[1, 0].set_xlabel("Forecast origin")
    axes[1, 0].legend(frameon=False, ncols=2, loc="lower left")
    return figure


def plot_densities(densities: dict[str, pd.DataFrame], outcome: pd.Series) -> Figure:
    figure, axes = panels(1, 3, 2.8, sharex=True, sharey=True)
    for origin, panel in zip(outcome.index[[0, len(outcome) // 2, -1]], axes.flat, strict=True):
        for name, found in densities.items():
            panel.plot(found.loc[origin], label=name)
        panel.axvline(outcome[origin], color="black", label="outcome")
        panel.set(title=f"From {origin}", xlabel="Per cent")
    axes[0, 0].set_ylabel("Density")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def report_inclusion(study: Study, data: pd.DataFrame) -> None:
    study.heading("Which predictors matter at which quantile")
    end = data.index[-1]
    # The indicators move slowly in the tails, so they need long chains.
    fit = study.fit("spike and slab", model_at("spike and slab", data, end), draws=25_000)
    study.fit("autoregression", model_at("autoregression", data, end))
    inclusion = (
        fit.idata.posterior["inclusion"]
        .mean(["chain", "draw"])
        .transpose(..., "tau")
        .to_pandas()
        .drop("Intercept")
    )
    low, median, high = (
        ", ".join(f"`{term}`" for term in inclusion.index[inclusion[tau] > 0.9]) or "none"
        for tau in (0.05, 0.5, 0.95)
    )
    study.text(f"""This fit uses the whole sample, and plays no part in the forecasts. The
        predictors with an inclusion probability above 0.9 are {low} at the quantile 0.05; {median}
        at the median; and {high} at 0.95. The likelihood is a working one that treats overlapping
        years as independent, so these probabilities overstate the evidence.""")
    study.figure("inclusion", fit.plot_inclusion(), "Inclusion probabilities by quantile")


def main(argv: Sequence[str] | None = None) -> None:
    study = Study("inflation", "Inflation at risk", options(__doc__).parse_args(argv))
    data = prepare(sm.datasets.macrodata.load_pandas().data)
    outcome = data.loc[FIRST_ORIGIN:, "target"].dropna()
    origins, spacing = outcome.index, 48 if study.quick else 4
    study.text(f"""How high or low could US consumer-price inflation be over the next {HORIZON}
        quarters? In the manner of Korobilis (2017), a quantile regression with a spike-and-slab
        prior chooses among {data.shape[1] - 1} predictors at each of {len(QUANTILES)} quantiles.
        Its rival is a quantile autoregression on the last two quarters' inflation. Both take the
        default priors. The data are statsmodels' public-domain quarterly series, from
        {data.index[0]} to {data.index[-1]}. Spending, income and money enter as growth rates.
        These are not Korobilis's data, so no published figure stands beside ours.""")

    study.heading("Out of sample")
    study.text(f"""There are {len(origins)} forecast origins, from {origins[0]} to {origins[-1]}.
        Both models are refitted every {spacing} quarters, with one chain, on the rows whose
        target is complete by then. The priors scale with those rows alone, and a forecast uses no
        figure dated after its origin. The series are revised ones, however, and not the first
        releases that a forecaster would have seen. The first fit has
        {len(data.loc[: origins[0] - HORIZON])} rows, so its outer quantiles rest on a handful.""")
    quantiles, densities = {}, {}
    for name in MODELS:
        blocks = [
            forecast(study, name, data, origins[start : start + spacing])
            for start in range(0, len(origins), spacing)
        ]
        quantiles[name], densities[name] = map(pd.concat, zip(*blocks, strict=True))
    report_losses(study, quantiles, outcome)
    study.figure("forecasts", plot_forecasts(quantiles, outcome), "Forecasts and outcomes")
    study.text("The predictive densities at the first, middle and last origins follow.")
    study.figure("densities", plot_densities(densities, outcome), "Predictive densities")
    report_inclusion(study, data)
    median = model_at("autoregression", data, data.index[-1], quantile=0.5)
    study.finish("the autoregression at the median", median)


if __name__ == "__main__":
    main()
