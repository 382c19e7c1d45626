"""Poisson regression of doctor visits, and three binary models of labour-force participation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import stats

import quantilezoo as qz
from case_studies._study import (
    QUARTILES,
    Study,
    by_level,
    fixed,
    interval,
    mean_and_sd,
    options,
    panels,
)

VISITS = "mdvis ~ lncoins + idp + lpi + fmde + physlm + disea + hlthg + hlthf + hlthp"
WORK = "inlf ~ educ + age + exper + I(exper ** 2) + kidslt6 + kidsge6 + nwifeinc"
CHANGES = {
    "educ": "a year of school",
    "exper": "a year of experience",
    "kidslt6": "a child under 6",
}


def as_summary(result: Any) -> pd.DataFrame:
    """A statsmodels result, in the rows and columns of a fit's summary."""
    table = pd.DataFrame({"mean": result.params, "sd": result.bse})
    return table.rename("beta[{}]".format).rename_axis("parameter")


def plot_frequencies(visits: pd.Series, means: pd.Series) -> Figure:
    figure, axes = panels(1, 1, 3.0)
    counts, panel = np.arange(16), axes[0, 0]
    panel.bar(
        counts, [(visits == count).mean() for count in counts], color="0.75", label="observed"
    )
    panel.plot(
        counts, [stats.poisson.pmf(count, means).mean() for count in counts], "o-", label="Poisson"
    )
    panel.set(xlabel="Visits", ylabel="Share of rows", xticks=counts)
    panel.legend(frameon=False)
    return figure


def counts(study: Study) -> None:
    data = sm.datasets.randhie.load_pandas().data
    if study.quick:
        data = data.iloc[::20]
    fit = study.fit("Poisson", qz.Poisson(VISITS, data), draws=2000)
    ours, posterior = fit.summary(), fit.summary(robust=False)
    likelihood = smf.poisson(VISITS, data)
    plain, sandwich = (
        as_summary(likelihood.fit(disp=False, cov_type=kind)) for kind in ("nonrobust", "HC0")
    )
    study.heading("Visits to a doctor")
    study.text(f"""The response is outpatient visits in {len(data):,} rows from the RAND Health
        Insurance Experiment, as statsmodels ships them. `lncoins` is the log of one plus the
        coinsurance rate. The other regressors describe the plan and the person's health.""")
    columns = {
        "mean (robust sd)": mean_and_sd(ours, 4),
        "ML (sandwich se)": mean_and_sd(sandwich, 4),
        "posterior sd": fixed(posterior["sd"], 4),
        "ML se": fixed(plain["sd"], 4),
    }
    study.table(pd.DataFrame(columns))
    means, visits = fit.predict(robust=False)["mean"], data["mdvis"]
    widening = ours["sd"] / posterior["sd"]
    study.text(f"""The posterior means are within
        {((ours["mean"] - plain["mean"]).abs() / posterior["sd"]).max():.2f} posterior standard
        deviations of the ML estimates.
        **The counts are overdispersed, so the posterior is too narrow.** Their variance about the
        fitted mean is {((visits - means) ** 2 / means).mean():.1f} times the Poisson one, and
        {(visits == 0).mean():.0%} of them are zero where the model expects
        {np.exp(-means).mean():.0%}. The robust standard deviations, which `summary()` gives, are
        {widening.min():.1f} to {widening.max():.1f} times the posterior ones, and within
        {(ours["sd"] / sandwich["sd"] - 1).abs().max():.0%} of the sandwich errors. Both
        treat the rows as independent, because the extract does not say whose each row is.""")
    study.figure(
        "visits", plot_frequencies(visits, means), "Observed and fitted shares of each count"
    )


def choices(study: Study, data: pd.DataFrame) -> None:
    study.heading("Whether a married woman works")
    study.text(f"""Of the {len(data)} women in Mroz (1987), {data["inlf"].sum()} were in the labour
        force in 1975.""")
    fits, columns = {}, {}
    for name, model, rival in (("Probit", qz.Probit, smf.probit), ("Logit", qz.Logit, smf.logit)):
        fits[name] = study.fit(name, model(WORK, data))
        columns[name] = mean_and_sd(fits[name].summary(), 3)
        columns[f"{name}, ML"] = mean_and_sd(as_summary(rival(WORK, data).fit(disp=False)), 3)
    quantile = study.fit("Quantile", qz.BinaryQuantile(WORK, data, quantile=QUARTILES))
    for name, fit in by_level("Quantile", quantile).items():
        fits[name], columns[name] = fit, mean_and_sd(fit.summary(), 3)
    study.table(pd.DataFrame(columns, columns["Probit"].index))

    study.text("""Each model fixes its error's scale differently, so their coefficients cannot be
        compared. Their average effects on the probability of working can, and are given here with
        95% intervals. In both tables the quantile models' figures are robust, and the probit's and
        logit's are the posterior's. LOO, from leave-one-out cross-validation, estimates how badly a
        model would predict new rows, so lower is better.""")
    ranking = qz.compare(fits)
    cells = pd.DataFrame(
        {
            label: {name: interval(fit.effects(column, 1), 3).item() for name, fit in fits.items()}
            for column, label in CHANGES.items()
        }
    )
    study.table(cells.assign(LOO=fixed(ranking["loo"], 1)).rename_axis("model"))
    study.text(f"""The model "{ranking.index[0]}" has the lowest LOO. The highest is
        {ranking["difference"].iloc[-1]:.0f} above it, with a standard error of
        {ranking["difference_se"].iloc[-1]:.0f}.""")
    study.figure(
        "work", quantile.plot_quantiles("educ"), "The probability of working by years of school"
    )


def main(argv: Sequence[str] | None = None) -> None:
    study = Study("counts_and_choices", "Counts and choices", options(__doc__).parse_args(argv))
    study.text("""This page fits the count and binary models under their default priors. It follows
        no paper's table. The yardstick is maximum likelihood (ML) from statsmodels, which weak
        priors should all but reproduce.""")
    counts(study)
    mroz = qz.datasets.load("mroz")
    choices(study, mroz)
    study.finish("the probit model", qz.Probit(WORK, mroz))


if __name__ == "__main__":
    main()
