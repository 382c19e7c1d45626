"""Get at a file that may be piped, compressed or archived, and tell its format by its content."""

import re
import shutil
import sys
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from xopen import xopen

from quantilezoo._messages import Argument, InputError
from quantilezoo._writing import BINARY_SUFFIXES, DATA_SUFFIXES, protect, start_of
from quantilezoo.files._binary import read_parquet, read_statistical, read_xls, read_xlsx
from quantilezoo.files._delimited import read_delimited
from quantilezoo.files._r_data import read_r
from quantilezoo.files._request import FileTable, Request, notify, only_one, refusal

_ZIP, _SHEET = rb"PK\x03\x04", "sheet header_row skip_lines"
#: By a file's first bytes, its reader and the options of layout that this has a use for.
_FORMATS: dict[bytes, tuple[Callable[[Path, Request], FileTable], str]] = {
    _ZIP: (read_xlsx, _SHEET),
    rb"\xd0\xcf\x11\xe0": (read_xls, f"encoding {_SHEET}"),
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": (partial(read_statistical, "dta"), "encoding"),
    rb"\$FL[23]": (partial(read_statistical, "sav"), "encoding"),
    rb"(?s).{456,480}SPSSPORT": (partial(read_statistical, "por"), ""),
    rb"\x00{12}\xc2\xea\x81\x60": (partial(read_statistical, "sas7bdat"), "encoding"),
    rb"HEADER RECORD\*{7}LIB": (partial(read_statistical, "xport"), "encoding"),
    rb"PAR1[\x00-\x08\x0e-\x1f]": (read_parquet, ""),
    rb"RD[AX][23]\n|X\n\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}": (read_r, "encoding sheet"),
    rb"": (read_delimited, "encoding delimiter header_row skip_lines"),
}


def report_idle(request: Request, used: str = "") -> None:
    for option in ("delimiter", "encoding", "header_row", "sheet", "skip_lines"):
        if getattr(request, option) and option not in used:
            notify(Argument(option, ""), " has no effect on this kind of file.")


def read_file(name: str, request: Request) -> FileTable:
    # The readers pass over a file more than once, so they need a plain one on disk.
    with ExitStack() as cleanup:

        def copy(source: IO[bytes], name: str) -> Path:
            path = Path(cleanup.enter_context(TemporaryDirectory()), name)
            with path.open("wb") as target:
                shutil.copyfileobj(source, target)
            return path

        path = Path(name).expanduser()
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise refusal("nothing is piped in. Name a file, or pipe one to the command.")
            path = copy(sys.stdin.buffer, "input")
        elif path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Name a data file in it.")
        elif not path.exists():
            raise FileNotFoundError(f"There is no file {path}.")
        elif not path.is_file():
            path = copy(cleanup.enter_context(path.open("rb")), path.name)
        protect(path)
        if not (start := start_of(path := _unpacked(path, request, copy))):
            raise refusal("the file is empty.")
        reader, used = next(each for first, each in _FORMATS.items() if re.match(first, start))
        if reader is read_delimited and path.suffix.lower() in BINARY_SUFFIXES:
            problem = f"its contents are not those of a {path.suffix} file."
            raise refusal(problem, " It is damaged, or if it is text, rename it to end in .csv.")
        report_idle(request, used)
        if not (table := reader(path, request)).rows:
            raise refusal("the table has no data.")
        return table


def _unpacked(
    path: Path, request: Request, copy: Callable[[IO[bytes], str], Path], archived: bool = False
) -> Path:
    try:
        # Given a file that has no name, xopen goes by the content.
        with path.open("rb") as own, open(own.fileno(), "rb", closefd=False) as file:
            if (source := xopen(file, "rb", threads=0)) is not file:
                path = copy(source, path.name)
        if archived or not (re.match(_ZIP, start_of(path)) and zipfile.is_zipfile(path)):
            return path
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return path
            with archive.open(member := _member(archive.namelist(), request)) as packed:
                path = copy(packed, PurePosixPath(member.replace("\\", "/")).name)
    except Exception as error:  # Each kind of compression has its own errors.
        if isinstance(error, InputError | MemoryError | Warning) or getattr(error, "errno", None):
            raise
        raise refusal(f"the compressed data are damaged, or need a password ({error}).") from error
    return _unpacked(path, request, copy, archived=True)


def _member(names: list[str], request: Request) -> str:
    """The table in a ZIP archive. A text file beside one may be its codebook."""
    if {"[Content_Types].xml", "mimetype", "Index/Document.iwa"} & set(names):
        raise refusal("this is a document but no .xlsx workbook. Save it as .xlsx or CSV.")
    if not (files := [k for k in names if not re.search(r"/$|(^|[/\\])(\.[^/\\]*$|__MACOSX/)", k)]):
        raise refusal("the archive holds no file.")
    if named := [name for name in files if request.sheet in (name, PurePosixPath(name).name)]:
        request.sheet = None
        return only_one(named, (), "file")
    tables, texts = (
        [name for name in files if Path(name).suffix.lower() in suffixes]
        for suffixes in (DATA_SUFFIXES, (".txt", ".dat", ".data", ""))
    )
    return only_one(tables or texts or files, files, "file")
