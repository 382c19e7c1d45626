"""Delimited text, as people and programs save it."""

import gzip

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz

# A notice that a test does not expect is a failure.
pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "party,hours,wage,voted\nNone,1610,3.25,TRUE\nCafé,0,,FALSE\nLeft,12,-0.5,TRUE\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {
        "party": ["None", "Café", "Left"],
        "hours": [1610, 0, 12],
        "wage": [3.25, np.nan, -0.5],
        "voted": [True, False, True],
    },
    index=pd.RangeIndex(1, 4, name="row"),
)


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return qz.read(path, columns=columns, **options)

    return read


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "decimal commas": EUROPEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "spaces": CLEAN.replace(",", " , "),
    "spaces round quotes": CLEAN.replace("Left,12,", '"Left" , "12" ,'),
    "no-break spaces": CLEAN.replace("Left", "\xa0Left\xa0"),
    "separate accent": CLEAN.replace("é", "e\u0301"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n  \n"),
    "last delimiter": CLEAN.replace("\n", ",\n"),
    "last delimiter in data": CLEAN.replace("E\n", "E,\n"),
    "spaced thousands": EUROPEAN.replace("1610", "1\u202f610"),
    "swiss thousands": CLEAN.replace("1610", "1'610"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "exponent": CLEAN.replace("3.25", "325E-2"),
    "letter case": CLEAN.replace("TRUE", "true"),
    **{word: CLEAN.replace(",,", f",{word},") for word in ["NA", "n/a", "NaN", ".", "#N/A"]},
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_reads_as_the_clean_file_does(read, content):
    pd.testing.assert_frame_equal(read(content), EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CLEAN.encode("cp1252"), "Western Windows.*line 3.*Café.*encoding="),
        ("Survey, wave 2\n\n" + CLEAN, "line 3.*Survey"),
        ("Survey, 2020\nBy us, for you\n" + EUROPEAN, "line 3"),
        ("Who,Work,,\n" + CLEAN, "line 2"),
        ("# a, b, c, d\n" + CLEAN, "line 2"),
        (CLEAN.replace("voted\n", "voted\n,-,-,\n"), "Line 2 holds only dashes"),
        (CLEAN + "Total,1622,2.75,\n", "Line 5, 'Total'.*left out"),
        (CLEAN.replace("1610", '"1,610"'), "thousands separator because 'wage'"),
        (EUROPEAN.replace("1610", "1.610"), "thousands separator because 'wage'"),
        (CLEAN.replace("-0.5", "(0.5)"), "negative"),
        (CLEAN.replace("-0.5", "0.5-"), "negative"),
        (CLEAN.replace("3.25", "$3.25").replace("-0", "-$0"), r"without its \$"),
        *((CLEAN.replace(",,", f",{w},"), "as missing.*row 2") for w in ["None", "-", "#DIV/0!"]),
    ],
)
def test_reads_as_the_clean_file_does_with_a_notice(read, content, notice):
    with pytest.warns(qz.DataWarning, match=notice):
        table = read(content)
    pd.testing.assert_frame_equal(table, EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", r"table\.csv: the file is empty"),
        ("\n,,\n", "empty"),
        ("a,b\n", "no data under the names on line 1"),
        (bytes(range(256)) * 4, "binary"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        ("<html><table></table></html>", "HTML"),
        ("1,2\n3,4\n", "line 1 should name the columns.*header_row="),
        ("a,b, a\n1,2,3\n", "columns 1 and 3 are both named 'a'"),
        (CLEAN + "Left,1\n", r"line 5 has 2 field.*has 4.*skip_lines=\[5\]"),
        (CLEAN + "Left,1,2,5,TRUE\n", "line 5 has 5 field"),
        (CLEAN + "Left,1,2,5,\n", "line 5 has 5 field"),
        ("a,b\n1,2,5\n2,3,5\n", "line 2 has 3 field"),
        ('a,b\n1,x\n2,"y\n3,z\n', "line 3 has a quote"),
        (
            CLEAN + "\nLeft,many,1,TRUE\n",
            r"'hours'.*'many' in data row 4 \(line 6\).*missing={'hours': \['many'\]}",
        ),
        (CLEAN + CLEAN, "'hours' in data row 4.*skip_lines="),
        ("a;b\n1;1.5\n2;2.5\n3;3,5\n", "'3,5' in data row 3.*decimal="),
        ("a;b\n1;1.234\n", "'1.234' in data row 1.*decimal='point' or thousands='point'"),
        ('a,b\n1,"1,234"\n', "decimal='comma' or thousands='comma'"),
        ("a,b\n1,$5\n2,€6\n", "mixes the units"),
        ("a,b\n1,Да\n2,Нет\n".encode("cp1251"), "line 2.*encoding=.*cp1251 gives 'Да'"),
        (CLEAN.encode() + b"Caf\xe9,1,1,TRUE\n", "line 5 is not utf-8"),
    ],
)
def test_refusal_names_the_cause(read, content, message):
    with pytest.raises(qz.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a;b\n1;1.234\n", {"decimal": "."}, [1.234]),
        ("a;b\n1;1.234\n", {"thousands": "."}, [1234]),
        ("a;b\n1;1,234\n", {"thousands": ","}, [1234]),
        ("a;b\n1,5;1,234\n", {}, [1.234]),
        ("a,b\n1,1.234\n", {}, [1.234]),
        ('a,b\n1,"12,34,567.5"\n', {}, [1234567.5]),
        ("b\n1,5\n2,25\n", {}, [1.5, 2.25]),
        ("b\nvery low\nhigh\n", {}, ["very low", "high"]),
        ("a,b\nx,1;2;3\ny,4;5;6\n", {}, ["1;2;3", "4;5;6"]),
        ("b,1990,2000\nx,1,2\n", {}, ["x"]),
        ("a,,b\nx,1,5\ny,2,6\n", {}, [5, 6]),
        ('a,b\n1,"x"" ,y"\n2,"one\ntwo" \n', {}, ['x" ,y', "one\ntwo"]),
        ("a;b\n0,5;inf\n1;0,5\n", {}, [np.inf, 0.5]),
        ("a:b\n1:2\n", {"delimiter": ":"}, [2]),
        ("a,b\n1,Да\n".encode("cp1251"), {"encoding": "cp1251"}, ["Да"]),
        ('"title\nx,y\na,b\n1,2\n', {"header_row": 3}, [2]),
        ("a,b\nkg,cm\n1,2\nThe end\n", {"skip_lines": (2, 4)}, [2]),
        ("a,b\n1,NA\n2,EU\n", {"not_missing": ("NA",)}, ["NA", "EU"]),
        ("a,b\n1,01\n2,1\n3,x\n", {"text": ("b",)}, ["01", "1", "x"]),
        ("a,b\n1,3+\n2,1\n3,2 (some)\n", {"codes": ("b",)}, [3, 1, 2]),
        ("a,b\n1,9007199254740993\n", {}, [9007199254740993]),
        ("a,b\n1,-inf\n2,1\n", {}, [-np.inf, 1]),
        ("a,b\n1,TRUE\n2,\n", {}, [True, pd.NA]),
    ],
)
def test_values(read, content, options, expected):
    assert list(map(str, read(content, **options)["b"].convert_dtypes())) == list(
        map(str, pd.Series(expected).convert_dtypes())
    )


