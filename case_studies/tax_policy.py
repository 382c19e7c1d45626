"""Opinion on a tax rise: Tables 6 and 7 of Rahman (2016), and GAL errors on the same data."""

from collections.abc import Sequence

import quantilezoo as qz
from case_studies import _rahman
from case_studies._study import Study, by_level, in_words, options

FORMULA = "y ~ EmpCat + IncomeCat + Bachelors + PostBachelors + Computers + CellPhone + White"
CATEGORIES = ["oppose", "neutral", "favour"]
CUTPOINTS = (0, 3)
PRINTED_DIC = [2330.06, 2336.73, 2337.85, 2335.89]


def main(argv: Sequence[str] | None = None) -> None:
    arguments = options(__doc__, bqror=True).parse_args(argv)
    study = Study("tax_policy", "Opinion on a tax rise", arguments)
    data = qz.datasets.load("tax_policy", folder=arguments.data)
    fits = _rahman.fit_all(study, _rahman.rahman_models(FORMULA, data, CUTPOINTS))
    study.text(f"""The American National Election Studies of 2010-2012 asked {len(data):,} people
        whether federal tax should rise on high incomes. This page reproduces Section 4.2 of
        {_rahman.RAHMAN}. The models are ordinal quantile regressions with asymmetric Laplace (AL)
        errors, and an ordinal probit. With three answers, both cut-points are fixed, at 0 and 3,
        and the scale is estimated. The paper's priors are standard normal for `beta`, and inverse
        gamma (2.5, 4) for `sigma`, or for its square in the probit. **The data differ from the
        paper's Table 5** in one count: {data["PostBachelors"].sum()} people have a postgraduate
        degree, where the paper has 108.""")

    study.heading("Posterior means and standard deviations (Table 6)")
    study.text(_rahman.CELLS)
    means = _rahman.posterior_table(study, fits, "rahman_table_6")
    sigma = means.xs("sigma", level="parameter").drop("Probit")
    ours, paper = (in_words(sigma[name].map("{:.2f}".format)) for name in ("ours", "paper"))
    study.text(f"""The paper's means for the probit lie within {means["gap"]["Probit"].max():.2f}
        posterior standard deviations of ours, and the AL coefficients within
        {means["gap"].drop("Probit").drop("sigma", level="parameter").max():.1f}. **The AL scale
        differs:** at the three quartiles `sigma` is {ours}, where the paper has {paper}. NUTS gives
        our figure at 0.25 in the comparison below, and the author's R package, bqror 1.7.1, gives
        2.15 there.""")

    study.heading("The effects of a high income, a computer and a mobile phone (Table 7)")
    gaps = _rahman.effects_table(study, fits, "rahman_table_7", CATEGORIES)
    study.text(f"""Each cell is the change in an answer's probability as the variable goes from 0
        to 1, averaged over the sample and the posterior. The largest difference from the paper is
        {gaps["Probit"].max():.3f} for the probit, whose figures are in its text, and
        {gaps.drop("Probit").max():.3f} for AL.""")

    study.heading("Model choice")
    found = _rahman.dic_table(study, fits, PRINTED_DIC)
    study.text(f"""{_rahman.CRITERIA} {_rahman.lowest_dic(found)} No value is more than
        {(found["paper"] - found["dic"]).abs().max():.0f} from the paper's.""")

    study.heading("GAL errors")
    study.text(f"""The generalized (GAL) error of {_rahman.RAHMAN_KARNAWAT}, lets the data decide
        the skewness, through the shape `gamma`. These fits take that paper's priors, under which
        `beta` has a variance of 10. Neither paper fits GAL to these data.""")
    gal = study.fit(
        "GAL", _rahman.karnawat_model(FORMULA, data, CUTPOINTS, free_gaps=False), 2000, 1000
    )
    shape = _rahman.shape_table(study, by_level("GAL", gal), found)
    study.text(f"""Three answers and weak predictors say little about the shape: the narrowest
        interval for the skewness is {(shape["upper"] - shape["lower"]).min():.1f} wide. GAL's
        lowest DIC is {shape["GAL"].min():.0f}, against AL's {shape["AL"].min():.0f}. In the figure,
        1 is to oppose the rise, 2 to be neutral and 3 to favour it.""")
    study.figure(
        "income",
        gal.plot_effects("IncomeCat"),
        "The effect of a high income on each answer, with GAL errors",
    )
    lower_quartile = _rahman.rahman_models(FORMULA, data, CUTPOINTS, quantile=0.25)["AL"]
    study.finish("the AL model at the quantile 0.25", lower_quartile)


if __name__ == "__main__":
    main()
