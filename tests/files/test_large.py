"""The shortcut for large CSV files gives what the line-by-line reader gives."""

import warnings

import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from quantilezoo.files._formats import delimited, plain_csv

START = "label,n,x,flag\n" + "".join(f'"a, {i % 3}",{i},{i / 7},TRUE\n' for i in range(250))


def outcome(path):
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        try:
            table = qz.read(path)
        except ValueError as error:
            return str(error)
    return table.to_csv(), table.dtypes.to_dict(), [str(notice.message) for notice in notices]


@pytest.mark.parametrize(
    "line",
    [
        "None,1,2,false",
        "NA,NA,.,",
        " b , 1 , 2 , TRUE ",
        "",
        ",,,",
        "b,1,2",
        "b,1,2,TRUE,",
        "b,1,2\nb,1,2,TRUE,",
        "b,many,2,TRUE",
        "b,True,2,TRUE",
        "b,1,None,TRUE",
        "b,1,2,maybe",
        'b,"1,234",2,TRUE',
        "b,1_0,2,TRUE",
        "b,9007199254740993,-inf,TRUE",
        '"two\nlines",1,2,TRUE',
        '"open,1,2,TRUE',
        "b\0c,1,2,TRUE",
        "Total,31125,1,",
    ],
)
@pytest.mark.parametrize("after", ["", "\nc,1,2,TRUE\n"])
def test_shortcut_changes_nothing(tmp_path, monkeypatch, line, after):
    path = tmp_path / "table.csv"
    path.write_text(START + line + after)
    expected = outcome(path)
    monkeypatch.setattr(plain_csv, "SMALLEST_BYTES", 0)
    assert outcome(path) == expected


def test_large_clean_file_takes_the_shortcut_and_keeps_every_digit(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    size = 40_000
    table = pd.DataFrame(
        {
            "x": rng.normal(size=size) * 10.0 ** rng.integers(-300, 14, size),
            "n": rng.choice([1.0, np.nan], size),
            "label": rng.choice(["None", "a, b"], size),
        },
        index=pd.RangeIndex(1, size + 1, name="row"),
    )
    table.to_csv(tmp_path / "large.csv", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    monkeypatch.delattr(delimited, "Grid")
    pd.testing.assert_frame_equal(qz.read(tmp_path / "large.csv"), table, check_exact=True)
