"""A formula means what its writer meant, or is refused with the spelling to use."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from tests.inside import design_matrix

pytestmark = pytest.mark.filterwarnings("error::quantilezoo.DataWarning")
N = 120
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=N),
        "x": RNG.uniform(1, 5, N),
        "z": RNG.uniform(1, 2, N),
        "k": RNG.integers(1, 5, N),
        "d": RNG.integers(2, size=N),
        "e": RNG.integers(2, size=N),
        "g": RNG.choice(["east", "north", "south"], N),
        "year": np.repeat(np.arange(2000, 2008), 15),
    }
)


def model(formula, data=DATA, **options):
    return qz.LinearQuantile(formula, data, **options)


def columns(formula, data=DATA, **options):
    return design_matrix(model(formula, data, **options))[:, 1:]


SPELLINGS = {
    "y ~ x + x**2": "I(x**2)",
    "y ~ x + x^3": "I(x**3)",
    "y ~ log(x)**2": "I(log(x)**2)",
    "y ~ g:(x)**2": "I(x**2)",
    "y ~ (x:z)**2": "I((x * z)**2)",
    "y ~ x*x": "I(x**2)",
    "y ~ x + g:x:x": "I(x**2)",
    "y ~ x - z": "I(x - z)",
    "y ~ -x": "I(-x)",
    "y ~ (x - 3)**2": "I((x - 3)**2)",
    "y ~ (x + 1)**2": "I((x + 1)**2)",
    "y ~ (1 - d):x": "I(1 - d)",
    "y ~ (x - 1):z": "I(x - 1)",
    "y ~ z + (x - 1)": "I(x - 1)",
    "y ~ 1 / x": "I(1 / x)",
    "y ~ (x + z) / 2": "I((x + z) / 2)",
    "y ~ (x + z) / (1 + k)": "I((x + z) / (1 + k))",
    "y ~ x / (z * k)": "I(x / (z * k))",
    "y ~ I(d + 1) / x": "I((d + 1) / x)",
    "y ~ sum([d, e])": "I(d + e)",
    "y ~ mean([x, z])": "I((x + z) / 2)",
    "y ~ I(year.dt.month)": "column 'year' has values such as 2000",
    "y ~ x / z": "I(x / z)",
    "y ~ x / 100": "I(x / 100)",
    "y ~ 2 * x": "inside I()",
    "y ~ x**0.5": "I(x**0.5)",
    "y ~ x > 3": "inside I()",
    "y - 1 ~ x": "I(y - 1)",
    "y - z ~ x": "I(y - z)",
    "y^2 ~ x": "I(y**2)",
    "y ~ I(x^2)": "x ** 2",
    "y ~ C(k) + I(k^d)": "Write **",
    "y ~ I(x * (10^3))": "10 ** 3",
    "y ~ I(x > 2 & z > 1.5)": "(a > 0) & (b == 1)",
    "y ~ I(d == 1 | e)": "(a > 0) & (b == 1)",
    "y ~ I((x > 2) & d == 0)": "(a > 0) & (b == 1)",
    "y ~ I(k & d)": "'k' is not true or false",
    "y ~ I(x > 2 and z > 1.5)": "(a > 0) & (b > 0)",
    "y ~ I(not d)": "~(a > 0)",
    "y ~ I(2 < x < 3)": "(1 < x) & (x < 3)",
    "y ~ I(1 in k)": "(x == 1) | (x == 2)",
    "y ~ I(1 if d else x)": "np.where",
    "y ~ I((g == 2) | (x > 3))": "cannot be compared with 2",
    "y ~ I(g.isin([1, 2]) | (x > 3))": "cannot be compared with 1",
    "y ~ I((k == '2') | (x > 3))": "without quotes",
    "y ~ log(x, 10)": "log10(x)",
    "y ~ maximum(x, z, k)": "maximum(a, maximum(b, c))",
    "y ~ lag(x)": "data['x'].shift(1)",
    "y ~ x + lag(y)": "data['y'].shift(1)",
    "y ~ I(lag(x) > 2)": "shift(1)",
    "y ~ factor(k)": "C(k)",
    "y ~ as.factor(k)": "C(k)",
    "y ~ i.k": "C(k)",
    "y ~ ln(x)": "log(x)",
    "y ~ I(x - mean(x))": "x.mean()",
    "y ~ 'x'": "`x`",
    "y ~ log(exp)": "no column 'exp'",
    "Y ~ x": "Did you mean 'y'",
    "y ~ I(2)": "is constant",
    "y ~ C(pd.cut(x, [2, 3, 5]))": "no category in row",
    "y ~ poly(x, 10**9)": "more than 5,000 terms",
    "y ~ (x + z + k)**50": "too many",
}


@pytest.mark.parametrize("formula", SPELLINGS)
def test_a_mistake_is_refused_with_the_spelling(formula):
    with pytest.raises(ValueError, match=re.escape(SPELLINGS[formula])):
        model(formula, context={"pd": pd})


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("y ~ (x + z + d)**2 - x:z", ["x", "z", "d", "x:d", "z:d"]),
        ("y ~ (x + z + d)**2 - x:z:d", ["x", "z", "d", "x:z", "x:d", "z:d"]),
        ("y ~ (0 + x):z", ["x:z"]),
        ("y ~ (g - 1):x", ["g[east]:x", "g[north]:x", "g[south]:x"]),
        ("y ~ (. - g - k - year - e - z) * d", ["x", "d", "x:d"]),
        ("y ~ (x + z)^2", ["x", "z", "x:z"]),
        ("y ~ d / x", ["d", "d:x"]),
        ("y ~ x / g", ["x", "x:g[T.north]", "x:g[T.south]"]),
        ("y ~ x %in% d", ["d", "d:x"]),
        ("y ~ . - y - g - k - year", ["x", "z", "d", "e"]),
        ("(y) ~ I((d & e) == 0)", ["I(d & e == 0)"]),
    ],
)
def test_the_algebra_of_terms_is_left_alone(formula, terms):
    assert model(formula).terms[1:] == terms


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x * (x + z)", r"I\(x\*\*2\)"),
        ("y ~ I((g == 'nroth') | (x > 3))", "'nroth', which is none of its labels"),
        ("y ~ I(log(x - 2) > 0)", f"undefined in {(DATA.x < 2).sum()} rows"),
        ("y ~ . - typo", "removes 'typo', but the data have no such column"),
        ("y ~ 2:x", r"I\(2 \* x\)"),
        ("y ~ (x + 1):z", r"I\(\(x \+ 1\) \* z\)"),
        ("y ~ I(np.greater(log(x - 2), 0))", "undefined in"),
        ("y ~ I(log(x - 2).between(0, 1))", "undefined in"),
        ("y ~ I(g.isin(['east', 'North']))", "'North', which is none of its labels"),
        ("y ~ cc(k, df=3)", "take 1 and 4 for the same point"),
        ("y ~ cc(x, df=3, lower_bound=0)", "one whole cycle apart"),
        ("y ~ x:cc(k, df=3, lower_bound=1, upper_bound=4)", "lower_bound=1, upper_bound=5"),
    ],
)
def test_a_misread_formula_is_refused(formula, message):
    with pytest.raises(qz.InputError, match=message):
        model(formula)


def test_a_dummy_may_be_crossed_with_itself():
    assert model("y ~ d * (x + d)").terms[1:] == ["d", "x", "d:x"]


def test_a_dot_refuses_columns_that_it_cannot_name():
    data = DATA[["y", "x", "z"]].rename(columns={"z": 7})
    with pytest.raises(qz.InputError, match=r"rename\(columns=str\)"):
        model("y ~ .", data)
    np.testing.assert_array_equal(columns("y ~ .", data.rename(columns=str)), DATA[["x", "z"]])


@pytest.mark.parametrize(("first", "size"), [(1, 12), (0, 7)])
def test_the_bounds_in_the_refusal_close_the_cycle(first, size, run):
    step = np.resize(np.arange(first, first + size), 240)
    wave = np.sin(2 * np.pi * step / size)
    data = pd.DataFrame({"t": step, "y": wave + np.random.default_rng(0).normal(0, 0.05, 240)})
    with pytest.raises(qz.InputError) as caught:
        model("y ~ cc(t, df=6)", data)
    bounds = re.search(r"lower_bound=\d+, upper_bound=\d+", str(caught.value))[0]
    fit = run(model(f"y ~ cc(t, df=6, {bounds})", data), 100, 100, 1)
    np.testing.assert_allclose(fit.predict(data[:size])["mean"], wave[:size], atol=0.06)
    joined = columns(f"y ~ cc(t % {size - 1}, df=3, lower_bound=0, upper_bound={size - 1})", data)
    np.testing.assert_allclose(joined[0], joined[size - 1])


def test_an_offset_with_arithmetic_is_not_cut_short():
    with pytest.raises(ValueError, match=re.escape("I(log(x) - log(z))")):
        qz.Poisson("k ~ d", DATA, offset="log(x) - log(z)")


def test_logic_on_dummies_is_logic():
    d, e = DATA["d"] == 1, DATA["e"] == 1
    expected = np.column_stack([d & e, ~d, (d | e) * DATA["x"]])
    np.testing.assert_array_equal(columns("y ~ I(d & e) + I(~d) + I((d | e) * x)"), expected)


def test_long_integers_keep_their_last_digits():
    data = DATA.assign(stamp=10**18 + DATA["k"])
    np.testing.assert_array_equal(columns("y ~ I(stamp - 10**18)", data)[:, 0], DATA["k"])


def test_a_comparison_is_in_the_columns_own_precision():
    tenths = DATA["k"] / 10
    for single in (tenths.astype("float32"), tenths.astype("float32").astype(float)):
        found = columns("y ~ I(t == 0.1) + I(t > 0.3)", DATA.assign(t=single))
        np.testing.assert_array_equal(found, np.column_stack([DATA["k"] == 1, DATA["k"] > 3]))


K = DATA["k"]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("t.between(0.1, 0.3)", K <= 3),
        ("t.isin([0.1, 0.3])", K % 2),
        ("np.isin(t, [0.1, 0.3])", K % 2),
        ("t.le(0.3)", K <= 3),
        ("np.greater(t, 0.3)", K > 3),
        ("(d == 1).add(e == 1)", DATA["d"] + DATA["e"]),
        ("(k > 2).astype(int)", K > 2),
        (
            "g.map({'east': 1, 'north': 9, 'south': 4})",
            1 + 8 * (DATA["g"] == "north") + 3 * (DATA["g"] == "south"),
        ),
        ("grade >= 'C'", K >= 3),
        ("grade.cat.codes", K - 1 + (K >= 3)),
    ],
)
def test_a_method_means_what_its_operator_means(term, expected):
    grade = pd.Categorical(np.array(list(" ABDE"))[K], list("ABCDE"), ordered=True)
    data = DATA.assign(t=(K / 10).astype("float32"), grade=grade)
    np.testing.assert_array_equal(columns(f"y ~ I({term})", data), expected.to_numpy()[:, None])


def test_a_level_in_single_precision_is_found_by_its_decimal(run):
    fit = run(model("y ~ C(t)", DATA.assign(t=(K / 10).astype("float32"))), 100, 0, 1)
    found = fit.predict({"t": K.head() / 10})
    pd.testing.assert_frame_equal(found, fit.predict().head())


def test_a_series_from_outside_is_never_paired_with_other_rows():
    shuffled, scores = DATA.sample(N, random_state=0), pd.Series([0.0, 1, 4, 9, 16])
    for data, weight in ((shuffled, DATA["z"]), (shuffled, shuffled["z"]), (DATA[5:], DATA["z"])):
        for term in ("I(x * w)", "I(x > w)"):
            with pytest.raises(ValueError, match="Make it a column"):
                model(f"y ~ {term}", data, context={"w": weight})
    with pytest.raises(ValueError, match="Make it a column"):
        model("y ~ I(w)", shuffled, context={"w": DATA["z"]})
    found = columns("y ~ I(x * w)", context={"w": DATA["z"]})
    np.testing.assert_array_equal(found[:, 0], DATA["x"] * DATA["z"])
    found = columns("y ~ I(k.map(s)) + I(x - s.mean())", shuffled, context={"s": scores})
    np.testing.assert_allclose(found, np.column_stack([shuffled["k"] ** 2, shuffled["x"] - 6]))


ODD_NAMES = [
    ("C", "C + C(k)"),
    ("I", "I + I(k**2)"),
    ("log", "log + log(k)"),
    ("np", "np + np.log(k)"),
    ("np", "I(np + 0 * np.mean() * np.mean(k))"),
    ("contr", "I(contr + 0 * contr.max()) + C(k, contr.sum)"),
    ("Sum", "Sum + C(k, Sum)"),
    ("class", "I(`class`)"),
    ("yield", "I(yield)"),
    ("lambda", "I(`lambda`)"),
    ("None", "I(`None`)"),
    ("1", "`1`"),
    (".", "`.`"),
    ("\N{MICRO SIGN}g", "I(\N{MICRO SIGN}g)"),
    ("z.size", "I(z.size) + z"),
    ("p", "I(`p`) + exp(`p`)"),
    ("a b", "I(`a b`) + I(`a b c` * `a-b`)"),
    ("mother's (years]", "I(`mother's (years]`)"),
    ("a name", "I(Q('a name'))"),
]


@pytest.mark.parametrize(("name", "term"), ODD_NAMES)
def test_any_name_is_its_column(name, term):
    data = DATA.assign(**{name: DATA["x"], "a b c": DATA["z"], "a-b": DATA["k"]})
    np.testing.assert_array_equal(columns(f"y ~ {term}", data)[:, 0], DATA["x"])


def test_any_name_is_its_column_after_loading(run, tmp_path):
    rng = np.random.default_rng(1)
    names = [*dict(ODD_NAMES), "a b c", "a-b"]
    data = DATA.assign(**{name: rng.uniform(1, 2, N) for name in names}).head(25)
    formula = "y ~ " + " + ".join(term for _, term in ODD_NAMES)
    fit = run(model(formula, data, error="al", priors={"beta": qz.priors.Lasso()}), 4, 0, 1)
    fit.save(tmp_path / "fit.nc")
    found = qz.load(tmp_path / "fit.nc").predict(data, robust=False)
    pd.testing.assert_frame_equal(found, fit.predict(robust=False))


def test_a_quoted_name_can_be_a_factor(run):
    fit = run(model("y ~ C(Q('a name'))", DATA.assign(**{"a name": DATA["k"]})), 100, 0, 1)
    means = fit.summary()["mean"].iloc[1:4]
    assert fit.effects("a name").index.tolist() == ["1 to 2", "1 to 3", "1 to 4"]
    np.testing.assert_allclose(fit.effects("a name")["mean"], means)


@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("y ~ Intercept", "Intercept"),
        ("y ~ x:d + `x:d`", "x:d"),
        ("y ~ log(x) + `log(x)`", "log(x)"),
        ("y ~ g + `g[T.north]`", "g[T.north]"),
        ("y ~ 2:x + `2`", "2"),
    ],
)
def test_two_terms_cannot_share_a_name(formula, name):
    with pytest.raises(ValueError, match=re.escape(f"both be called {name!r}")):
        model(formula, DATA.assign(**{name: DATA["z"]}))


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (pd.Categorical.from_codes(DATA["k"] % 3, [1, "1", 2]), "two levels that are written '1'"),
        (np.array([0.3, 0.1 + 0.2, 1])[DATA["k"] % 3], "differ only by rounding"),
        (np.array(["a", "b", "__other__"])[DATA["k"] % 3], "two underscores"),
    ],
)
def test_no_level_loses_its_term(levels, message):
    with pytest.raises(ValueError, match=message):
        model("y ~ C(h)", DATA.assign(h=levels))


def test_clashes_with_the_users_own_names_are_reported():
    def center(x):
        return x - 3

    with pytest.raises(qz.InputError, match="built-in transform or your own"):
        qz.LinearQuantile("y ~ center(x)", DATA)
    found = columns("y ~ center(x)", context={"center": center})
    np.testing.assert_array_equal(found[:, 0], DATA["x"] - 3)
    with pytest.raises(qz.InputError, match="'k' is both a column and in context"):
        model("y ~ I(x - k)", context={"k": 2})


SHARES = pd.DataFrame(RNG.dirichlet([1, 1, 1], N), columns=list("abc"))


@pytest.mark.parametrize("kind", ["float64", "float32"])
@pytest.mark.parametrize(
    "formula", ["y ~ one", "y ~ I(a + b + c)", "y ~ scale(one)", "y ~ poly(one, 1)", "one ~ x"]
)
def test_rounding_is_not_variation(formula, kind):
    shares = SHARES.astype(kind)
    data = DATA.join(shares).assign(one=shares["a"] + shares["b"] + shares["c"])
    with pytest.raises(ValueError, match="constant but for rounding"):
        model(formula, data)


def test_what_cancels_is_refused_but_small_variation_is_kept():
    with pytest.raises(ValueError, match="zero but for rounding"):
        model("y ~ I(x - x * 0.1 * 10)")
    for values in (1e9 + DATA["x"], 1e-30 * DATA["x"], 16_000_000.0 + DATA["k"]):
        np.testing.assert_array_equal(columns("y ~ v", DATA.assign(v=values))[:, 0], values)


def demeaned(x):
    return x - x.mean()


def from_the_last(x):
    return x - x.max()


@pytest.mark.parametrize(
    "term",
    [
        "I(year.rank())",
        "I(year.cumsum())",
        "I(year - year.iloc[0])",
        "I(year / year.size)",
        "I(year.groupby(g).transform('mean'))",
        "I(lag(year).fillna(2000))",
        "C(pd.qcut(year, 3, labels=False))",
        "C(pd.factorize(year)[0])",
        "I(year - year @ year / 1e6)",
        "demeaned(year)",
        "from_the_last(year)",
    ],
)
def test_a_term_that_depends_on_other_rows_is_not_carried_to_new_ones(term, run):
    # The years are sorted, which is the order that hides the most.
    fit = run(model(f"y ~ x + {term}", DATA), 100, 0, 1, sampler="gibbs")
    for call in (lambda: fit.predict(DATA.head(3)), lambda: fit.effects("year")):
        with pytest.raises(ValueError, match="depends on other rows"):
            call()
    # What leaves that term as it was fitted still has an answer.
    pd.testing.assert_frame_equal(fit.predict(DATA), fit.predict())
    slope = fit.summary().loc["beta[x]", "mean"]
    assert fit.effects("x")["mean"].item() == pytest.approx(slope)


def test_dependence_that_only_new_rows_reveal_is_caught(run):
    def capped(x):
        return x / max(x.max(), 10)

    fit = run(qz.LinearQuantile("y ~ capped(x)", DATA), 100, 0, 1, sampler="gibbs")
    intercept, slope = fit.summary()["mean"].iloc[:2]
    assert fit.predict({"x": [8]})["mean"].item() == pytest.approx(intercept + 0.8 * slope)
    with pytest.raises(ValueError, match="depends on other rows"):
        fit.predict({"x": [8, 20]})


def test_a_running_sum_over_dropped_rows_is_refused():
    data = DATA.assign(x=DATA["x"].mask(DATA.index == 4))
    with pytest.warns(qz.DataWarning), pytest.raises(qz.InputError, match="without the 1 row"):
        model("I(y.cumsum()) ~ x", data)
    with pytest.warns(qz.DataWarning, match="Dropped"):
        ranks = columns("y ~ I(z.rank()) + x", data)[:, 0]
    np.testing.assert_array_equal(ranks, DATA["z"].drop(4).rank())


@pytest.mark.parametrize("term", ["I(x.abs())", "I(x.apply(lambda v: v))", "I(x.apply(abs))"])
def test_python_that_goes_row_by_row_is_carried_over(term, run):
    fit = run(model(f"y ~ {term}"), 100, 0, 1, sampler="gibbs")
    intercept, slope = fit.summary()["mean"].iloc[:2]
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.predict({"x": [9]})["mean"].item() == pytest.approx(intercept + 9 * slope)


@pytest.mark.parametrize("priors", [None, {"beta": qz.priors.Lasso()}])
@pytest.mark.parametrize("kind", [qz.OrdinalProbit, qz.OrdinalQuantile])
def test_an_ordinal_model_needs_a_constant(kind, priors):
    for formula in ("k ~ 0 + x", "k ~ x - 1"):
        with pytest.raises(ValueError, match="no intercept"):
            kind(formula, DATA, priors=priors)
    with pytest.warns(qz.DataWarning, match="no intercept"):
        kind("k ~ 0 + x", DATA, priors=priors, cutpoints=(1, 2))
    assert len(kind("k ~ 0 + g + x", DATA, priors=priors).terms) == 4
