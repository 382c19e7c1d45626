"""Totals, identifiers, scales and periods reach a model as they were meant, or are refused."""

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("ignore::quantilezoo.DataWarning")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.integers(1, 20, 120), "y": RNG.lognormal(size=120).round(2)})
TOTALLED = pd.concat([TABLE, TABLE.sum().to_frame().T], ignore_index=True)
IDS = [f"{a}.{b}" for a in (1, 2) for b in range(1, 13)]


def saved(table, path):
    writers = {".csv": table.to_csv, ".xlsx": table.to_excel, ".parquet": table.to_parquet}
    if path.suffix == ".dta":
        table.to_stata(path, write_index=False)
    else:
        writers[path.suffix](path, index=False)
    return path


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta", "parquet"])
@pytest.mark.parametrize("columns", [None, ["y"]])
def test_a_row_of_totals_is_left_out_unless_it_is_kept(suffix, columns, tmp_path):
    path = saved(TOTALLED, tmp_path / f"a.{suffix}")
    with pytest.warns(qz.DataWarning, match="totals of the other rows are in data row 121"):
        assert qz.read(path, columns=columns)["y"].tolist() == TABLE["y"].tolist()
    model = qz.LinearQuantile("y ~ 1", qz.read(path, columns=columns, keep_totals=True))
    np.testing.assert_allclose(model.data["y"], TOTALLED["y"])


@pytest.mark.parametrize(
    "data", [TOTALLED, TOTALLED[::-1], TOTALLED.sample(frac=1, random_state=0)]
)
def test_a_model_refuses_a_row_of_totals_wherever_it_is(data):
    with pytest.raises(qz.InputError, match="totals of the other rows") as caught:
        qz.LinearQuantile("y ~ x", data)
    assert caught.value.row == 120
    assert len(qz.LinearQuantile("y ~ x", qz.read(data)).data) == 120
    assert len(qz.LinearQuantile("y ~ x", qz.read(data, keep_totals=True)).data) == 121


