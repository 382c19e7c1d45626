"""The same table, held in any way, gives the same fit."""

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from tests.inside import design_matrix, response

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": RNG.normal(size=120),
        "n": RNG.integers(1, 9, 120),
        "flag": RNG.random(120) < 0.5,
        "g": RNG.choice(["a", "b", "c"], 120),
        "level": RNG.integers(3, size=120),
    }
).eval("y = x + 0.3 * n + @RNG.normal(size=120)")
FORMULA = "y ~ x + log(n) + flag + g"


def draws(model, run):
    return run(model, 20, 20, 1).idata.posterior["beta"].to_numpy()


def polars(data):
    return pytest.importorskip("polars").DataFrame(data.to_dict("list"))


def arrow_dictionary(data):
    arrow = pytest.importorskip("pyarrow")
    return data.assign(
        g=data["g"].astype(pd.ArrowDtype(arrow.dictionary(arrow.int8(), arrow.string())))
    )


HOLDERS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "small integers": lambda d: d.astype({"n": "uint8"}),
    "sparse": lambda d: d.astype(
        {"x": "Sparse[float]", "n": "Sparse[int]", "flag": "Sparse[bool]"}
    ),
    "categorical": lambda d: d.astype({"g": "category"}),
    "duplicated index": lambda d: d.set_axis([0] * len(d)),
    "shuffled index": lambda d: d.set_axis(RNG.permutation(len(d))),
    "polars": polars,
    "lazy polars": lambda d: polars(d).lazy(),
    "arrow table": lambda d: pytest.importorskip("pyarrow").table(d),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_types_and_indexes_do_not_matter(holder):
    clean, other = (qz.LinearQuantile(FORMULA, d) for d in (DATA, HOLDERS[holder](DATA)))
    assert other.terms == ["Intercept", "x", "log(n)", "flag", "g[T.b]", "g[T.c]"]
    np.testing.assert_array_equal(other.data, clean.data)
    assert str(other) == str(clean)


def test_polars_keeps_time_zones_and_long_integers_beside_odd_columns():
    pl = pytest.importorskip("polars")
    times = pd.date_range("2020-01-01", periods=120, freq="53h", tz="Asia/Tokyo")
    data = polars(DATA).with_columns(
        time=pl.Series(times.to_pydatetime().tolist()),
        stamp=pl.Series([None, *(10**18 + DATA["n"][1:])]),
        wide=pl.col("level").cast(pl.Int128),
        unused=pl.struct("x", "n"),
    )
    with pytest.warns(qz.DataWarning, match="Dropped 1 of 120"):
        model = qz.LinearQuantile("y ~ I(time.dt.hour) + I(stamp - 10**18) + wide", data)
    expected = np.column_stack([times.hour, DATA["n"], DATA["level"]])[1:]
    np.testing.assert_array_equal(design_matrix(model)[:, 1:], expected)


def test_of_polars_factors_only_an_enum_has_an_order():
    pl = pytest.importorskip("polars")
    g = pl.Series(["b", "a", "c"] * 4)
    data = pl.DataFrame({"y": range(12), "e": g.cast(pl.Enum(["c", "b", "a"]))})
    data = data.with_columns(c=g.cast(pl.Categorical), unused=pl.struct("y"))
    assert qz.LinearQuantile("y ~ 0 + e", data).terms == ["e[c]", "e[b]", "e[a]"]
    assert qz.LinearQuantile("y ~ 0 + c", data).terms == ["c[a]", "c[b]", "c[c]"]


def test_an_arrow_table_keeps_orders_zones_and_long_integers_beside_odd_columns():
    pa = pytest.importorskip("pyarrow")
    times = pd.date_range("2020-01-01", periods=120, freq="53h", tz="Asia/Tokyo")
    data = DATA.assign(
        g=pd.Categorical(DATA["g"], ["c", "a", "b"], ordered=True),
        time=times,
        stamp=pd.array([None, *(10**18 + DATA["n"][1:])], "Int64"),
    )
    table, numbers = pa.table(data), pa.array(range(120))
    odd = {
        "union": pa.UnionArray.from_sparse(pa.array([0] * 120, pa.int8()), [numbers]),
        "lists": pa.array([[1, 2]] * 120),
        "nanoseconds": numbers.cast(pa.time64("ns")),
        "nothing": pa.nulls(120),
    }
    for name, column in odd.items():
        table = table.append_column(name, column)
    with pytest.warns(qz.DataWarning, match="Dropped 1 of 120"):
        model = qz.LinearQuantile("y ~ I(time.dt.hour) + I(stamp - 10**18) + g", table)
    assert model.terms[3:] == ["g[T.a]", "g[T.b]"]
    expected = np.column_stack([times.hour, DATA["n"]])[1:]
    np.testing.assert_array_equal(design_matrix(model)[:, 1:3], expected)


def test_an_arrow_dictionary_is_a_factor():
    assert len(qz.LinearQuantile("y ~ g", arrow_dictionary(DATA)).terms) == 3


def test_names_may_have_spaces_and_accents(run):
    renamed = DATA.rename(columns={"y": "my wage", "x": "année", "n": "años (n)"})
    odd = qz.LinearQuantile("`my wage` ~ année + log(`años (n)`) + flag + g", renamed)
    np.testing.assert_array_equal(draws(odd, run), draws(qz.LinearQuantile(FORMULA, DATA), run))
    assert run(odd, 20, 20).effects("años (n)").shape == (1, 4)


