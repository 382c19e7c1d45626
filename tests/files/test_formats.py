"""Excel, Stata, SPSS, Parquet and R files."""

import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from statsmodels.datasets import macrodata

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TABLE = pd.DataFrame({"x": [0.1, np.nan, 1.234], "label": ["None", "Café", "b"]})
WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "sav": pyreadstat.write_sav,
    "parquet": lambda table, path: table.to_parquet(path),
    "rds": lambda table, path: rdata.write_rds(path, for_r(table)),
    "rda": lambda table, path: rdata.write_rda(path, {"survey": for_r(table), "n": np.ones(1)}),
}
# What R 4 writes for saveRDS(ascii=TRUE) of a data frame with an ordered factor, an integer,
# a date, and a haven column whose code 9 is declared missing.
R_TEXT = """
A 3 262658 197888 5 UTF-8 787 4 781 3 3 NA 1 1026 1 262153 6 levels 16 3 262153 2 lo 262153 3
mid 262153 2 hi 1026 1 262153 5 class 16 2 262153 7 ordered 262153 6 factor 254 13 3 1 NA 3 782
3 1 2 3 1026 767 16 1 262153 4 Date 254 782 3 2 1 9 1026 1 262153 6 labels 526 3 2 1 9 1026 1
262153 5 names 16 3 262153 2 No 262153 3 Yes 262153 7 Refused 254 1026 1 262153 9 na_values 14 1
9 1026 767 16 2 262153 19 haven_labelled_spss 262153 14 haven_labelled 254 1026 1279 16 4 262153
1 y 262153 1 n 262153 3 day 262153 1 h 1026 1 262153 9 row.names 13 2 NA -3 1026 767 16 1 262153
10 data.frame 254
"""


def for_r(table):
    return table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), "string[python]"))


def write(table, folder, suffix):
    path = folder / f"table.{suffix}"
    WRITERS[suffix](table, path)
    return path


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_table_whatever_its_name(tmp_path, suffix):
    path = write(TABLE, tmp_path, suffix).rename(tmp_path / "misnamed.csv")
    expected = TABLE.set_axis(pd.RangeIndex(1, 4, name="row"))
    pd.testing.assert_frame_equal(qz.read(path), expected, check_exact=True)
    with pytest.warns(qz.DataWarning, match="in 1 row read as missing, as missing= asks"):
        blanked = qz.read(path, missing=("0.1", "b"))
    assert blanked.isna().to_numpy().tolist() == [[True, False], [True, False], [False, True]]


@pytest.mark.parametrize("suffix", WRITERS)
def test_file_cut_short(tmp_path, suffix):
    path = write(TABLE, tmp_path, suffix)
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(qz.InputError, match="damaged"):
        qz.read(path)


@pytest.mark.parametrize("suffix", WRITERS)
def test_numbers_stored_as_text_with_a_stray_word(tmp_path, suffix):
    path = write(pd.DataFrame({"pay": [*map(str, range(40)), "refused"]}), tmp_path, suffix)
    with pytest.raises(
        qz.InputError, match=r"'pay'.*'refused' in data row 41.*missing={'pay': \['refused'\]}"
    ):
        qz.read(path)


@pytest.mark.parametrize(
    ("suffix", "package"), [("xlsx", "openpyxl"), ("sav", "pyreadstat"), ("rds", "rdata")]
)
def test_missing_package_names_the_extra(tmp_path, monkeypatch, suffix, package):
    path = write(TABLE, tmp_path, suffix)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(qz.InputError, match=rf"needs the package {package}.*\[files\]"):
        qz.read(path)


def test_option_that_does_not_apply(tmp_path):
    with pytest.warns(qz.DataWarning, match="header_row= has no effect"):
        assert len(qz.read(write(TABLE, tmp_path, "dta"), header_row=2)) == 3


def test_sheet_with_title_margin_and_numbers_as_text(tmp_path):
    rows = [["Survey"], [], [None, "a", "b"], [None, 1.234, True], [None, "2,5", False]]
    with pytest.warns(qz.DataWarning, match="line 3"):
        table = qz.read(workbook(tmp_path, notes=[["Read me"]], data=rows))
    assert table.to_dict("list") == {"a": [1.234, 2.5], "b": [True, False]}