@pytest.mark.parametrize(
    ("content", "notice", "expected"),
    [
        ("a,b\n1,1\n2,2\n3,3+\n", "categories because of '3", ["1", "2", "3+"]),
        ("a,b\n1,Male\n2,male\n", "separate categories", ["Male", "male"]),
        ("a,b\n1,Male\n2,Male.\n", "separate categories", ["Male", "Male."]),
        ("a,b\n1,Male\n2,\uff2dale\n", "separate categories", ["Male", "\uff2dale"]),
        ("a,b\n1,won't\n2,won\u2019t\n", "separate categories", ["won't", "won\u2019t"]),
        ("a\tb\n1\t1.234\n", "decimal point", [1.234]),
        (",b\n0,5\n1,6\n", "left out as row names", [5, 6]),
        ("a\tb\nx\t1\t2\ny\t3\t4\n", "row names", [2, 4]),
        ("a,b\n1,2\n1,2\n1,2\n1,2\n4,8\n", "totals of the other rows", [2, 2, 2, 2]),
        ('a,b\n1,"\n2,x\n3,"\n', "Lines 2 to 4", ["2,x\n3,"]),
    ],
)
def test_doubtful_reading_gives_a_notice(read, content, notice, expected):
    with pytest.warns(qz.DataWarning, match=notice):
        assert read(content)["b"].tolist() == expected


