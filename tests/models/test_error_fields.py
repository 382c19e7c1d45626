"""An error about the input says in its fields which argument, column and row it is about."""

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo._messages import Argument, Column, Phrase, pieces_of

N = 60
RNG = np.random.default_rng(0)
PLACE = np.arange(N)
X = RNG.uniform(1, 5, N)
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=N),
        "x": X,
        "w": RNG.normal(size=N),
        "count": PLACE % 5,
        "g": np.array(["low", "mid", "high"])[PLACE % 3],
        "answer": np.where(PLACE % 2, "yes", "no"),
        "one": 1.0,
        "same": "a",
        "nearly": np.where(PLACE % 2, 0.3, 0.1 + 0.2),
        "person": [f"p{k}" for k in PLACE],
        "hidden": np.where(PLACE % 2, "__a", "b"),
        "infinite": np.where(PLACE == 7, np.inf, X),
        "negative": np.where(PLACE == 4, -1, PLACE),
        "stray": np.where(PLACE == 9, "unknown", X.astype(str)),
        "mixed": pd.Series(X, dtype=object).mask(PLACE == 9, "n/a"),
        "date": pd.date_range("2020-01-01", periods=N),
        "wait": pd.to_timedelta(PLACE, "D"),
        "zones": [pd.Timestamp("2020", tz=("UTC", "Asia/Tokyo")[k % 2]) for k in PLACE],
        "gappy": np.where(PLACE == 3, np.nan, PLACE % 6),
    }
).set_axis(PLACE + 100)
L, T, ORDINAL = qz.LinearQuantile, qz.TobitQuantile, qz.OrdinalProbit

#: The model, the formula and the options; then the argument, the column and the row.
MISTAKES = [
    (L, "y ~ absent", {}, None, "absent", None),
    (L, "y ~ y + x", {}, None, "y", None),
    (L, "y ~ infinite", {}, None, "infinite", 107),
    (L, "y ~ stray", {}, None, "stray", 109),
    (L, "stray ~ x", {}, None, "stray", 109),
    (L, "y ~ mixed", {}, None, "mixed", 100),
    (L, "y ~ date", {}, None, "date", None),
    (L, "wait ~ x", {}, None, "wait", None),
    (L, "y ~ C(zones)", {}, None, "zones", None),
    (L, "y ~ person", {}, None, "person", None),
    (L, "y ~ same", {}, None, "same", None),
    (L, "y ~ hidden", {}, None, "hidden", None),
    (L, "y ~ nearly", {}, None, "nearly", None),
    (L, "nearly ~ x", {}, None, "nearly", None),
    (L, "one ~ x", {}, None, "one", None),
    # An expression is no column, but a column that spoils one is named through it.
    (L, "log(one) ~ x", {}, None, None, None),
    (L, "y ~ C(nearly)", {}, None, None, None),
    (L, "y ~ log(count)", {}, None, None, 100),
    (L, "y ~ C(g.where(negative >= 0))", {}, None, None, 104),
    (L, "y ~ I(g == 2)", {}, None, "g", None),
    (L, "y ~ I(x == 'a')", {}, None, "x", None),
    (L, "y ~ I(x & w)", {}, None, "x", None),
    (L, "y ~ I(x.dt.year)", {}, None, "x", None),
    (L, "y x", {}, None, None, None),
    (L, "y ~ x**2", {}, None, None, None),
    (L, "y ~ x + offset(w)", {}, "offset", None, None),
    (L, "y ~ x", {"cluster": [1, 2]}, "cluster", None, None),
    (L, "y ~ x", {"cluster": "school"}, None, "school", None),
    (T, "negative ~ x", {}, "left", "negative", 104),
    (T, "count ~ x", {"right": 2.5}, "right", "count", 103),
    (T, "count ~ x", {"right": "top"}, "right", "top", None),
    (T, "count ~ x", {"left": 2, "right": 1}, "left", None, None),
    (T, "one ~ x", {"right": 1}, None, "one", None),
    (ORDINAL, "g ~ x", {}, "categories", "g", None),
    (ORDINAL, "g ~ x", {"categories": "low"}, "categories", None, None),
    (ORDINAL, "g ~ x", {"categories": ["low", "low"]}, "categories", None, None),
    (ORDINAL, "g ~ x", {"categories": ["low", "high"]}, None, "g", 101),
    (ORDINAL, "g ~ x", {"categories": ["low", "mid", "high", "top"]}, "categories", "g", None),
    (ORDINAL, "y ~ x", {}, None, "y", None),
    (qz.Probit, "count ~ x", {}, None, "count", None),
    (qz.Probit, "answer ~ x", {}, "event", "answer", None),
    (qz.Probit, "answer ~ x", {"event": "Yes"}, "event", "answer", None),
    (qz.Poisson, "negative ~ x", {}, None, "negative", 104),
    (qz.Poisson, "x ~ w", {}, "offset", "x", 100),
    (qz.Poisson, "count ~ x", {"offset": [1, 2]}, "offset", None, None),
    (qz.Poisson, "count ~ x", {"offset": pd.Series(X)}, "offset", None, None),
    (qz.EndogenousQuantile, "y ~ x + [g ~ w]", {}, None, "g", None),
]