def test_choice_of_sheet(tmp_path):
    path = workbook(tmp_path, men=[["y", "x"], [1, 2]], women=[["y", "z"], [3, 4]])
    with pytest.raises(qz.InputError, match=r"'men', 'women'.*sheet="):
        qz.read(path, columns={"y"})
    with pytest.warns(qz.DataWarning, match="sheet 'women'"):
        assert qz.read(path, columns={"y", "z"})["y"].tolist() == [3]
    assert [qz.read(path, sheet=s)["y"][1] for s in ("men", "2")] == [1, 3]
    with pytest.raises(qz.InputError, match=r"sheet='all'.*'men', 'women'"):
        qz.read(path, sheet="all")


@pytest.mark.filterwarnings("ignore:The xlrd engine")
def test_old_excel_workbook():
    path = Path(macrodata.__file__).parent / "src" / "macrodata.xls" / "macrodata.xls"
    if not path.is_file():
        pytest.skip("this statsmodels has no sample .xls workbook")
    expected = pd.read_excel(path, sheet_name="Quarterly").select_dtypes("number")
    table = qz.read(path, sheet="Quarterly", columns=list(expected))
    assert expected.size > 100
    np.testing.assert_array_equal(table[expected.columns], expected)


@pytest.mark.parametrize("writer", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(tmp_path, writer):
    table = pd.DataFrame({"view": [10, 1, 2, 9], "age": [30, 41, 99, 52], "twin": [1, 2, 3, 3]})
    labels = {
        "view": {10: "Agree", 1: "Oppose", 2: "None", 9: "Refused", 5: "Unused"},
        "age": {99: "Refused"},
        "twin": {1: "Same", 2: "Same", 3: "Other"},
    }
    writer(table, tmp_path / "table", variable_value_labels=labels)
    with pytest.warns(
        qz.DataWarning,
        match=r"'age' has codes for no answer: '99 = Refused'.*missing={'age': \[99\]}",
    ):
        result = qz.read(tmp_path / "table")
    assert result["view"].tolist() == ["Agree", "Oppose", "None", "Refused"]
    assert result["view"].dtype == pd.CategoricalDtype(["Oppose", "None", "Refused", "Agree"], True)
    assert result["age"].tolist() == [30, 41, 99, 52]
    assert list(result["twin"].cat.categories) == ["Same (1)", "Same (2)", "Other"]
    for missing in [("Refused",), ("9", "99")]:
        with pytest.warns(qz.DataWarning, match=r"9 \(Refused\) in 1 row read as missing"):
            result = qz.read(tmp_path / "table", missing=missing)
        assert list(result["view"].cat.categories) == ["Oppose", "None", "Agree"]
        assert result["age"].isna().tolist() == [False, False, True, False]


@pytest.mark.parametrize(
    ("writer", "code", "declaration"),
    [
        (pyreadstat.write_sav, 9, {"missing_ranges": {"view": [{"lo": 8, "hi": 9}]}}),
        (pyreadstat.write_dta, "a", {"missing_user_values": {"view": ["a"]}}),
    ],
)
def test_declared_missing_values(tmp_path, writer, code, declaration):
    labels = {"view": {1: "Yes", 2: "No", code: "Refused"}}
    table = pd.DataFrame({"view": [2, code, 1]})
    writer(table, tmp_path / "table", variable_value_labels=labels, **declaration)
    with pytest.warns(qz.DataWarning, match=rf"{code} \(Refused\) in 1 row .* the file declares"):
        view = qz.read(tmp_path / "table", missing=("Refused",))["view"]
    assert (list(view.cat.categories), view.cat.codes.tolist()) == (["Yes", "No"], [1, -1, 0])


def test_parquet_types_and_index(tmp_path):
    grade = pd.Categorical(["low", "high"], ["low", "mid", "high"], ordered=True)
    table = pd.DataFrame(
        {"grade": grade, "pay": [Decimal("1.10"), None], "age": np.array([100, 20], "int8")},
        index=pd.Index([7, 3], name="id"),
    )
    result = qz.read(write(table, tmp_path, "parquet"))
    assert result["grade"].dtype == grade.dtype
    assert (result["id"].tolist(), result["pay"][1]) == ([7, 3], 1.1)
    assert (result["age"] ** 2).tolist() == [10000, 400]


def test_r_classes(tmp_path):
    (tmp_path / "table.rds").write_bytes("\n".join([*R_TEXT.split(), ""]).encode())
    with pytest.warns(qz.DataWarning, match=r"'h' has 9 \(Refused\) in 1 row .* the file declares"):
        table = qz.read(tmp_path / "table.rds")
    assert table["y"].dtype == pd.CategoricalDtype(["lo", "mid", "hi"], ordered=True)
    assert table["y"].cat.codes.tolist() == [2, -1, 0]
    np.testing.assert_array_equal(table["n"], [1, np.nan, 3])
    assert table["day"][1] == pd.Timestamp("1970-01-02")
    assert table["h"].dtype == pd.CategoricalDtype(["Yes", "No"], ordered=True)
    assert table["h"].cat.codes.tolist() == [1, 0, -1]


def test_choice_of_r_object(tmp_path):
    path = tmp_path / "both.rda"
    factor = pd.Categorical(["a", "b"], ["b", "a"])
    rdata.write_rda(path, {"one": pd.DataFrame({"x": [1.0]}), "two": pd.DataFrame({"g": factor})})
    with pytest.raises(qz.InputError, match=r"'one', 'two'.*sheet="):
        qz.read(path)
    group = qz.read(path, sheet="two")["g"]
    assert (list(group.cat.categories), group.cat.ordered) == (["b", "a"], False)
    rdata.write_rda(path, {"x": np.ones(3)})
    with pytest.raises(qz.InputError, match="no data frame"):
        qz.read(path)


# An R data frame of one POSIXct, the last hour of 2023 in UTC, with its zone to be filled in.
R_TIME = """
A 3 262658 197888 5 UTF-8 787 1 782 1 1704063600 1026 1 262153 5 class 16 2 262153 7 POSIXct
262153 6 POSIXt 1026 1 262153 5 tzone 16 1 262153 {} {} 254 1026 1 262153 5 names 16 1 262153 1 t
1026 1 262153 9 row.names 13 2 NA -1 1026 511 16 1 262153 10 data.frame 254
"""


def test_r_times_are_in_their_own_zone(tmp_path):
    def year(zone):
        words = R_TIME.format(len(zone), zone).split()
        (tmp_path / "t.rds").write_bytes("\n".join([*words, ""]).encode())
        return qz.read(tmp_path / "t.rds")["t"].dt.year.item()

    assert (year("Europe/Berlin"), year("UTC")) == (2024, 2023)
    with pytest.warns(qz.DataWarning, match="no known time zone"):
        assert year("Nowhere") == 2023


def test_numbers_that_were_categories_stay_categories(tmp_path):
    table = pd.DataFrame({"g": pd.Categorical([3, 1, 3, 7, None, 1]), "y": [1, 2, 4, 3, 5, 7]})
    data = qz.read(write(table, tmp_path, "parquet"))
    with pytest.warns(qz.DataWarning):
        assert qz.LinearQuantile("y ~ g", data).terms == ["Intercept", "g[T.3]", "g[T.7]"]
    ordered = pd.DataFrame({"g": pd.Categorical([3, 1, 3], [3, 1], ordered=True)})
    with pytest.warns(qz.DataWarning, match="order Parquet does not keep"):
        assert qz.read(write(ordered, tmp_path, "parquet"))["g"].tolist() == [3, 1, 3]


def test_row_names_get_a_notice(tmp_path):
    TABLE.to_stata(path := tmp_path / "a.dta", version=118)
    with pytest.warns(qz.DataWarning, match="'index' may be row names"):
        qz.read(path)
    pd.concat([TABLE, TABLE]).to_csv(path := tmp_path / "a.csv")
    with pytest.warns(qz.DataWarning, match=r"write y ~ \. - column_1"):
        qz.read(path)


def test_flags_reach_stored_dates_and_declared_values(tmp_path):
    table = pd.DataFrame({"day": pd.to_datetime(["1900-01-01", "2024-01-31"]), "age": [999, 998]})
    pyreadstat.write_sav(table, path := tmp_path / "a.sav", missing_ranges={"age": [998, 999]})
    with pytest.warns(qz.DataWarning, match="in 1 row read as missing"):
        found = qz.read(path, missing=("day=1900-01-01",), not_missing=("age=999",))
    assert found.isna().to_numpy().tolist() == [[True, False], [False, True]]
