"""Married women's labour supply: Table 4 and Figures 4 and 5 of Kobayashi (2017)."""

from collections.abc import Mapping, Sequence
from functools import partial

import pandas as pd

import quantilezoo as qz
from case_studies._kobayashi import KOBAYASHI, build
from case_studies._study import Study, fixed, interval, options, posteriors, published, side_by_side

EQUATION = "I(hours / 100) ~ educ + age + exper + expersq + kidslt6 + kidsge6"
QUANTILES = [step / 20 for step in range(1, 20)]
TABULATED = [0.1, 0.5, 0.9]
# Posterior means at the quantile 0.35, from the paper's text.
PRINTED_AT_PEAK = {
    "Tobit": {"beta[nwifeinc]": -0.147, "beta[educ]": 1.064, "beta[age]": -0.606},
    "ALDP": {"beta[nwifeinc]": -0.761, "beta[educ]": 1.689, "beta[age]": -0.513, "eta": 0.664},
    "SNDP": {"beta[nwifeinc]": -0.756, "beta[educ]": 1.705, "beta[age]": -0.504, "eta": 0.662},
}


def table_4(study: Study, found: pd.DataFrame) -> None:
    study.heading("Posterior means and 95% intervals (Table 4)")
    study.text("""The first table is for the median, and the paper's figures stand beside ours.""")
    theirs = published("kobayashi_table_4")
    labels = [(f"{model} {tau:g}", parameter) for model, tau, parameter in found.index]
    ours = found.set_axis(pd.MultiIndex.from_tuples(labels, names=theirs.index.names)).loc[
        theirs.index
    ]
    cells = side_by_side(interval(ours, 3), interval(theirs, 3))
    for tau in (0.5, 0.1, 0.9):
        part = cells.filter(like=f" {tau}")
        study.table(part, folded=None if tau == 0.5 else f"The quantile {tau}")
    gaps = (ours["mean"] - theirs["mean"]).abs() / ours["sd"]
    largest = {tau: gaps[[f"ALDP {tau}", f"SNDP {tau}"]].max() for tau in TABULATED}
    shift = (ours["mean"] - theirs["mean"]).xs("first_stage_beta[educ]", level="parameter")
    study.text(f"""The paper's means lie within {largest[0.5]:.1f} posterior standard deviations of
        ours at the median, within {largest[0.1]:.1f} at 0.1 and within {largest[0.9]:.1f} at 0.9.
        One small gap looks systematic: the first stage's `educ` is below the paper's in
        {(shift < 0).sum()} of the {len(shift)} fits, by {-shift.mean():.2f} on average. A typical
        parameter takes {ours["inefficiency"].median():.0f} iterations for each effectively
        independent draw, and {theirs["inefficiency"].median():.0f} under the paper's sampler.""")


def across_quantiles(study: Study, fits: Mapping[str, qz.Fit], found: pd.DataFrame) -> None:
    study.heading("Across the quantiles (Figures 4 and 5)")
    study.text("""This page has the posterior's own intervals, from `robust=False`, as the paper
        does. For a study of your own, report the [robust ones](../docs/intervals.md), which every
        table and plot has by default.""")
    rival = {"SNDP": fits["SNDP"]}
    figure = fits["ALDP"].plot_coefficients("eta", others=rival, label="ALDP", robust=False)
    study.figure("eta", figure, "Eta by quantile, with 95% posterior intervals")
    sentences = []
    for model in ("ALDP", "SNDP"):
        eta = found.xs((model, "eta"), level=("model", "parameter"))
        positive = eta.index[eta["lower"] > 0]
        span = f", from {positive.min():g} to {positive.max():g}" if len(positive) else ""
        sentences.append(f"""Under {model}, eta peaks at the quantile {eta["mean"].idxmax():g}, and
            its interval is above zero at {len(positive)} of the {len(eta)} quantiles{span}.""")
    study.text(f"""An eta away from zero shows that other income is endogenous.
        {" ".join(sentences)} The paper puts the peak near 0.35, where the posterior means are
        these:""")
    theirs = pd.concat({model: pd.Series(means) for model, means in PRINTED_AT_PEAK.items()})
    ours = found.xs(0.35, level="tau")["mean"].loc[theirs.index]
    study.table(side_by_side(fixed(ours, 3), fixed(theirs, 3)).rename_axis("parameter"))
    income = ours.xs("beta[nwifeinc]", level=1)
    study.text(f"""At that quantile, $1,000 more of other income takes {-100 * income["ALDP"]:.0f}
        hours off a year's desired work under ALDP, and {-100 * income["Tobit"]:.0f} in the plain
        Tobit model.""")
    rival["Tobit"] = fits["Tobit"]
    figure = fits["ALDP"].plot_coefficients(others=rival, label="ALDP", robust=False)
    study.figure(
        "coefficients", figure, "The coefficients by quantile, with 95% posterior intervals"
    )


def main(argv: Sequence[str] | None = None) -> None:
    study = Study(
        "labour_supply", "Married women's labour supply", options(__doc__).parse_args(argv)
    )
    data = qz.datasets.load("mroz")
    model = partial(
        build, equation=EQUATION, endogenous="nwifeinc", instrument="huseduc", data=data
    )
    quantiles = sorted([*TABULATED, 0.35]) if study.quick else QUANTILES
    fits = {
        name: study.fit(name, model(name, quantile=quantiles), draws=3000, tune=1000)
        for name in ("ALDP", "SNDP", "Tobit")
    }
    study.text(f"""This page reproduces Section 5 of {KOBAYASHI}, under the paper's priors, at
        {len(quantiles)} quantiles. The response is hundreds of hours worked in 1975 by the
        {len(data)} married women of Mroz (1987), and is censored at zero for
        {(data["hours"] == 0).sum()} of them. The household's other income, `nwifeinc`, may be
        endogenous. Its instrument is the husband's schooling, with a first-stage F statistic of
        {fits["ALDP"].model.first_stage_f:.0f}. A first stage regresses that income on the
        instrument and the other regressors. Its error is a flexible (Dirichlet-process) mixture of
        asymmetric Laplace distributions (ALDP) or of two-piece normal ones (SNDP). That error
        enters the equation for hours too, with the coefficient eta.""")
    study.text("""With so many rows censored, the estimates depend on the errors' assumed
        distribution, and
        [may be biased](../docs/censoring.md#the-published-models), most of all at the lower
        quantiles. The paper fits the same model, so agreeing with it does not rule that out.""")
    found = posteriors(fits)
    table_4(study, found)
    across_quantiles(study, fits, found)
    mixtures = found.drop("Tobit", level="model")
    remark = f"""`stick_scales` holds the scales of a mixture's components, in the order of their
        numbers of rows. This page reports none of them. Over the parameters in the summaries of
        ALDP and SNDP, which include all those shown here, the least bulk ESS is
        {mixtures["ess_bulk"].min():.0f} and the largest R-hat is {mixtures["r_hat"].max():.3f}."""
    study.finish("the plain Tobit model at the median", model("Tobit", quantile=0.5), remark)


if __name__ == "__main__":
    main()