def test_na_among_country_codes_gives_a_notice(read):
    with pytest.warns(qz.DataWarning, match=r"not_missing=\['NA'\]"):
        assert read("a,b\n1,NA\n2,ZA\n")["b"].isna().tolist() == [True, False]


def test_stray_word_far_down_a_long_column(read):
    rows = [f"{i},{i / 7}" for i in range(700)]
    rows[650] = "650,don't know"
    content = "a,b\n" + "\n".join(rows)
    with pytest.raises(qz.InputError, match=r"don't know\" in data row 651 \(line 652\)"):
        read(content)
    with pytest.warns(qz.DataWarning, match="in 1 row read as missing"):
        assert read(content, missing=("don't know",))["b"].count() == 699


def test_numbers_with_units_do_not_become_categories_unnoticed(read):
    with pytest.warns(qz.DataWarning, match="50 categories"):
        assert read("a,b\n" + "".join(f"{i},{i} kg\n" for i in range(50)))["b"][1] == "0 kg"


def test_columns_not_in_use_cannot_stop_the_read(read):
    content = "y;word;mark;twin;twin;name\n1;1;1.234;1;1;Да\n2;2;2.345;2;2;Нет\n3;x;3;3;3;-\n"
    table = read(content.encode("cp1251"), columns=qz.models.columns_for(qz.Probit, "y ~ sqrt"))
    assert table.to_dict("list") == {"y": [1, 2, 3]}
    assert table.attrs["unread"] == ["word", "mark", "twin", "twin_5", "name"]


def test_columns_not_in_use_still_show_the_decimal_mark(read):
    with pytest.warns(qz.DataWarning, match="thousands separator because 'b'"):
        assert read("a;b\n1.234;0,5\n", columns={"a"})["a"].tolist() == [1234]


@pytest.mark.parametrize(
    "content",
    [
        '"a" "b" "band"\n"1" 1.5 47 "(0,50]"\n"2" 2 59 "(50,90]"\n',
        '"a" "b" "band"\n"1" 1,5 47 "(0,50]"\n"2" 2 59 "(50,90]"\n',
        "a b band\n1 1.5 47 (0,50]\n2 2 59 (50,90]\n",
        '"a","b"\n"1",1.5,47\n"2",2,59\n',
        '"a","b"\n"Mazda RX4",1.5,47\n"Fiat 128",2,59\n',
        "a,b\n1,1.5,47\n2,2,59\n",
        '"","a","b"\n"1",1.5,47\n"2",2,59\n',
    ],
)
def test_tables_as_r_writes_them(read, content):
    with pytest.warns(qz.DataWarning, match="row names"):
        table = read(content)
    assert table.drop(columns="band", errors="ignore").to_dict("list") == {
        "a": [1.5, 2],
        "b": [47, 59],
    }


def test_a_decimal_comma_after_a_name_is_not_taken_for_row_names(read):
    with pytest.raises(qz.InputError, match="line 2 has 3 field"):
        read('"name","wage"\n"Ann",10,26\n"Bob",12,5\n')


@pytest.mark.parametrize(
    "dates", [("2020-01-31", "2021-02-01"), ("31.01.2020", "1.2.2021"), ("31jan2020", "01feb2021")]
)
def test_dates_are_said_to_be_dates(read, dates):
    with pytest.warns(qz.DataWarning, match=r"'b' holds dates.*C\(b\).*For a trend"):
        assert read("a,b\n1,{}\n2,{}\n".format(*dates))["b"].tolist() == list(dates)


def test_absent_file_and_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"no file .*absent\.csv"):
        qz.read(tmp_path / "absent.csv")
    with pytest.raises(OSError, match="is a folder"):
        qz.read(tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"delimiter": ";;"},
        {"decimal": "x"},
        {"thousands": ",", "decimal": ","},
        {"header_row": 0},
        {"header_row": 9},
        {"skip_lines": (0,)},
        {"text": ("absent",)},
        {"codes": ("absent",)},
        {"columns": ["absent"]},
        {"columns": [0]},
        {"encoding": 8},
        {"delimiter": 9},
        {"header_row": 1.5},
        {"header_row": True},
        {"skip_lines": "2"},
        {"sheet": 0},
        {"missing": [None]},
        {"not_missing": {"wage": [[1]]}},
    ],
)
def test_bad_option_names_its_argument(read, options):
    with pytest.raises(qz.InputError, match=next(iter(options))) as caught:
        read(CLEAN, **options)
    assert caught.value.argument in options