def test_a_column_may_share_a_transforms_name():
    data = DATA.rename(columns={"x": "scale", "n": "exp"})
    assert qz.LinearQuantile("y ~ scale + I(exp**2)", data).terms[1:] == ["scale", "I(exp ** 2)"]


def test_the_callers_frame_and_the_model_are_independent(run):
    data = DATA.astype({"g": "category"}).assign(x=DATA["x"].mask(DATA.index == 3))
    before = data.copy()
    with pytest.warns(qz.DataWarning):
        model = qz.Poisson("n ~ x + g", data, offset=np.zeros(120))
    fit = run(model, 20, 20)
    predicted = fit.predict()
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, "x"] = 0.0
    pd.testing.assert_frame_equal(fit.predict(), predicted)


def test_missing_rows_are_dropped_together_and_counted(run):
    data = DATA.assign(
        w=DATA["x"] + RNG.normal(size=120), school=np.arange(120) // 4
    ).convert_dtypes()
    for name, rows in {"y": [0], "g": [0, 1], "w": [2], "school": [3]}.items():
        data.loc[rows, name] = pd.NA
    with pytest.warns(qz.DataWarning, match=r"4 of 120 rows.*y: 1, g: 2, w: 1, school: 1"):
        model = qz.EndogenousQuantile("y ~ g + [x ~ w]", data, cluster="school")
    clean = qz.EndogenousQuantile("y ~ g + [x ~ w]", data.iloc[4:], cluster="school")
    np.testing.assert_array_equal(draws(model, run), draws(clean, run))
    assert "116 used, 4 dropped" in str(model)


def test_an_offset_is_a_column_an_expression_or_an_array(run):
    data = DATA.assign(t=np.exp(DATA["x"] / 9).mask(DATA.index == 5)).eval("log_t = log(t)")
    found = []
    for offset in ("log_t", "log(t)", data["log_t"].to_numpy()):
        with pytest.warns(qz.DataWarning, match="Dropped 1 of 120"):
            found.append(draws(qz.Poisson("n ~ flag", data, offset=offset), run))
    np.testing.assert_allclose(found[1:], [found[0]] * 2)


def test_an_unused_level_is_reported():
    data = DATA.assign(g=pd.Categorical(DATA["g"], ["z", "c", "b", "a"]))
    with pytest.warns(qz.DataWarning, match="'g' has no rows at the levels 'z'"):
        assert qz.LinearQuantile("y ~ g", data).terms == ["Intercept", "g[T.b]", "g[T.a]"]


@pytest.mark.parametrize("term", ["I(g)", "C(I(g))"])
def test_an_unused_level_of_an_expression_is_reported(term, run, tmp_path):
    data = DATA.assign(g=pd.Categorical(DATA["g"], ["z", "c", "b", "a"]))
    with pytest.warns(qz.DataWarning, match="no rows at the levels 'z'"):
        fit = run(qz.LinearQuantile(f"y ~ {term}", data), 4, 0, 1)
    assert fit.model.terms == ["Intercept", f"{term}[T.b]", f"{term}[T.a]"]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qz.load(tmp_path / "fit.nc").predict(data), fit.predict())


def test_integer_powers_do_not_overflow():
    model = qz.LinearQuantile("y ~ I(big**2)", DATA.assign(big=DATA["n"] * 10**10))
    np.testing.assert_allclose(design_matrix(model)[:, 1], DATA["n"] ** 2 * 1e20)


def test_own_functions_are_found_but_stray_variables_are_not():
    def half(x):
        return x / 2

    age = np.arange(120)  # noqa: F841
    assert qz.LinearQuantile("y ~ half(x)", DATA).terms[1] == "half(x)"
    assert qz.LinearQuantile("y ~ I(x - k)", DATA, context={"k": 2}).terms[1] == "I(x - k)"
    with pytest.raises(ValueError, match="no column 'age'"):
        qz.LinearQuantile("y ~ log(age)", DATA)


WORDS = np.array(["low", "mid", "high"])


@pytest.mark.parametrize(
    ("recode", "categories"),
    [
        (lambda y: y + 1, None),
        (lambda y: np.array([10.0, 20, 50])[y], None),
        (lambda y: pd.Categorical(WORDS[y], WORDS, ordered=True), None),
        (lambda y: WORDS[y], ["low", "mid", "high"]),
        (lambda y: -y, [0, -1, -2]),
    ],
)
def test_ordinal_codings(recode, categories):
    recoded = qz.OrdinalQuantile(
        "level ~ x", DATA.assign(level=recode(DATA["level"])), categories=categories
    )
    np.testing.assert_array_equal(response(recoded), DATA["level"])


@pytest.mark.parametrize(
    ("recode", "event", "stated"),
    [
        (lambda y: y, None, "True"),
        (lambda y: y.astype("Float64"), None, "1"),
        (lambda y: np.where(y, "employed", "not"), "employed", "'employed'"),
        (lambda y: 2 - y, 1, "1"),
    ],
)
def test_binary_codings(recode, event, stated):
    model = qz.Logit("flag ~ x", DATA.assign(flag=recode(DATA["flag"])), event=event)
    assert f"the event is {stated}," in str(model)
    np.testing.assert_array_equal(response(model), DATA["flag"])
