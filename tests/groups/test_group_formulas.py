"""What a formula with group effects or smooths means, and what is refused."""

import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo import priors as pr


def coords(formula, data, model=qz.LinearQuantile, **options):
    graph = model(formula, data, **options).to_pymc()
    return {name: list(labels) for name, labels in graph.coords.items()}


@pytest.mark.parametrize(
    ("right", "terms", "sds", "pairs"),
    [
        ("x + (1 | school)", ["Intercept", "x"], ["1|school"], []),
        ("(1|school)", ["Intercept"], ["1|school"], []),
        ("(1 | school) - 1 + x", ["x"], ["1|school"], []),
        ("(x | C(school))", ["Intercept"], ["1|school", "x|school"], ["1,x|school"]),
        ("x + (0 + x | school)", ["Intercept", "x"], ["x|school"], []),
        ("(1 + x || school)", ["Intercept"], ["1|school", "x|school"], []),
        ("(1 | school/room)", ["Intercept"], ["1|school", "1|school:room"], []),
        ("(1 | school:room) + (1 | sex)", ["Intercept"], ["1|school:room", "1|sex"], []),
        ("(sex | school)", ["Intercept"], ["1|school", "sex[T.m]|school"], ["1,sex[T.m]|school"]),
        (
            "I((x > 0) | (w > 1)) + (0 + I((x > 1) | (w > 2)) | school)",
            ["Intercept", "I((x > 0) | (w > 1))"],
            ["I((x > 1) | (w > 2))|school"],
            [],
        ),
    ],
)
def test_terms_are_named_as_lme4_would_read_them(pupils, right, terms, sds, pairs):
    found = coords(f"y ~ {right}", pupils)
    assert (found["term"], found["group_term"], found.get("group_pair", [])) == (terms, sds, pairs)


def test_a_dot_leaves_out_the_grouping_and_an_odd_name_goes_in_backticks(pupils):
    data = pupils[["y", "x", "school"]].rename(columns={"school": "a | b"})
    found = coords("y ~ . + (1 | `a | b`)", data)
    assert (found["term"], found["group_level"][0]) == (["Intercept", "x"], "1|a | b[a]")


def test_an_endogenous_model_has_the_effects_in_both_stages_and_correlates_them(pupils):
    found = coords("y ~ s(x) + (1 | school) + [d ~ w + (1 | room)]", pupils, qz.EndogenousQuantile)
    assert found["group_term"] == ["1|school"]
    assert found["first_stage_group_term"] == ["1|school", "1|room"]
    assert found["group_pair"] == ["1 (first stage),1|school"]
    assert found["smooth"] == found["first_stage_smooth"] == ["s(x)"]


def test_an_instrument_that_is_constant_within_groups_is_as_weak_as_their_means_say(pupils):
    model = qz.EndogenousQuantile("y ~ (1 | school) + [d ~ rich]", pupils)
    r = pupils.groupby("school")[["d", "rich"]].mean().corr().iloc[0, 1]
    # That of the 12 means, with the variance at its maximum likelihood. The rows alone give 162.
    assert model.first_stage_f == pytest.approx(12 * r**2 / (1 - r**2), rel=0.01)


