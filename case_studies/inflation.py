"""Inflation at risk: quantile forecasts from many predictors, after Korobilis (2017)."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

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
MODELS = ("autoregression", "spike and slab", "joint")
#: The second form measures these from inflation's mean over so many quarters up to the origin.
FORMS = LEVELS, GAPS = "levels", "gaps"
NOMINAL, TREND = ["inflation", "inflation_lag", "bill_rate", "target"], 12
RIVAL = LEVELS, "autoregression"


class Forecasts(NamedTuple):
    """A row for each origin."""

    quantiles: pd.DataFrame
    #: The pinball loss in the rows that were fitted.
    fitted_loss: pd.Series


#: By form and model.
Results = dict[tuple[str, str], Forecasts]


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
        return qz.LinearQuantile(
            "target ~ inflation + inflation_lag", known, quantile=quantile, error="al"
        )
    formula = "target ~ " + " + ".join(data.columns.drop("target"))
    if name == "joint":
        return qz.JointQuantile(formula, known, quantile=quantile)
    return qz.LinearQuantile(
        formula, known, quantile=quantile, error="al", priors={"beta": qz.priors.SpikeAndSlab()}
    )


def in_form(form: str, data: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The data to fit, and what must be added to a forecast from them."""
    trend = data["inflation"].rolling(TREND, min_periods=1).mean() * (form == GAPS)
    return data.assign(**{name: data[name] - trend for name in NOMINAL}), trend


def forecast(
    study: Study, form: str, name: str, data: pd.DataFrame, origins: pd.PeriodIndex
) -> Forecasts:
    """Fit once, at the first origin."""
    data, trend = in_form(form, data)
    fit = study.sample(model_at(name, data, origins[0]), draws=1000, tune=500, chains=1)
    found = fit.predict(data.loc[origins].drop(columns="target"), robust=False)["mean"]
    loss = pinball(fit.predict(robust=False)["mean"], fit.model.data["target"]).mean(axis=None)
    return Forecasts(found.add(trend[origins], axis=0), pd.Series(loss, origins))


def pinball(quantiles: pd.DataFrame, outcome: pd.Series) -> pd.DataFrame:
    errors = quantiles.rsub(outcome, axis=0)
    return errors * (quantiles.columns.to_numpy(float) - (errors < 0))


def newey_west(difference: pd.Series) -> float:
    """The standard error of a mean over origins whose targets overlap."""
    model = sm.OLS(difference.to_numpy(), np.ones(len(difference)))
    return model.fit(cov_type="HAC", cov_kwds={"maxlags": 2 * HORIZON}).bse[0]


def scores(results: Results, outcome: pd.Series) -> pd.DataFrame:
    rival, rows = pinball(results[RIVAL].quantiles, outcome).mean(axis=1), {}
    for key, (found, fitted_loss) in results.items():
        loss = pinball(found, outcome).mean(axis=1)
        rows[key] = {
            "loss": loss.mean(),
            "less the first row's": (loss - rival).mean(),
            "its standard error": newey_west(loss - rival),
            "loss in the fitted rows": fitted_loss.mean(),
            "median's bias": (found[0.5] - outcome).mean(),
            "90% band: width": (found[0.95] - found[0.05]).mean(),
            "covers": outcome.between(found[0.05], found[0.95]).mean(),
        }
    return pd.DataFrame(rows).T.rename_axis(["form", "model"])


def report_losses(study: Study, results: Results, outcome: pd.Series) -> tuple[str, str]:
    """Returns the winner."""
    table = scores(results, outcome)
    study.text("""The pinball loss is averaged over the origins and the quantiles, and lower is
        better. The standard errors are Newey and West's. Bias and width are in percentage
        points.""")
    study.table(table.apply(lambda own: fixed(own, 3 if own.name in table.columns[:4] else 2)))
    form, name = best = table["loss"].idxmin()
    gain, error = -table.at[best, "less the first row's"], table.at[best, "its standard error"]
    verdict = "more" if gain > 2 * error else "less"
    study.text(f"""**The lowest loss is that of "{name}", in {form}.** It is {gain:.3f} below that
        of the autoregression in levels, which is {verdict} than twice the standard error. We added
        the gaps after seeing the levels fail on these same years, so their scores are a little
        flattering. Below is the share of outcomes under each forecast quantile. In a calibrated
        forecast it would equal the quantile.""")
    shares = {key: own.quantiles.gt(outcome, axis=0).mean() for key, own in results.items()}
    study.table(pd.DataFrame(shares).T.apply(fixed).rename_axis(["form", "model"]))
    return best