def test_subtotals():
    parts = TABLE.assign(year=np.arange(120) // 4, area=np.resize(list("nesw"), 120))
    data = pd.concat([parts, parts.groupby("year", as_index=False).sum().assign(area="Total")])
    with pytest.raises(qz.InputError, match="'area' has 'Total' in 30 rows"):
        qz.LinearQuantile("y ~ x", data)
    assert len(qz.LinearQuantile("y ~ x", data[data["area"] == "Total"]).data) == 30
    assert len(qz.LinearQuantile("y ~ x + area", qz.read(data, missing="area=Total")).data) == 120
    assert len(qz.LinearQuantile("y ~ x + area", qz.read(data, keep_totals=True)).data) == 150


def test_a_last_row_that_is_only_called_total(tmp_path):
    (path := tmp_path / "a.csv").write_text("firm,b\nBP,1\nShell,2\nTotal,7\n")
    with pytest.raises(qz.InputError, match="does not add up"):
        qz.read(path)
    assert qz.read(path, skip_lines=4)["b"].tolist() == [1, 2]
    assert qz.read(path, keep_totals=True)["b"].tolist() == [1, 2, 7]


def test_ordinary_rows_are_not_taken_for_totals():
    rng = np.random.default_rng(1)
    for values in (rng.poisson(0.2, (40, 500)), rng.integers(-3, 4, (40, 3))):
        assert len(qz.read(pd.DataFrame(values))) == 40


@pytest.mark.parametrize("planned", [False, True])
@pytest.mark.parametrize(
    ("formula", "design"),
    [
        ("y ~ x", {"cluster": "g"}),
        ("y ~ x", {"cluster": "g:x"}),
        ("y ~ x", {"strata": "g"}),
        ("y ~ x + C(g)", {}),
        ("y ~ x + (1 | g)", {}),
    ],
)
def test_identifiers_that_would_merge(formula, design, planned, tmp_path):
    path = saved(TABLE.assign(g=np.resize(["7", "007", *"123456"], 120)), tmp_path / "a.csv")
    columns = qz.models.columns_for(qz.LinearQuantile, formula, **design) if planned else None
    with pytest.raises(qz.InputError, match="both '7' and '007'"):
        qz.LinearQuantile(formula, qz.read(path, columns=columns), **design)
    for way, count in (("text", 8), ("codes", 7)):
        data = qz.read(path, columns=columns, **{way: ["g"]})
        qz.LinearQuantile(formula, data, **design)
        assert data["g"].nunique() == count


@pytest.mark.parametrize("repeats", [1, 90])
def test_identifiers_in_small_and_large_files(repeats, tmp_path):
    table = pd.concat([TABLE.assign(g=np.resize(["1.1", "1.10", "1.2"], 120))] * repeats)
    path = saved(table.assign(note="padding"), tmp_path / "a.csv")
    with pytest.warns(qz.DataWarning, match="If they are identifiers"):
        data = qz.read(path)
    with pytest.raises(qz.InputError, match=r"both '1\.1' and '1\.10'"):
        qz.LinearQuantile("y ~ C(g)", data)
    assert qz.LinearQuantile("y ~ g", data).terms == ["Intercept", "g"]


def test_identifiers_that_were_merged_before(tmp_path):
    path = saved(TABLE.assign(g=np.resize(IDS, 120)), tmp_path / "a.csv")
    with pytest.raises(qz.InputError, match=r"1\.1 and 1\.10 have become one"):
        qz.LinearQuantile("y ~ x", pd.read_csv(path), cluster="g")
    assert "24 clusters" in str(qz.LinearQuantile("y ~ x", qz.read(path, text="g"), cluster="g"))


@pytest.mark.parametrize(
    "scale",
    [
        [str(k) for k in range(1, 11)],
        ["-2", "-1", "0", "1"],
        ["0-4", "5-9", "10-14", "15+"],
        ["Low", "Medium", "High"],
        ["Poor", "Fair", "Good", "Excellent"],
        ["Nie", "Selten", "Manchmal", "Oft", "Immer"],
    ],
)
def test_a_scale_in_text_order(scale, tmp_path):
    path = saved(TABLE.assign(r=pd.Categorical(np.resize(scale, 120))), tmp_path / "a.dta")
    with pytest.raises(qz.InputError, match="alphabetical order"):
        qz.OrdinalProbit("r ~ x", data := qz.read(path))
    with pytest.raises(qz.InputError, match="alphabetical"):
        qz.LinearQuantile(f"y ~ I(r > '{scale[2]}')", data)
    for order in (scale, sorted(scale)):
        line = " < ".join(f"{level} ({120 // len(scale)} rows)" for level in order)
        assert line in " ".join(str(qz.OrdinalProbit("r ~ x", data, categories=order)).split())


@pytest.mark.filterwarnings("error::quantilezoo.DataWarning")
@pytest.mark.parametrize(
    "scale",
    [
        [*"ABCDE"],
        [*"12345"],
        ["Bad", "Fair", "Good"],
        ["Stage I", "Stage II", "Stage III", "Stage IV", "Stage V"],
        ["a) Never", "b) Monthly", "c) Weekly", "d) Daily"],
    ],
)
def test_a_scale_that_is_meant_to_sort_as_text(scale):
    qz.OrdinalProbit("r ~ x", TABLE.assign(r=pd.Categorical(np.resize(scale, 120), ordered=True)))


def test_encoded_numbers_give_their_labels(tmp_path):
    path = saved(TABLE.assign(x=pd.Categorical(TABLE["x"].astype(str))), tmp_path / "a.dta")
    data = qz.read(path, codes=["x"])
    assert data["x"].tolist() == qz.read(path, like=data)["x"].tolist() == TABLE["x"].tolist()


MONTHS = pd.date_range("2001-01-15", periods=60, freq=pd.DateOffset(months=1))
SPELLINGS = {
    "years": range(1950, 2010),
    "quarters": pd.period_range("2001Q1", periods=60, freq="Q").astype(str),
    "decimal years": 2001 + np.arange(60) / 4,
    **{mark: [f"{t.year}{mark}{t.month}" for t in MONTHS] for mark in "m.,-"},
    **{form: MONTHS.strftime(form) for form in ("%Y.%m", "%d/%m/%Y", "%m/%d/%Y", "%d%b%Y", "%F")},
    **{form: MONTHS.strftime(form) for form in ("%b %Y", "%m/%Y")},
}


@pytest.fixture(scope="module")
def series(run):
    """Rows in no order, and the sds that they give when the periods are numbered."""
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(2, 60)).cumsum(axis=1).round(3)
    data = pd.DataFrame({"x": x, "y": y, "t": range(60)}).sample(frac=1, random_state=0)

    def sds(rows):
        return run(qz.LinearQuantile("y ~ x", rows, time="t", lags=3), 30, 5, 1).summary()["sd"]

    return data, sds, sds(data)


@pytest.mark.parametrize(
    ("spelling", "suffix"),
    [
        *((each, "csv") for each in SPELLINGS),
        ("m", "dta"),
        (".", "dta"),
        ("%d%b%Y", "dta"),
        (".", "xlsx"),
    ],
)
def test_periods_reach_the_model_in_their_order(spelling, suffix, series, tmp_path):
    data, sds, expected = series
    written = np.array(SPELLINGS[spelling])[data["t"]]
    table = data.assign(t=pd.Categorical(written) if suffix == "dta" else written)
    columns = qz.models.columns_for(qz.LinearQuantile, "y ~ x", time="t")
    path = saved(table, tmp_path / f"a.{suffix}")
    np.testing.assert_allclose(sds(qz.read(path, columns=columns)), expected)
    # Without the plan, the reader cannot know that the column is the time.
    if suffix == "csv" and spelling not in (".", ",", "%Y.%m", "%m/%Y"):
        return
    try:
        found = sds(qz.read(path))
    except qz.InputError as error:
        assert error.column == "t"
    else:
        np.testing.assert_allclose(found, expected)


def test_months_after_a_point_can_be_read_as_text(series, tmp_path):
    data, sds, expected = series
    path = saved(data.assign(t=np.array(SPELLINGS["."])[data["t"]]), tmp_path / "a.csv")
    np.testing.assert_allclose(sds(qz.read(path, text=["t"])), expected)
