"""Values that stand for no answer are named, and honest values raise no alarm."""

import warnings

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo._non_answers import non_answers_in

RNG = np.random.default_rng(0)
AGES = RNG.integers(18, 86, 400)
WAGES = RNG.lognormal(2.5, 0.4, 400).round(2)
INCOMES = np.where(RNG.random(400) < 0.2, 0, RNG.lognormal(10, 1, 400).round())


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
    assert np.mean([bool(non_answers_in(pd.Series(each))) for each in samples]) < 0.01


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


@pytest.mark.parametrize("name", ["anes96", "engel", "mroz"])
def test_the_bundled_data_raise_no_alarm(name):
    assert not any(non_answers_in(column) for _, column in qz.datasets.load(name).items())


@pytest.mark.parametrize("kind", ["ordered", "text", "codes"])
def test_the_warning_says_what_to_do_and_that_works(kind):
    levels = [1, 2, 3, 9] if kind == "codes" else ["Low", "Mid", "High", "Don't know"]
    data = pd.DataFrame({"view": np.resize(levels, 400), "age": AGES})
    if kind == "ordered":
        data["view"] = pd.Categorical(data["view"], levels, ordered=True)
    with pytest.warns(qz.DataWarning, match=f"'view' has {levels[3]!r} in 100 rows") as caught:
        qz.OrdinalProbit("view ~ age", data, categories=levels)
    assert [each.category for each in caught] == [qz.DataWarning]
    assert caught[0].filename == __file__

    exec(str(caught[0].message).partition(", set ")[2], {"data": data})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = qz.OrdinalProbit(
            "view ~ age", data, categories=levels[:3] if kind == "text" else None
        )
    assert [str(each.message)[:18] for each in caught] == ["Dropped 100 of 400"]
    assert " < ".join(f"{level} (100 rows)" for level in levels[:3]) in str(model)


def test_a_regressor_is_checked_and_a_binary_response_is_counted():
    data = pd.DataFrame({"voted": scale(0, 3) > 0, "age": np.append(AGES[1:], 999), "other": -9})
    with pytest.warns(qz.DataWarning, match="'age' has 999 in 1 row,"):
        model = qz.Probit("voted ~ age", data)
    assert "categories      False (100 rows), True (300 rows, the event)" in str(model)