def report_causes(study: Study, results: Results, data: pd.DataFrame, outcome: pd.Series) -> None:
    study.heading("Why the forecasts miss")
    table = scores(results, outcome)
    plain, rich = table.loc[RIVAL], table.loc[LEVELS, "spike and slab"]
    before = data.loc[: outcome.index[0] - HORIZON, "target"].mean()
    low, other = (results[form, RIVAL[1]].quantiles[0.05] > outcome for form in FORMS)
    study.text(f"""**Inflation's usual level fell.** It averaged {before:.1f}% in the first fit's
        rows, and {outcome.mean():.1f}% in the years that were forecast. A regression in levels
        draws its forecasts back towards the old mean, so the autoregression's median is
        {plain["median's bias"]:.1f} points too high, and {low.mean():.0%} of the outcomes fall
        under its 5% quantile. In gaps that share is {other.mean():.0%}, though the band is
        wider.""")
    study.text(f"""**The spike-and-slab model fits its own sample too closely.** In levels its loss
        in the fitted rows is {rich["loss in the fitted rows"]:.2f}, where the autoregression's is
        {plain["loss in the fitted rows"]:.2f}, and out of sample the two are {rich["loss"]:.2f}
        and {plain["loss"]:.2f}. Its band is as narrow as its residuals were: it is
        {rich["90% band: width"]:.1f} points wide against {plain["90% band: width"]:.1f}, and covers
        {rich["covers"]:.0%} of the outcomes. A year's target overlaps those of its neighbours, so
        the rows hold about a quarter of the evidence that the likelihood counts. The robust
        intervals of a fit allow for that, since its rows are dated, but the forecasts do not.""")
    runs = (low & ~low.shift(fill_value=False)).sum()
    study.text(f"""**There are few independent outcomes.** The {len(outcome)} origins span
        {len(outcome) // HORIZON} years. The autoregression's {low.sum()} outcomes under its 5%
        quantile come in {runs} runs, so a share in the tails is known only roughly, and so is the
        order of the models.""")


def plot_forecasts(quantiles: dict[str, pd.DataFrame], outcome: pd.Series) -> Figure:
    figure, axes = panels(len(quantiles), 1, 6.6, sharex=True, sharey=True)
    years = outcome.index.year + (outcome.index.quarter - 1) / 4
    for (name, found), panel in zip(quantiles.items(), axes.flat, strict=True):
        for low, high in ((0.05, 0.95), (0.25, 0.75)):
            panel.fill_between(years, found[low], found[high], color="C0", alpha=0.2, linewidth=0)
        panel.plot(years, found[0.5], color="C0", label="median, in 50% and 90% bands")
        panel.plot(years, outcome, color="black", label="outcome")
        panel.set(title=name.capitalize(), ylabel="Per cent")
    axes[-1, 0].set_xlabel("Forecast origin")
    axes[-1, 0].legend(frameon=False, ncols=2, loc="lower left")
    return figure


def plot_densities(study: Study, data: pd.DataFrame, outcome: pd.Series) -> Figure:
    figure, axes = panels(1, 3, 2.8, sharex=True, sharey=True)
    (data, trend), grid = in_form(GAPS, data), np.linspace(-4, 10, 281)
    for origin, panel in zip(outcome.index[[0, len(outcome) // 2, -1]], axes.flat, strict=True):
        fit = study.sample(model_at("joint", data, origin), chains=1)
        found = fit.predictive_density(data.loc[[origin]], grid=grid - trend[origin])
        panel.plot(grid, found.iloc[0], label="joint model, in gaps")
        panel.axvline(outcome[origin], color="black", label="outcome")
        panel.set(title=f"From {origin}", xlabel="Per cent")
    axes[0, 0].set_ylabel("Density")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure


def report_inclusion(study: Study, data: pd.DataFrame) -> None:
    study.heading("Which predictors matter at which quantile")
    end = data.index[-1]
    # The indicators move slowly in the tails, so they need long chains.
    fit = study.fit("spike and slab", model_at("spike and slab", data, end), draws=25_000)
    study.fit("autoregression", model_at("autoregression", data, end))
    study.fit("joint, in gaps", model_at("joint", in_form(GAPS, data)[0], end), 2000, 1000)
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
    origins, spacing = outcome.index, 96 if study.quick else 4
    study.text(f"""How high or low could US consumer-price inflation be over the next {HORIZON}
        quarters? Three models forecast {len(QUANTILES)} of its quantiles, under the default priors.
        The *autoregression* uses the last two quarters' inflation. The *spike and slab* chooses
        among {data.shape[1] - 1} predictors at each quantile, in the manner of Korobilis (2017).
        The *joint* model keeps all of them, and fits the quantiles together. Each is fitted in
        *levels*, and in *gaps*, where inflation and the bill rate are measured from inflation's
        mean over the last {TREND} quarters.""")
    study.text(f"""The data are statsmodels' public-domain quarterly series, from {data.index[0]} to
        {data.index[-1]}. Spending, income and money enter as growth rates. These are not
        Korobilis's data, so no published figure stands beside ours.""")

    study.heading("Out of sample")
    study.text(f"""There are {len(origins)} forecast origins, from {origins[0]} to {origins[-1]}.
        The models are refitted every {spacing} quarters, with one chain, on the rows whose
        target is complete by then. The priors scale with those rows alone, and a forecast uses no
        figure dated after its origin. The series are revised ones, however, and not the first
        releases that a forecaster would have seen. The first fit has
        {len(data.loc[: origins[0] - HORIZON])} rows, so its outer quantiles rest on a handful.""")
    results = {}
    for form, name in product(FORMS, MODELS):
        blocks = [
            forecast(study, form, name, data, origins[start : start + spacing])
            for start in range(0, len(origins), spacing)
        ]
        results[form, name] = Forecasts(*map(pd.concat, zip(*blocks, strict=True)))
    best = report_losses(study, results, outcome)
    shown = {f"{n}, in {f}": results[f, n].quantiles for f, n in (RIVAL, (LEVELS, MODELS[1]), best)}
    study.figure("forecasts", plot_forecasts(shown, outcome), "Forecasts and outcomes")
    study.text("A joint fit has an exact predictive density. Here it is from three origins.")
    study.figure("densities", plot_densities(study, data, outcome), "Predictive densities")
    report_causes(study, results, data, outcome)
    report_inclusion(study, data)
    median = model_at("autoregression", data, data.index[-1], quantile=0.5)
    study.finish("the autoregression at the median", median)


if __name__ == "__main__":
    main()