@pytest.mark.parametrize(
    ("recode", "first"),
    [
        (lambda k: 1e15 + k, "1000000000000000"),
        (lambda k: 2**60 + k, str(2**60)),
        (lambda k: pd.Timestamp("2020-01-31") - pd.to_timedelta(k, "D"), "2020-01-20"),
        (lambda k: [date(2000 + j, 5, 1) for j in k], "2000-05-01"),
        (lambda k: pd.Categorical(k, [99, *range(11, -1, -1)]), "11"),
        (lambda k: [f"{j:02}" for j in k], "00"),
    ],
)
def test_labels_of_any_type_find_their_own_effects_also_after_saving(
    pupils, run, tmp_path, recode, first
):
    data = pupils.assign(g=recode(pd.factorize(pupils["school"])[0]))
    fit = run(qz.LinearQuantile("y ~ x + (1 | g)", data), 60, 60, 1)
    if first in ("11", "2020-01-20"):
        fit.save(tmp_path / "fit.nc")
        fit = qz.load(tmp_path / "fit.nc")
    assert fit.group_effects().index[0] == ("1|g", first)
    new = data.iloc[::-7]
    own = fit.predict(new)["mean"] - fit.predict(new, groups="zero")["mean"]
    assert np.corrcoef(own, new["u"])[0, 1] > 0.97
    pd.testing.assert_frame_equal(fit.predict(new), fit.predict().loc[new.index])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ (1 | one)", "'one' has one level"),
        ("y ~ (1 | row)", "'row' has a level for every row"),
        ("y ~ (1 + rich | school)", "'rich' never varies within a level of 'school'"),
        ("y ~ C(school) + (1 | school)", r"'C\(school\)' already gives every level of 'school'"),
        ("y ~ school + (x | school)", "'school' already gives every level"),
        ("y ~ school:C(room) + (1 | school)", "already gives every level of 'school'"),
        ("y ~ (1 | rich)", "grouping column 'rich' has fractions, such as .* in row 0"),
        ("y ~ (1 | school) + (x | school)", "both give each level an intercept"),
        ("y ~ (1 | school/one)", "divide the rows alike"),
        ("u ~ x + (1 | school)", "'u' never varies within a level of 'school'"),
        ("y ~ x * (1 | school)", "cannot enter an interaction"),
        ("y ~ x + 1 | school", "parentheses of its own"),
        ("y ~ (1 | school | room)", "cannot be read"),
        ("y ~ ( | school)", "cannot be read"),
        ("y ~ (0 | school)", "Nothing varies"),
        ("y ~ (1 | school + room)", "Give crossed groupings a term each"),
        ("y ~ (1 | log(w))", "make any other grouping a column first"),
        ("y ~ (1 | scool)", "no column 'scool'. Did you mean 'school'"),
        ("count ~ (1 | count)", "also stands on the right"),
        ("y ~ (school | room)", "12 columns, and the limit is 10"),
        ("y ~ s(room)", "3 distinct values, which is too few for k=10. Write k=3"),
        ("y ~ s(rich, by=school, k=3)", r"s\(rich\):school\[a\] has 1 distinct value,"),
        ("y ~ s(x, k=2)", "k must be a whole number from 3"),
        ("y ~ s(x, w)", "a smooth has one variable"),
        ("y ~ s(x, df=4)", "a smooth has one variable"),
        ("y ~ s(sex)", "needs one column of numbers"),
        ("y ~ s(x):sex", r"write s\(x, by=g\)"),
        ("y ~ I(s(x) ** 2)", "must be a term of its own"),
        ("y ~ s(x, by=rich)", "by column 'rich' has fractions"),
        ("y ~ s(x) + s(x, k=5)", "twice"),
        ("y ~ s(log(x))", "is nan in row"),
        ("y ~ log(x) + s(log(x))", "is nan in row"),
        ("s(y) ~ x", "cannot be the response"),
        ("y ~ (s(x) | school)", "cannot be in a group effect"),
    ],
)
def test_bad_input_is_named(pupils, formula, message):
    with pytest.raises(ValueError, match=message):
        qz.LinearQuantile(formula, pupils.assign(one=1, row=range(288)))


@pytest.mark.parametrize("term", ["s(d)", "(d | school)"])
def test_the_endogenous_variable_has_no_curve_and_no_slopes(pupils, term):
    with pytest.raises(ValueError, match="second endogenous variable"):
        qz.EndogenousQuantile(f"y ~ {term} + [d ~ w]", pupils)


def test_only_counts_take_an_effect_for_every_row(pupils):
    assert (
        len(coords("count ~ (1 | row)", pupils.assign(row=range(288)), qz.Poisson)["group_level"])
        == 288
    )


@pytest.mark.parametrize("design", [{"weights": "w"}, {"strata": "sex"}])
def test_a_survey_design_is_refused_in_favour_of_clusters(pupils, design):
    with pytest.raises(ValueError, match=r"cannot go with group effects.*cluster"):
        qz.LinearQuantile("y ~ (1 | school)", pupils, **design)


def test_frequencies_are_repeated_rows(pupils, run):
    repeated = pupils.loc[pupils.index.repeat(pupils["room"] + 1)]
    formula = "y ~ s(w, k=5) + (1 | school)"
    counted = qz.LinearQuantile(formula, pupils.assign(n=pupils["room"] + 1), frequencies="n")
    fits = (run(model, 20, 20, 1) for model in (counted, qz.LinearQuantile(formula, repeated)))
    pd.testing.assert_frame_equal(*(fit.summary() for fit in fits))


