"""SAS and portable files, archives and pipes, and reading no more than is needed."""

import bz2
import ctypes
import gzip
import io
import lzma
import struct
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import quantilezoo as qz

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = {"WAGE": [10.25, 0.0, -3.5], "AGE": [47.0, 49.0, 64.0]}
TABLE = pd.DataFrame(VALUES)
CSV = TABLE.to_csv(index=False)


def write_sas7bdat(table, path):
    """pyreadstat has no function for this, but the ReadStat library inside it does."""
    library = ctypes.CDLL(pyreadstat._readstat_writer.__file__)
    if not hasattr(library, "readstat_begin_writing_sas7bdat"):
        pytest.skip("this build of pyreadstat hides ReadStat's SAS writer")
    pointer, size, double = ctypes.c_void_p, ctypes.c_size_t, 5
    library.readstat_writer_init.restype = library.readstat_add_variable.restype = pointer
    writer = pointer(library.readstat_writer_init())
    with open(path, "wb") as file:
        kind = ctypes.CFUNCTYPE(ctypes.c_ssize_t, pointer, size, pointer)
        sink = kind(lambda data, length, _: file.write(ctypes.string_at(data, length)))
        library.readstat_set_data_writer(writer, sink)
        columns = [
            library.readstat_add_variable(writer, n.encode(), double, size(8)) for n in table
        ]
        library.readstat_begin_writing_sas7bdat(writer, None, ctypes.c_long(len(table)))
        for row in table.to_numpy():
            library.readstat_begin_row(writer)
            for column, value in zip(columns, row, strict=True):
                library.readstat_insert_double_value(
                    writer, pointer(column), ctypes.c_double(value)
                )
            library.readstat_end_row(writer)
        library.readstat_end_writing(writer)
    library.readstat_writer_free(writer)


def archive(folder, **files):
    with zipfile.ZipFile(folder / "data.zip", "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, content in files.items():
            zipped.writestr(name, content)
    return folder / "data.zip"


@pytest.mark.parametrize(
    "write",
    [
        pyreadstat.write_xport,
        lambda table, path: pyreadstat.write_xport(table, path, file_format_version=5),
        pyreadstat.write_por,
        write_sas7bdat,
    ],
    ids=["xpt8", "xpt5", "por", "sas7bdat"],
)
def test_sas_and_portable_files(tmp_path, write):
    write(TABLE, path := tmp_path / "table")
    assert qz.read(path).to_dict("list") == VALUES
    assert qz.read(path, columns={"age"}).to_dict("list") == {"age": VALUES["AGE"]}
    assert qz.read(path, columns=()).shape == (3, 0)


def test_a_transport_file_of_two_data_sets(tmp_path):
    pyreadstat.write_xport(TABLE, path := tmp_path / "two.xpt", file_format_version=5)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(qz.InputError, match="holds 2 data sets"):
        qz.read(path)


def test_an_archive_of_one_table(tmp_path):
    path = archive(tmp_path, **{"../wave 1/a.csv": CSV, "__MACOSX/._a.csv": "x"})
    assert qz.read(path).to_dict("list") == VALUES
    TABLE.to_excel(tmp_path / "a.xlsx", sheet_name="pay", index=False)
    path = archive(tmp_path, **{"a.xlsx": (tmp_path / "a.xlsx").read_bytes(), "README.txt": "Hi"})
    with pytest.warns(qz.DataWarning, match=r"Reading the file 'a\.xlsx'"):
        assert qz.read(path, sheet="pay").to_dict("list") == VALUES


def test_an_archive_of_several(tmp_path):
    path = archive(tmp_path, **{"a.csv": "x\n1\n", "in/b.csv": CSV})
    with pytest.raises(qz.InputError, match=r"'a\.csv', 'in/b\.csv'.*sheet="):
        qz.read(path)
    assert qz.read(path, sheet="b.csv").to_dict("list") == VALUES


def test_archives_that_hold_no_table(tmp_path):
    with pytest.raises(qz.InputError, match=r"no \.xlsx workbook"):
        qz.read(archive(tmp_path, mimetype="ods", **{"content.xml": ""}))
    path = archive(tmp_path, **{"a.csv": CSV})
    path.write_bytes(path.read_bytes()[:40] + b"xx" + path.read_bytes()[42:])
    with pytest.raises(qz.InputError, match="damaged"):
        qz.read(path)


def test_standard_input(tmp_path, monkeypatch):
    pyreadstat.write_dta(TABLE, tmp_path / "a.dta")
    for content in (CSV.encode(), (tmp_path / "a.dta").read_bytes()):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
        assert qz.read("-").to_dict("list") == VALUES
    with pytest.raises(qz.InputError, match="Standard input: the file is empty"):
        qz.read("-")


def test_dates_in_stata(tmp_path):
    table = TABLE.assign(day=[0, 1, np.nan], bad=[0, 1, 1e9], month=[0, 1, 2])
    formats = {"day": "%td", "bad": "%td", "month": "%tm"}
    pyreadstat.write_dta(table, path := tmp_path / "a.dta", variable_format=formats)
    assert qz.read(path, columns={"day"})["day"][2] == pd.Timestamp("1960-01-02")
    with pytest.raises(qz.InputError, match="column 'bad' has a date format"):
        qz.read(path)
    with pytest.warns(qz.DataWarning, match="'month' holds dates.*months from 1960"):
        assert qz.read(path, columns={"month"})["month"].tolist() == [0, 1, 2]


def test_only_the_columns_in_use_leave_a_parquet_file(tmp_path):
    TABLE.assign(nested=[[1], [2], []]).to_parquet(tmp_path / "a.parquet")
    table = qz.read(tmp_path / "a.parquet", columns={"AGE"})
    assert (list(table), table.attrs["unread"]) == (["AGE"], ["WAGE", "nested"])
    assert qz.read(tmp_path / "a.parquet", columns=()).shape == (3, 0)


def test_single_precision_codes(tmp_path):
    pd.DataFrame({"x": np.float32([1.5, 99.9])}).to_stata(tmp_path / "a.dta", write_index=False)
    with pytest.warns(qz.DataWarning, match="in 1 row read as missing"):
        assert qz.read(tmp_path / "a.dta", missing=("99.9",))["x"].count() == 1


def test_the_missing_values_of_stata_in_an_r_file(tmp_path):
    """haven keeps the letter of .a in the bytes of a missing number."""
    rdata.write_rds(
        path := tmp_path / "a.rds", pd.DataFrame({"x": [1.0, 2.0, 3.0]}), compression=None
    )
    numbers = struct.pack(">2i3d", 14, 3, 1, 2, 3)
    missing = bytes.fromhex("7ff00000000007a2 7ff00061000007a2")
    attributes = [struct.pack(">4i", 1026, 1, 262153, 5), b"class"]
    attributes += struct.pack(">4i", 16, 1, 262153, 14), b"haven_labelled", struct.pack(">i", 254)
    content = path.read_bytes().replace(
        numbers, b"".join([struct.pack(">2id", 782, 3, 1), missing, *attributes])
    )
    path.write_bytes(content)
    with pytest.warns(qz.DataWarning, match=r"has \.a in 1 row read as missing"):
        assert qz.read(path)["x"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, bytes])
@pytest.mark.parametrize("name", ["a.csv", "a.gz"])
def test_compression_is_told_from_the_content(tmp_path, compress, name):
    (tmp_path / name).write_bytes(compress(CSV.encode()))
    assert qz.read(tmp_path / name).to_dict("list") == VALUES
