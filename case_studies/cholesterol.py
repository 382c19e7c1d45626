"""High cholesterol in NHANES, under the survey's weights, strata and clusters."""

from collections.abc import Sequence

import pandas as pd

import quantilezoo as qz
from case_studies._study import (
    QUARTILES,
    Study,
    by_level,
    fixed,
    interval,
    mean_and_sd,
    options,
    published,
)

FORMULA = "HI_CHOL ~ agecat + RIAGENDR"
DESIGN = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "cluster": "SDMVPSU"}
YOUNG, MIDDLE = "(19,39]", "(39,59]"


def coefficients(study: Study, people: pd.DataFrame, whole: qz.Fit) -> None:
    study.heading("Beside R's survey package")
    theirs, ours = published("svyglm_nhanes"), whole.summary()
    plain = study.fit("logit, no design", qz.Logit(FORMULA, people)).summary()
    black = people.assign(WTMEC2YR=people["WTMEC2YR"].where(people["race"] == 3, 0))
    domain = study.fit("logit, Black people", qz.Logit(FORMULA, black, **DESIGN), draws=20_000)
    columns = {
        "no design": plain,
        "everyone": ours,
        "everyone, svyglm": theirs.xs("everyone"),
        "Black people": domain.summary(),
        "Black people, svyglm": theirs.xs("Black people"),
    }
    study.text("""Each cell has a logit coefficient and its standard error. Under the design ours
        is the robust one, and `svyglm` from R's survey package stands beside it. To study Black
        people alone, everyone else gets the weight 0. They then stay in the design, as they must:
        dropping them could hide a sampling unit.""")
    study.table(pd.DataFrame({name: mean_and_sd(table, 3) for name, table in columns.items()}))
    ratio = ours["sd"] / theirs.xs("everyone")["sd"]
    children = people[(people["agecat"] == "(0,19]") & (people["HI_CHOL"] == 1)]
    study.text(f"""For everyone, our standard errors are {ratio.min():.2f} to {ratio.max():.2f}
        times those of `svyglm`. Every age coefficient is measured from those under 20, of whom only
        {len(children)} have high cholesterol. So those posteriors are skewed, and their means lie
        further from zero than the maximum that `svyglm` finds. Among Black people the number is
        {(children["race"] == 3).sum()}, and the two methods then differ a good deal. Neither says
        much about that age group.""")


def effects(study: Study, people: pd.DataFrame, logit: qz.Fit) -> None:
    study.heading("Effects on the probability")
    model = qz.BinaryQuantile(FORMULA, people, quantile=QUARTILES, **DESIGN)
    fits = {"logit": logit} | by_level("quantile", study.fit("quantile", model, draws=4000))
    changes = {"from 20-39 to 40-59": ("agecat", (YOUNG, MIDDLE)), "female": ("RIAGENDR", (1, 2))}

    def cell(fit: qz.Fit, name: str, ends: tuple[object, object]) -> str:
        return interval(100 * fit.effects(name, between=ends), 1).item()

    cells = {k: {n: cell(fit, *own) for n, fit in fits.items()} for k, own in changes.items()}
    ranking = qz.compare(fits)
    gaps = fixed(ranking["difference"], 1) + " (" + fixed(ranking["difference_se"], 1) + ")"
    study.text("""The file says only whether cholesterol is high, so a quantile model here is one
        of a latent scale, and its level shapes the link. The models' coefficients have different
        units. Their effects on the probability can be compared. These are in percentage points,
        averaged over the population, with 95% robust intervals. The last column is each model's
        gap in weighted LOO from the best, which leaves out a whole sampling unit at a time, with
        its standard error under the design.""")
    study.table(pd.DataFrame(cells).assign(**{"gap in LOO": gaps}).rename_axis("model"))
    study.figure("ages", logit.plot_quantiles("agecat"), "The chance of high cholesterol by age")


def main(argv: Sequence[str] | None = None) -> None:
    study = Study("cholesterol", "Cholesterol in a survey", options(__doc__).parse_args(argv))
    everyone = qz.datasets.load("nhanes")
    people = everyone.dropna()
    high, weights = people["HI_CHOL"], people[DESIGN["weights"]]
    units = people.groupby([DESIGN["strata"], DESIGN["cluster"]]).ngroups
    study.text(f"""Who has a total cholesterol over 240 mg/dl? The National Health and Nutrition
        Examination Survey of 2009-2010 has it for {len(people):,} of {len(everyone):,} Americans.
        They come from {units} sampling units in {people[DESIGN["strata"]].nunique()} strata, and
        the largest weight is {weights.max() / weights.min():.0f} times the smallest. It is high in
        {high.mean():.1%} of the rows, and in {high @ weights / weights.sum():.1%} of the
        population that they stand for. The model is `{FORMULA}`, where `RIAGENDR` is 1 for males
        and 2 for females. Those with no measurement are left out, as if they were like the
        rest.""")
    logit = study.fit("logit", qz.Logit(FORMULA, people, **DESIGN), draws=4000)
    coefficients(study, people, logit)
    effects(study, people, logit)
    study.finish("the logit model without the design", qz.Logit(FORMULA, people))


if __name__ == "__main__":
    main()
