"""Values that stand for no answer are not fitted, and honest values raise no alarm."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo._non_answers import non_answers_in as suspects_in

RNG = np.random.default_rng(0)
AGES = RNG.integers(18, 86, 400)
WAGES = RNG.lognormal(2.5, 0.4, 400).round(2)
INCOMES = np.where(RNG.random(400) < 0.2, 0, RNG.lognormal(10, 1, 400).round())


def non_answers_in(column):
    """The values that a model names, in a refusal or a warning, with their numbers of rows."""
    rng, name = np.random.default_rng(0), "v" if column.dtype.kind in "iuf" else None
    data = pd.DataFrame({"v": column, "y": rng.normal(size=len(column))})
    if name is None:  # Clusters are looked at whatever they hold. They need a few rows each.
        data = pd.concat([data] * 10, ignore_index=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            qz.LinearQuantile(f"y ~ {name or 1}", data, cluster=None if name else "v")
            said = " ".join(str(each.message) for each in caught)
        except qz.InputError as error:
            said = str(error)
    named = re.search(r"pass missing={'v': (.+?)} to", said)
    values = ast.literal_eval(named[1]) if named else []
    return {value: (column == value).sum() for value in values}


def scale(low, high):
    return np.resize(np.arange(low, high + 1), 400)


@pytest.mark.parametrize(
    ("answers", "codes"),
    [
        (scale(1, 4), {-9: 6, -8: 4}),
        (scale(1, 4), {8: 1}),
        (scale(1, 5), {7: 3, 8: 12, 9: 2}),
        (scale(1, 5), {-1: 3}),
        (scale(1, 5), {-9: 2, 98: 3, 99: 1}),
        (scale(1, 7), {9: 15}),
        (scale(0, 1), {9: 2}),
        (scale(0, 1), {-9: 2}),
        (scale(1, 2), {7: 1, 9: 2}),
        (scale(0, 10), {77: 2, 88: 9, 99: 1}),
        (scale(0, 10), {-1: 9}),
        (scale(0, 10), {-9: 3, -8: 4, -1: 9}),
        (scale(-3, 3), {-9: 5}),
        (scale(-3, 3), {9: 5}),
        (scale(-3, 3), {-99: 1}),
        (scale(0, 100), {997: 1, 998: 2, 999: 1}),
        (AGES, {999: 1}),
        (AGES, {98: 4, 99: 9}),
        (AGES, {-2: 1, -1: 3}),
        (np.append(AGES, 88), {999: 30}),
        (WAGES, {-9: 1}),
        (WAGES, {9999: 2}),
        (WAGES, {999.9: 2}),
        (INCOMES, {-1: 5}),
        (INCOMES, {9_999_998: 1, 9_999_999: 5}),
        (RNG.normal(size=400), {-99: 1}),
        (RNG.normal(size=400) / 2, {-9: 4}),
    ],
)
def test_codes_are_found_with_their_counts(answers, codes):
    values = np.append(answers, np.repeat(list(codes), list(codes.values())))
    assert non_answers_in(pd.Series(values)) == codes


@pytest.mark.parametrize(
    "values",
    [
        *(scale(*ends) for ends in [(-3, 3), (-1, 1), (-9, 9), (0, 10), (1, 9), (1, 8), (-4, 60)]),
        *(scale(*ends) for ends in [(18, 99), (0, 999), (-99, 99), (96, 99), (-5, 0), (-1, 5)]),
        *(np.resize(v, 400) for v in [(-1, 1), (-2, -1, 1, 2), (3, 4, 5, 6, 8), (0, 1, 2, 4, 8)]),
        np.resize([0, 1, 2, 3, 4, 5, 7], 400),
        np.resize([-1, -0.5, 0, 0.5, 1], 400),
        np.append(AGES, [91, 97, 99]),
        np.append(WAGES, np.nan),
        np.full(50, 9),
        np.array([], float),
        pd.date_range("1999-09-09", periods=9),
        pd.cut(AGES, 3),
        pd.Categorical(pd.date_range("1999-09-09", periods=9)),
        [True, False],
    ],
)
def test_honest_values_raise_no_alarm(values):
    assert non_answers_in(pd.Series(values)) == {}


def test_counts_and_differences_seldom_raise_an_alarm():
    rng = np.random.default_rng(1)
    samples = [
        draw(size)
        for size in (30, 200, 2000)
        for draw in [
            lambda n: rng.poisson(2, n),
            lambda n: rng.geometric(0.4, n) - 1,
            lambda n: rng.normal(2, 3, n).round(),
            lambda n: rng.normal(55, 14, n).round(),
        ]
        for _ in range(100)
    ]
    assert np.mean([bool(suspects_in(pd.Series(each))) for each in samples]) < 0.01


@pytest.mark.parametrize(
    "label",
    [
        *("Don't know", "DON\u2019T KNOW", "Dont know", "do not know", "dont_know", "DK", "DK/NA"),
        *("Refused", "Refusal", "Don't know/Refused", "Refused (vol.)", "Prefer not to say"),
        *("Not applicable", "Inapplicable", "No answer", "Can't choose", "Not asked", "N/A"),
        *("-9. Refused", "(8) Don't know", "98 - DK", "[-1] keine Angabe", ".d don't know"),
        *("Weiß nicht", "Ne sait pas", "No sabe/No contesta", "Non so", "Não sabe", "Weet niet"),
        *("Declined", "Unsure", "No answer given", "Item not applicable", "Can't recall", "."),
        *("Vet ej", "Trudno powiedzieć"),
    ],
)
def test_labels_are_found(label):
    assert non_answers_in(pd.Series(["Yes", "No", label, label], dtype="category")) == {label: 2}


@pytest.mark.parametrize(
    "labels",
    [
        ["DE", "DK", "NO", "NA"],
        ["Approved", "Refused", "Declined"],
        ["EU", "APAC", "NA"],
        ["North", "8", "9"],
        ["None", "No", "Neither agree nor disagree", "Other", "Refused treatment", "Know well"],
        ["Trifft zu", "Trifft nicht zu"],
    ],
)
def test_honest_labels_raise_no_alarm(labels):
    assert non_answers_in(pd.Series(labels, dtype="category")) == {}


def test_codes_kept_as_levels():
    values = pd.Series([*scale(1, 3), -9, -9])
    assert non_answers_in(values.astype("category")) == {-9: 2}
    assert non_answers_in(values.astype(str)) == {"-9": 2}


@pytest.mark.parametrize(
    ("answers", "label"),
    [
        (["North", "South"], "-99"),
        (["North", "South"], "99"),
        (["0", "1", "2", "3 or more"], "99"),
        (["SD", "D", "N", "A", "SA"], "DK"),
        (["DEM", "REP", "IND"], "DK"),
    ],
)
def test_codes_among_words(answers, label):
    assert non_answers_in(pd.Series([*answers * 30, label, label])) == {label: 2}


def test_a_cluster_is_checked():
    data = pd.DataFrame({"wage": WAGES, "school": np.append(scale(1, 30)[5:], [-9] * 5)})
    with pytest.warns(qz.DataWarning, match="'school' has -9 in 5 rows"):
        qz.LinearQuantile("wage ~ 1", data, cluster="school")


def refused(kind, formula, data, **options):
    """The two ways out that the refusal names, as arguments of `read`."""
    with pytest.raises(qz.InputError, match="for no answer") as caught:
        kind(formula, data, **options)
    found = re.findall(r"pass (\w+)=({.+?})", str(caught.value))
    return [{name: ast.literal_eval(value)} for name, value in found]


@pytest.mark.parametrize("name", ["anes96", "engel", "mroz", "nhanes", "wagepan"])
def test_the_bundled_data_raise_no_alarm(name):
    columns = qz.datasets.load(name).select_dtypes("number")
    assert not any(non_answers_in(column) for _, column in columns.items())


@pytest.mark.filterwarnings("ignore:.*(Dropped|read as missing)")
@pytest.mark.parametrize("kind", ["ordered", "text", "codes"])
def test_both_ways_out_work(kind):
    levels = [1, 2, 3, 9] if kind == "codes" else ["Low", "Mid", "High", "Don't know"]
    data = pd.DataFrame({"view": np.resize(levels, 400), "age": AGES})
    if kind == "ordered":
        data["view"] = pd.Categorical(data["view"], levels, ordered=True)
    refused(qz.OrdinalProbit, "view ~ age", data, categories=levels)
    for options, size in zip(refused(qz.OrdinalProbit, "view ~ age", data), (3, 4), strict=True):
        order = levels[:size] if kind == "text" else None
        model = qz.OrdinalProbit("view ~ age", qz.read(data, **options), categories=order)
        assert " < ".join(f"{level} (100 rows)" for level in levels[:size]) in str(model)
        assert not any("no answer" in each for each in model._cautions)


DATA = pd.DataFrame({"wage": WAGES, "age": np.append(AGES[1:], 999), "kids": scale(0, 3)})
DATA["view"] = pd.Categorical.from_codes(scale(0, 3), ["No", "Maybe", "Yes", "Refused"], True)
DATA["z"] = AGES + RNG.normal(size=400)


@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        (qz.LinearQuantile, "age ~ wage"),
        (qz.LinearQuantile, "wage ~ s(age)"),
        (qz.LinearQuantile, "wage ~ I(view > 'No')"),
        (qz.TobitQuantile, "wage ~ log(age)"),
        (qz.JointQuantile, "wage ~ age"),
        (qz.EndogenousQuantile, "wage ~ [z ~ age]"),
        (qz.Poisson, "kids ~ I(age > 60)"),
        (qz.Probit, "view ~ wage"),
        (qz.BinaryQuantile, "I(kids > 0) ~ age"),
        (qz.OrdinalQuantile, "kids ~ age"),
    ],
)
def test_every_model_refuses(kind, formula):
    assert len(refused(kind, formula, DATA)) == 2


@pytest.mark.filterwarnings("error::quantilezoo.DataWarning")
def test_what_is_no_misreading_is_fitted():
    assert qz.LinearQuantile("wage ~ view", DATA).terms[-1] == "view[T.Refused]"
    assert qz.Probit("I(view == 'Refused') ~ wage", DATA).terms == ["Intercept", "wage"]
    assert len(qz.LinearQuantile("wage ~ age + I(age == 999)", DATA).data) == 400
    coded = DATA.assign(kids=DATA["kids"].replace(3, 9))
    assert qz.LinearQuantile("wage ~ C(kids)", coded).terms[-1] == "C(kids)[T.9]"
    middle = DATA.assign(view=pd.Categorical.from_codes(scale(0, 2), ["No", "Unsure", "Yes"], True))
    assert "< Unsure (133 rows) <" in str(qz.OrdinalProbit("view ~ wage", middle))
    capped = DATA.assign(wage=DATA["wage"].mask(DATA.index < 20, 999))
    assert "20 " in str(qz.TobitQuantile("wage ~ z", capped, left=None, right=999))


def test_a_mere_suspicion_is_fitted_with_a_warning():
    data = DATA.assign(kids=np.append(scale(0, 3)[1:], 8))
    with pytest.warns(qz.DataWarning, match="'kids' has 8 in 1 row"):
        assert len(qz.LinearQuantile("wage ~ kids", data).data) == 400


def test_new_rows(run):
    fit, new = run(qz.LinearQuantile("wage ~ z", DATA), 100, 100), pd.DataFrame({"z": [40, 999]})
    with pytest.raises(qz.InputError, match="'z' has 999 in 1 row"):
        fit.predict(new)
    intercept, slope = fit.summary()["mean"].iloc[:2]
    found = fit.predict(qz.read(new, not_missing={"z": 999}))["mean"]
    np.testing.assert_allclose(found, intercept + slope * new["z"])


def test_a_real_answer_stays_one_in_a_saved_fit(run, tmp_path):
    data = qz.read(DATA, not_missing={"age": 999})
    run(qz.LinearQuantile("wage ~ age", data), 100, 100).save(tmp_path / "fit.nc")
    fit = qz.load(tmp_path / "fit.nc")
    assert fit.predict(DATA.tail(2))["mean"].notna().all()
    assert qz.LinearQuantile("wage ~ age", fit.model.data).data["age"].max() == 999


@pytest.mark.filterwarnings("ignore:.*read as missing")
def test_reading_a_frame_keeps_its_time_and_what_was_said_before():
    data = DATA.set_axis(pd.period_range("1900Q1", periods=400, freq="Q"))
    data = qz.read(qz.read(data, not_missing={"age": 999}), missing={"view": "Refused"})
    assert data.index[1] == pd.Period("1900Q2")
    assert len(qz.LinearQuantile("wage ~ age", data).data) == 400
