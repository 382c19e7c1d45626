"""Educational attainment: Tables 3 and 4 of Rahman (2016), and GAL errors on the same data."""

from collections.abc import Sequence

import quantilezoo as qz
from case_studies import _rahman
from case_studies._study import Study, by_level, options

FORMULA = (
    "dep_edu_level ~ sqrt(fam_income) + mother_educ + father_educ + mother_work + female + black"
    " + urban + south + age_cohort_2 + age_cohort_3 + age_cohort_4"
)
CATEGORIES = ["less than high school", "high school", "some college", "college degree"]
PRINTED_DIC = [9840.75, 9781.02, 9977.30, 9736.21]


def main(argv: Sequence[str] | None = None) -> None:
    arguments = options(__doc__, bqror=True).parse_args(argv)
    study = Study("education", "Educational attainment", arguments)
    data = qz.datasets.load("education", folder=arguments.data)
    if study.quick:
        data = data.iloc[::5]
    models = _rahman.rahman_models(FORMULA, data)
    fits = _rahman.fit_all(study, models)
    study.text(f"""How does family background bear on the schooling of {len(data):,} young
        Americans in the National Longitudinal Survey of Youth, 1979? This page reproduces Section
        4.1 of {_rahman.RAHMAN}. The response has four ordered levels. The models are ordinal
        quantile regressions with asymmetric Laplace (AL) errors, and an ordinal probit. The first
        cut-point is 0 and the scale is 1. The paper's priors have standard deviations of 1 for
        `beta`, and 0.5 for `delta`, the logs of the gaps between cut-points.""")

    study.heading("Posterior means and standard deviations (Table 3)")
    study.text(_rahman.CELLS)
    means = _rahman.posterior_table(study, fits, "rahman_table_3")
    largest, delta = means["gap"].groupby("model").max(), means.loc["AL 0.75", "delta[0]"]
    study.text(f"""The paper's means lie within {largest["Probit"]:.1f} posterior standard
        deviations of ours for the probit, and within {largest[["AL 0.25", "AL 0.5"]].max():.1f} at
        the quantiles 0.25 and 0.5. **The quantile 0.75 differs:** `delta[0]` is
        {delta["ours"]:.2f} where the paper has {delta["paper"]:.2f}, a gap of {delta["gap"]:.1f}
        standard deviations. The cause may be the paper's Algorithm 1. It moves the cut-points
        without the latent responses, and then uses the old latent responses again, so its draws
        need not come from the posterior. NUTS, a general sampler that needs no latent responses,
        gives our figure in the comparison below.""")

    study.heading("The effect of $10,000 more family income (Table 4)")
    gaps = _rahman.effects_table(study, fits, "rahman_table_4", CATEGORIES, change=10)
    study.text(f"""Each cell is the change in the probability of a level of schooling, averaged
        over the sample and the posterior. The AL columns' largest gap from the paper's is
        {gaps.drop("Probit").max():.3f}. **The probit's effects differ** by up to
        {gaps["Probit"].max():.3f}, although its coefficients agree: the paper has no change at
        all for the two middle levels.""")

    study.heading("Model choice")
    found = _rahman.dic_table(study, fits, PRINTED_DIC)
    excess = found["paper"] - found["dic"]
    study.text(f"""{_rahman.CRITERIA} {_rahman.lowest_dic(found)} The paper's values are above
        ours by {excess["AL 0.25"]:.0f} at the quantile 0.25 and by
        {excess["AL 0.75"]:.0f} at 0.75.""")

    study.heading("GAL errors")
    study.text(f"""An AL error's skewness is set by its quantile. The generalized (GAL) error of
        {_rahman.RAHMAN_KARNAWAT}, lets the data decide it, through the shape `gamma`. These
        fits take that paper's priors and fix the cut-points at 0 and 2, so their coefficients are
        on another scale than those above. Neither paper fits GAL to these data.""")
    gal = study.fit("GAL", _rahman.karnawat_model(FORMULA, data, (0, 2)), 2000, 1000)
    shape = _rahman.shape_table(study, by_level("GAL", gal), found)
    gain = shape["AL"] - shape["GAL"]
    study.text(f"""GAL lowers the DIC by {gain[0.25]:.0f}, {gain[0.5]:.0f} and {gain[0.75]:.0f} at
        the three quartiles. Its lowest is {shape["GAL"].min():.0f}, against the probit's
        {found.loc["Probit", "dic"]:.0f}. So the AL fits differ from one another largely
        because each is forced to have its own skewness. With GAL errors, the effects of income are
        also much the same at the three quartiles. The levels in the second figure run from 1, less
        than high school, to 4, a college degree.""")
    study.figure("errors", gal.plot_error_density(), "The GAL error's density at each quartile")
    study.figure(
        "income", gal.plot_effects("fam_income", 10), "The effect of more income, with GAL errors"
    )
    study.finish(
        "the AL model at the quantile 0.75",
        _rahman.rahman_models(FORMULA, data, quantile=0.75)["AL"],
    )


if __name__ == "__main__":
    main()
