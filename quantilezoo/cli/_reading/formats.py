"""Tell a file's format from its first bytes, and hand it to its reader."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from quantilezoo.cli._reading.delimited import read_delimited
from quantilezoo.cli._reading.excel import read_xls, read_xlsx
from quantilezoo.cli._reading.parquet import read_parquet
from quantilezoo.cli._reading.r_data import read_r
from quantilezoo.cli._reading.request import Request, notify
from quantilezoo.cli._reading.stata_spss import read_spss, read_stata

_Reader = Callable[[Path, Request], pd.DataFrame]

_READERS: dict[bytes, _Reader] = {
    rb"PK\x03\x04": read_xlsx,
    rb"\xd0\xcf\x11\xe0": read_xls,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": read_stata,
    rb"\$FL[23]": read_spss,
    rb"PAR1[\x00-\x08\x0e-\x1f]": read_parquet,
    rb"RD[AX][23]\n|X\n\x00\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}": read_r,
}
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_BINARY_SUFFIXES = {".xlsx", ".dta", ".sav", ".parquet", ".rds", ".rda", ".rdata"}

# The options that only some formats have a use for.
_USED_BY: dict[str, set[_Reader]] = {
    "delimiter": {read_delimited},
    "encoding": {read_delimited, read_xls, read_stata, read_spss, read_r},
    "header_row": {read_delimited, read_xlsx, read_xls},
    "sheet": {read_xlsx, read_xls, read_r},
    "skip_lines": {read_delimited, read_xlsx, read_xls},
}


def read_file(name: str | os.PathLike[str], request: Request) -> pd.DataFrame:
    """Read a file of any known format, which may be compressed or a pipe."""
    path = Path(name).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a data file in it.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    with tempfile.TemporaryDirectory() as scratch:
        if not path.is_file():  # The readers pass over a file more than once.
            path = _copy(path, open, Path(scratch, "piped"))
        if decompressor := _match(path, _DECOMPRESSORS):
            try:
                path = _copy(path, decompressor, Path(scratch, "unpacked"))
            except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zlib.error) as error:
                raise ValueError(f"the compressed data are damaged ({error}).") from error
        reader = _choose_reader(path)
        _report_idle_options(reader, request)
        frame = reader(path, request)
    if frame.empty:
        raise ValueError("the table has no data.")
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    return frame


def _copy(path: Path, opener: Callable[..., Any], folder: Path) -> Path:
    folder.mkdir()
    with opener(path, "rb") as source, (folder / path.name).open("wb") as target:
        shutil.copyfileobj(source, target)
    return folder / path.name


def _match(path: Path, by_signature: dict[bytes, Callable[..., Any]]) -> Callable[..., Any] | None:
    with path.open("rb") as file:
        start = file.read(32)
    return next((item for pattern, item in by_signature.items() if re.match(pattern, start)), None)


def _choose_reader(path: Path) -> _Reader:
    if not path.stat().st_size:
        raise ValueError("the file is empty.")
    reader = _match(path, _READERS)
    if reader is read_xlsx and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise ValueError(
                    "this is a ZIP archive but no .xlsx workbook. Unpack it, or if it is a "
                    "spreadsheet, save it as .xlsx or CSV."
                )
    if reader is None and path.suffix.lower() in _BINARY_SUFFIXES:
        raise ValueError(
            f"its contents are not those of a {path.suffix} file. It is damaged, or if it is "
            "text, rename it to end in .csv."
        )
    return reader or read_delimited


def _report_idle_options(reader: _Reader, request: Request) -> None:
    for option, readers in _USED_BY.items():
        if getattr(request.options, option) and reader not in readers:
            notify(f"--{option.replace('_', '-')} has no effect on this kind of file.")