def fields(error):
    return error.argument, error.column, error.row


@pytest.mark.parametrize("mistake", MISTAKES, ids=lambda each: f"{each[1]} {list(each[2])}")
def test_a_new_models_errors(mistake):
    kind, formula, options, *expected = mistake
    with pytest.raises(qz.InputError) as caught:
        kind(formula, DATA, **options)
    assert fields(caught.value) == tuple(expected)


@pytest.fixture(scope="module")
def fit():
    model = qz.Poisson("count ~ log(x) + g + I(date.dt.month)", DATA)
    return model.fit(draws=20, tune=20, chains=1, progressbar=False, random_seed=0)


@pytest.mark.parametrize(
    ("use", "expected"),
    [
        (lambda fit: fit.predict(DATA.drop(columns="g")), (None, "g", None)),
        (lambda fit: fit.predict(DATA.assign(g="top")), (None, "g", None)),
        (lambda fit: fit.predict(DATA.assign(x="a")), (None, "x", None)),
        (lambda fit: fit.predict(DATA.assign(date=1)), (None, "date", None)),
        (lambda fit: fit.predict(DATA.assign(x=DATA["infinite"])), (None, "x", 107)),
        (lambda fit: fit.predict(DATA, offset=X), ("offset", None, None)),
        (lambda fit: fit.summary(robust=True, cluster="gappy"), ("cluster", "gappy", None)),
        (lambda fit: fit.summary(robust=True, cluster="one"), (None, "one", None)),
    ],
)
def test_a_fits_errors(fit, use, expected):
    with pytest.raises(qz.InputError) as caught:
        use(fit)
    assert fields(caught.value) == expected


@pytest.mark.parametrize(
    ("formula", "in_shell"),
    [
        ("y ~ I(g == 2)", "name the column in --codes."),
        ("y ~ unknown(x)", "Compute the column in the file instead."),
    ],
)
def test_advice_that_suits_python_alone_has_words_for_a_shell(formula, in_shell):
    with pytest.raises(qz.InputError) as caught:
        L(formula, DATA)
    assert [p.in_shell for p in pieces_of(caught.value) if isinstance(p, Phrase)] == [in_shell]


@pytest.mark.parametrize(("formula", "data", "name"), [(1, DATA, "formula"), ("y ~ x", [], "data")])
def test_a_wrong_type_names_its_argument(formula, data, name):
    with pytest.raises(TypeError) as caught:
        L(formula, data)
    assert [p.name for p in pieces_of(caught.value) if isinstance(p, Argument)] == [name]


def test_a_warning_names_its_column():
    data = DATA.assign(g=pd.Categorical(DATA["g"], ["none", "low", "mid", "high"]))
    with pytest.warns(qz.DataWarning, match="no rows at the levels") as caught:
        L("y ~ g", data)
    assert [p.name for p in pieces_of(caught[0].message) if isinstance(p, Column)] == ["g"]


def test_an_unknown_data_set():
    with pytest.raises(qz.InputError, match="no data set 'absent'"):
        qz.datasets.load("absent")