def test_small_groups_in_a_tail_and_a_slope_far_from_zero_are_warned_of(pupils):
    with pytest.warns(
        qz.DataWarning, match=r"quantile 0.1 may be biased.*'school:room' has 8.0 rows"
    ):
        qz.LinearQuantile(
            "y ~ x + (1 | school/room)", pupils, quantile=[0.1, 0.25, 0.5], error="al"
        )
    with pytest.warns(qz.DataWarning, match=r"Write center\(year\)"):
        qz.LinearQuantile("y ~ (year | school)", pupils.assign(year=2000 + pupils["w"]))


def test_priors_go_by_label_and_are_checked(pupils):
    def model(**priors):
        return qz.LinearQuantile("y ~ (x | school)", pupils, priors=priors)

    assert "HalfNormal(sigma=[2, 1])" in str(
        model(group_sd=pr.HalfNormal({"x|school": 1, "1|school": 2}))
    )
    for priors, message in [
        ({"group_sd": pr.HalfNormal({"1|school": 2})}, r"no sigma for 'x\|school'"),
        ({"group_sd": pr.HalfNormal({"school": 2})}, "unknown term 'school'"),
        ({"group_sd": pr.InverseGamma(1, 1)}, "HalfNormal or HalfStudentT"),
        ({"group_correlation": pr.Normal()}, "must be qz.priors.LKJ"),
        ({"smooth_sd": pr.HalfNormal()}, "not a parameter of this model"),
    ]:
        with pytest.raises(ValueError, match=message):
            model(**priors)


def test_the_default_fit_is_free_of_the_units(pupils, run):
    formula, other = (
        "y ~ x + s(w, k=6) + (x | school)",
        pupils.assign(y=pupils["y"] * 1e4 + 1e6, x=pupils["x"] / 100, w=pupils["w"] * 1e3 + 1e9),
    )
    one, two = (qz.LinearQuantile(formula, data)._regressions[0] for data in (pupils, other))
    assert one.rate == pytest.approx(two.rate, rel=1e-4)
    np.testing.assert_allclose(
        *(each.rows.smooth_coefficient.dense for each in (one, two)), atol=1e-6
    )
    for name, factors in {"group_sd": [1e4, 1e6], "smooth_sd": [1e4], "sigma": 1e4}.items():
        np.testing.assert_allclose(
            two.parameters[name].guess / one.parameters[name].guess, factors, 1e-4
        )
    np.testing.assert_allclose(
        two.parameters["group_sd"].scale / one.parameters["group_sd"].scale, [1e4, 1e6]
    )


def test_groups_that_differ_hugely_do_not_set_the_errors_prior(pupils, run):
    data = pupils.assign(y=1e4 * pupils["u"] + np.random.default_rng(1).laplace(size=288))
    fit = run(qz.LinearQuantile("y ~ x + (1 | school)", data), 200, 200, 1)
    assert fit.summary().at["sigma", "mean"] == pytest.approx(0.5, abs=0.1)


def test_a_users_own_s_still_wins(pupils):
    def s(values):
        return values**2

    assert "smooth" not in qz.LinearQuantile("y ~ s(x)", pupils).to_pymc().coords
    assert qz.LinearQuantile("y ~ s(x):w", pupils, context={"s": s}).terms == [
        "Intercept",
        "s(x):w",
    ]


def test_a_column_or_a_constant_called_s_hides_no_smooth(pupils):
    with warnings.catch_warnings(action="error"):
        assert coords("y ~ s(s)", pupils.assign(s=pupils["w"]))["smooth"] == ["s(s)"]
        assert coords("y ~ s(w) + I(x * s)", pupils, context={"s": 2})["smooth"] == ["s(w)"]


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("s(w, k=5)", ["s(w)"]),
        ("w + s(w)", ["w"]),
        ("s(w, by=sex)", ["C(sex)[T.m]", "s(w):C(sex)[f]", "s(w):C(sex)[m]"]),
        ("sex + s(w) + s(w, by=sex)", ["sex[T.m]", "s(w)", "s(w):C(sex)[T.m]"]),
        ("s(w, by='sex') + (1 | sex)", ["s(w):C(sex)[f]", "s(w):C(sex)[m]"]),
    ],
)
def test_a_smooths_straight_part_is_among_the_terms_once(pupils, right, terms):
    assert qz.LinearQuantile(f"y ~ {right}", pupils).terms == ["Intercept", *terms]
