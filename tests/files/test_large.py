"""A line far down a long file is read as it is near the top of a short one."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz

ROWS = [f'"a, {i % 3}",{i},{i / 7 - 1},TRUE\n' for i in range(10_100)]


def outcome(path, rows, line):
    """The first rows and the last, and what was said of them without the numbers of rows."""
    path.write_text("label,n,x,flag\n" + "".join(rows) + line + "\nc,1,2,TRUE")
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        try:
            table = qz.read(path)
        except qz.InputError as error:
            return re.sub(r"\d+", "", str(error))
    ends = table.drop(table.index[5 : len(rows)])
    return ends.to_csv(index=False), [re.sub(r"\d+", "", str(each.message)) for each in notices]


@pytest.mark.parametrize(
    "line",
    [
        "NA,NA,.,",
        " b , 1 , 2 , TRUE ",
        '\n,,,\n"","",, \n',
        "b,1,2\nb,1,2,TRUE,",
        "b,1,2,TRUE,",
        "b,many,2,TRUE",
        "b,True,2,TRUE",
        "b,1,None,maybe",
        'b,"1,234",2,TRUE',
        "b,1_0,2,TRUE",
        "b,9007199254740993,-inf,TRUE",
        '"two\n\nlines",1,2,TRUE',
        '"open,1,2,TRUE',
        '5",6",1,2,TRUE',
        '"say ""a,b""",1,2,TRUE',
        "b\0c,1,2,TRUE",
    ],
)
def test_the_length_changes_nothing(tmp_path, line):
    path = tmp_path / "table.csv"
    assert outcome(path, ROWS, line) == outcome(path, ROWS[:50], line)


def test_every_digit_is_kept(tmp_path):
    rng, size = np.random.default_rng(0), 12_000
    columns = {
        "x": rng.normal(size=size) * 10.0 ** rng.integers(-300, 14, size),
        "n": rng.choice([1.0, np.nan], size),
        "label": rng.choice(["None", "a, b"], size),
    }
    table = pd.DataFrame(columns, pd.RangeIndex(1, size + 1, name="row"))
    table.to_csv(tmp_path / "large.csv", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    pd.testing.assert_frame_equal(qz.read(tmp_path / "large.csv"), table, check_exact=True)


def test_a_very_wide_file(tmp_path):
    table = pd.DataFrame(np.arange(60_000).reshape(3, -1) ** 2 % 10**7).add_prefix("item")
    table.to_csv(path := tmp_path / "a.csv", index=False)
    assert qz.read(path, columns=["item19999"])["item19999"].tolist() == table["item19999"].tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_late_accent_and_a_late_thousands_mark(encoding, tmp_path):
    rows = "".join(f"a long enough label;{k % 1000};0,5\n" for k in range(12_000))
    (path := tmp_path / "a.csv").write_bytes(f"a;b;c\n{rows}Café;1.000;2\n".encode(encoding))
    with pytest.warns(qz.DataWarning, match="thousands separator|line 12002 has 'Café'"):
        assert qz.read(path).iloc[-1].tolist() == ["Café", 1000, 2]
