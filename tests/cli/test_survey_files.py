"""Labels, codes and non-answers, from a survey's file to the model."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import quantilezoo as qz
from quantilezoo.cli._wording import in_flags
from tests.inside import response

HAPPY = ["Sad", "Fine", "Happy"]
LABELS = {
    "happy": {**dict(enumerate(HAPPY, 1)), 8: "Don't know"},
    "region": {1: "North", 2: "South", 3: "West"},
    "kids": {0: "0", 1: "1", 2: "2", 3: "3 or more"},
    "rooms": {1: "0", 2: "1", 3: "2"},
    "voted": {0: "No", 1: "Yes"},
    "hours": {99: "Refused"},
    "rating": {1: "Poor", 4: "Excellent"},
}


@pytest.fixture(scope="module")
def codes():
    rng = np.random.default_rng(0)
    age, error = rng.uniform(20, 70, 150).round(1), rng.normal(size=150)
    happy = 1 + np.digitize(age / 20 + error, [1.7, 2.7])
    columns = {
        "wage": (age / 5 + error).round(2),
        "age": age,
        "happy": np.where(np.arange(150) < 12, 8, happy),
        "region": rng.integers(1, 4, 150),
        "kids": rng.integers(0, 4, 150),
        "rooms": rng.integers(1, 4, 150),
        "voted": rng.integers(0, 2, 150),
        "hours": np.where(np.arange(150) >= 145, 99, rng.integers(0, 120, 150) // 2 * 2),
        "rating": rng.integers(1, 5, 150),
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def stata(codes, tmp_path_factory):
    path = tmp_path_factory.mktemp("labelled") / "survey.dta"
    pyreadstat.write_dta(codes, path, variable_value_labels=LABELS)
    return path


def y_of(model):
    return response(model).tolist()


@pytest.mark.parametrize("kind", ["labels", "codes"])
def test_the_flag_in_the_refusal_gives_the_fit_to_the_answers(
    run_fit, quick_fit, codes, stata, kind
):
    codes.replace({"happy": {8: -9}}).to_csv("codes.csv", index=False)
    data, named = (stata, '"Don\'t know"') if kind == "labels" else ("codes.csv", "-9")
    said = run_fit("ordinal-probit", "happy ~ age", data=data).err.splitlines()[0]
    assert said.startswith(f"error: Column 'happy' has {named} in 12 rows")

    flag = shlex.split(said.partition(", pass ")[2].partition(". If")[0])
    result = run_fit("ordinal-probit", "happy ~ age", *flag, "--format", "csv", data=data)
    clean = quick_fit(qz.OrdinalProbit("happy ~ age", codes[12:]))
    np.testing.assert_allclose(result.table["mean"], clean.summary()["mean"], rtol=1e-9)
    assert "in 12 rows read as missing, as --missing asks" in result.err
    names, counts = HAPPY if kind == "labels" else "123", np.bincount(codes["happy"])[1:4]
    order = " < ".join(f"{n} ({c} rows)" for n, c in zip(names, counts, strict=True))
    assert f"note: The categories of happy are {order}.\n" in result.err


def test_a_saved_fit_takes_codes_for_labels(run, run_fit, codes, stata):
    result = run_fit("probit", "voted ~ region", "--save", "fit.nc", data=stata)
    no, yes = np.bincount(codes["voted"])
    assert f"No ({no} rows), Yes ({yes} rows, the event)" in result.out
    fit = qz.load("fit.nc")
    printed = run("effects", "fit.nc", "region", "--between", 3, 2, "--format", "csv").table
    np.testing.assert_allclose(
        printed["mean"], fit.effects("region", between=("West", "South"))["mean"]
    )
    Path("new.csv").write_text("id,region\na,3\nb,9\n")
    assert "which the fit never saw" in run("predict", "fit.nc", "new.csv").err
    printed = run("predict", "fit.nc", "new.csv", "--missing", 9, "--format", "csv").table
    np.testing.assert_allclose(printed["mean"], fit.predict({"region": ["West", None]})["mean"])


def test_missing_for_one_column_leaves_the_others(build, codes, stata):
    assert (codes["hours"] == 8).any()
    model, _ = build("ordinal", stata, "happy ~ hours", "--missing", "happy=8", "hours=Refused")
    assert model.data["hours"].tolist() == codes["hours"][12:145].tolist()
    assert "'hours' has 8 in" in build("ordinal", stata, "happy ~ hours", "--missing", 8, 99)[1]


def test_a_plain_value_may_hold_an_equals_sign(build, codes, tmp_path):
    marked = codes.assign(group=np.resize(["a", "b", "x=y"], 150))
    marked.to_csv(tmp_path / "a.csv", index=False)
    model, said = build("linear", tmp_path / "a.csv", "wage ~ group", "--missing", "x=y")
    assert (len(model.data), model.terms) == (100, ["Intercept", "group[T.b]"])
    assert "matches no" not in said


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("Dont know", 'in the columns in use. The nearest label is "Don\'t know".'),
        ("happy=DON'T KNOW", "in column 'happy'. The nearest label is \"Don't know\"."),
        ("hapy=8", "Did you mean the column 'happy'?"),
        ("age=999", "--missing age=999 matches no value in column 'age'."),
    ],
)
def test_a_missing_value_that_matches_nothing(build, stata, value, message):
    model, said = build("ordinal", stata, "happy ~ age", "--missing", value, "--not-missing", 8)
    assert message in said
    assert len(model.data) == 150


@pytest.mark.parametrize("flags", [[], ["--codes", "hours"]])
def test_a_labelled_code_within_a_measurement(build, codes, stata, flags):
    with pytest.raises(qz.InputError) as caught:
        build("linear", stata, "wage ~ hours", *flags)
    assert in_flags(caught.value) == (
        "Column 'hours' has 99 (Refused) in 5 rows, which stands for no answer and cannot be used "
        "as one. To leave those rows out, pass --missing hours=99. If it is a real answer, pass "
        "--not-missing hours=99."
    )
    for flag, rows in (("--missing", 145), ("--not-missing", 150)):
        model, said = build("linear", stata, "wage ~ hours", *flags, flag, "hours=99")
        assert model.data["hours"].tolist() == codes["hours"][:rows].tolist()
        assert bool(said) == (rows < 150)


@pytest.mark.parametrize("value", ["8", "Don't know"])
@pytest.mark.parametrize("flags", [[], ["--codes", "happy"]])
def test_a_real_answer_is_kept_by_code_or_label(build, codes, stata, value, flags):
    with pytest.raises(qz.InputError, match="stands for no answer"):
        build("ordinal", stata, "happy ~ age", *flags)
    model, _ = build("ordinal", stata, "happy ~ age", *flags, "--not-missing", f"happy={value}")
    assert y_of(model) == [*(codes["happy"].clip(upper=4) - 1)]


def test_a_code_set_apart_is_named_whatever_its_label(build, codes, tmp_path):
    labels = {"happy": LABELS["happy"] | {8: "Nem tudom"}}
    pyreadstat.write_sav(codes, tmp_path / "a.sav", variable_value_labels=labels)
    with pytest.raises(qz.InputError, match="has 'Nem tudom' in 12 rows"):
        build("ordinal", tmp_path / "a.sav", "happy ~ age")


@pytest.mark.parametrize(
    ("model", "formula", "flags", "column"),
    [
        ("linear", "wage ~ I((region == 2) | (age > 60))", [], "region"),
        ("linear", "wage ~ I(Q('region') != 2)", [], "region"),
        ("linear", "wage ~ I(region.isin([1, 3]))", [], "region"),
        ("linear", "wage ~ log(region)", [], "region"),
        ("linear", "wage ~ I(kids**2)", [], "kids"),
        ("linear", "wage ~ C(kids > 1)", [], "kids"),
        ("linear", "kids ~ age", [], "kids"),
        ("poisson", "kids ~ age", [], "kids"),
        ("poisson", "rating ~ age", ["--offset", "log(region)"], "region"),
        ("probit", "I(kids > 0) ~ age", [], "kids"),
        ("endogenous", "wage ~ [kids ~ age]", [], "kids"),
    ],
)
def test_labels_as_numbers_need_codes(build, codes, stata, tmp_path, model, formula, flags, column):
    with pytest.raises(qz.InputError) as caught:
        build(model, stata, formula, *flags)
    assert f"needs numbers. Pass --codes {column} " in in_flags(caught.value)
    codes.to_csv(tmp_path / "codes.csv", index=False)
    found, _ = build(model, stata, formula, *flags, "--codes", column)
    expected, _ = build(model, tmp_path / "codes.csv", formula, *flags)
    assert y_of(found) == y_of(expected)
    assert found.terms == expected.terms
    assert found.data[column].tolist() == expected.data[column].tolist()


@pytest.mark.parametrize("term", ["I(region == 'South')", "I(region.isin(['South']))"])
def test_labels_can_be_compared_with_labels(build, codes, stata, term):
    model, _ = build("linear", stata, f"wage ~ {term}")
    assert len(model.terms) == 2
    np.testing.assert_array_equal(model.data["region"] == "South", codes["region"] == 2)


def test_codes_of_a_factor_are_its_numerals_and_never_its_positions(build, codes, tmp_path):
    factors = codes.assign(
        dose=pd.Categorical((10 * codes["region"]).astype(str)),
        place=pd.Categorical(codes["region"].map(LABELS["region"])),
    )
    factors.to_parquet(path := tmp_path / "a.parquet")
    with pytest.raises(qz.InputError) as caught:
        build("poisson", path, "dose ~ age")
    assert "--codes dose" in in_flags(caught.value)
    assert y_of(build("poisson", path, "dose ~ age", "--codes", "dose")[0]) == [
        *(10 * codes["region"])
    ]
    with pytest.raises(ValueError, match="is no number and has no code"):
        build("poisson", path, "place ~ age", "--codes", "place")


@pytest.mark.parametrize(
    ("flags", "event"),
    [([], 1), (["--event", 1], 1), (["--event", "No"], 0), (["--event", "0.0"], 0),
     (["--event", "No", "--codes", "voted"], 0)],
)  # fmt: skip
def test_the_event_is_a_code_or_a_label(build, codes, stata, flags, event):
    assert y_of(build("probit", stata, "voted ~ age", *flags)[0]) == [*(codes["voted"] == event)]


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("region", ["3", "2", "1"]),
        ("region", ["West", "2", "North"]),
        ("rooms", ["3", "2", "1"]),
        ("rooms", ["2", "1", "0"]),
    ],
)
def test_categories_are_codes_or_labels(build, codes, stata, name, order):
    model, _ = build("ordinal", stata, f"{name} ~ age", "--categories", *order)
    assert y_of(model) == [*(3 - codes[name])]


def test_a_numeral_that_is_both_a_label_and_a_code_is_said_to_be(build, stata):
    _, said = build("probit", stata, "rooms ~ age", "--missing", "rooms=0", "--event", 2)
    assert "--event 2 is matched to the column's labels. Its codes would give 1." in said


@pytest.mark.parametrize(
    "levels",
    [
        ["1 - Poor", "2", "3", "4 - Excellent"],
        ["1 Poor", "2", "3", "4 Excellent"],
        ["1 (Poor)", "2", "3", "4 (Excellent)"],
        ["-2=Poor", "-1", "1", "2=Excellent"],
        ["(1) Poor", "(2) Fair", "(9) Good", "(10) Excellent"],
    ],
)
def test_an_anchored_scale(build, codes, tmp_path, levels):
    rating = np.array(levels)[codes["rating"] - 1]
    codes.assign(rating=rating).to_csv(path := tmp_path / "a.csv", index=False)
    model, said = build("ordinal", path, "rating ~ age")
    assert y_of(model) == [*(codes["rating"] - 1)]
    assert f"read as 4 ordered categories: {' < '.join(levels)}." in said
    numbers = [
        int(level.strip("(").replace("=", " ").replace(")", " ").split()[0]) for level in levels
    ]
    model, _ = build("linear", path, "rating ~ age", "--codes", "rating")
    assert y_of(model) == [*np.array(numbers)[codes["rating"] - 1]]


@pytest.mark.parametrize("value", ["9", "Refused", "9 - Refused"])
def test_an_anchored_non_answer(build, codes, tmp_path, value):
    rating = ["9 - Refused"] * 5 + [*codes["rating"][5:]]
    codes.assign(rating=rating).to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(qz.InputError, match="has '9 - Refused' in 5 rows"):
        build("ordinal", path, "rating ~ age")
    model, _ = build("ordinal", path, "rating ~ age", "--missing", f"rating={value}")
    assert y_of(model) == [*(codes["rating"][5:] - 1)]


@pytest.mark.parametrize("levels", [["1 year", "6 months", "2 weeks"], ["1-year", "6-month"]])
def test_amounts_are_not_taken_for_a_scale(build, codes, tmp_path, levels):
    codes.assign(wait=np.resize(levels, 150)).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match="no stated order"):
        build("ordinal", tmp_path / "a.csv", "wait ~ age")


def test_a_stray_word_on_an_anchored_scale_is_the_one_named(build, codes, tmp_path):
    rating = np.resize(["1 - Poor", "2", "3", "4", "5", "Refused"], 150)
    codes.assign(rating=rating).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(qz.InputError) as caught:
        build("ordinal", tmp_path / "a.csv", "rating ~ age")
    assert "pass --missing rating=Refused if" in in_flags(caught.value)


def test_labels_at_the_ends_only(build, codes, stata):
    model, said = build("ordinal", stata, "rating ~ age", "--categories", "Excellent", 3, 2, 1)
    assert "categories: 1 - Poor < 2 < 3 < 4 - Excellent." in said
    assert y_of(model) == [*(4 - codes["rating"])]
    model, said = build("linear", stata, "wage ~ rating")
    assert (model.terms, "keeps its codes" in said) == (["Intercept", "rating"], True)


def test_columns_that_are_not_read_can_still_be_suggested(build, stata):
    with pytest.raises(ValueError, match="Did you mean 'region'"):
        build("linear", stata, "wage ~ regoin")
    with pytest.raises(ValueError, match="'hours', 'rating'"):
        build("linear", stata, "zzz ~ 1")


def test_a_dot_takes_neither_row_names_nor_what_is_subtracted(build, codes, tmp_path):
    codes[["wage", "age"]].assign(note=["oops", *range(149)]).to_csv(tmp_path / "a.csv")
    assert build("linear", tmp_path / "a.csv", "wage ~ . - note")[0].terms == ["Intercept", "age"]


@pytest.mark.parametrize(
    ("formula", "columns", "unused"),
    [
        ("`a b` ~ C(Q('c d')) + log(`e-f`) + g.h", {"a b", "c d", "e-f", "g.h"}, set()),
        ("y ~ scale(x) + I(g == 'age') + [d ~ z]", {"y", "x", "g", "d", "z"}, set()),
        ("y ~ .", None, set()),
        ("y ~ . - a - b + log(b)", None, {"a"}),
        ("y ~ .:x - a", None, set()),
        ("y ~ I(class + \u00b5) + {a * 2} + `.`", {"y", "class", "\u00b5", "a", "."}, set()),
    ],
)
def test_the_columns_in_a_formula(formula, columns, unused):
    uses = qz.models.columns_for(qz.LinearQuantile, formula)
    assert (None if uses.all_columns else uses.names, uses.unused) == (columns, unused)


def test_a_bundled_data_set_takes_missing(build, mroz):
    model, _ = build("linear", "dataset:mroz", "hours ~ age", "--missing", "hours=0")
    assert y_of(model) == [*mroz["hours"][mroz["hours"] > 0]]
