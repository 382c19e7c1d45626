"""Get at a file that is compressed, archived or piped. The readers need one on disk."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from quantilezoo._writing import protect
from quantilezoo.files._request import Request, only_one
from quantilezoo.files._wording import refusal

_Source = IO[bytes] | BufferedIOBase
_DECOMPRESSORS: dict[bytes, Callable[[Path], _Source]] = {
    rb"\x1f\x8b": gzip.GzipFile,
    rb"BZh\d1AY": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
_DAMAGE = (EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
BINARY_SUFFIXES = {
    *(".xlsx", ".dta", ".sav", ".por", ".sas7bdat", ".xpt", ".parquet", ".rds", ".rda", ".rdata")
}
_TABLE_SUFFIXES = {*BINARY_SUFFIXES, ".csv", ".tsv", ".tab", ".xls", ".zsav"}
#: A file of these kinds may be a table, or the codebook that comes with one.
_TEXT_SUFFIXES = {".txt", ".dat", ".data", ""}


def on_disk(name: str, request: Request, cleanup: ExitStack) -> Path:
    """The table's own file. Whatever had to be copied is removed when `cleanup` closes."""
    path = Path(name).expanduser()
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise refusal("nothing is piped in. Name a file, or pipe one to the command.")
        path = _copy(sys.stdin.buffer, "input", cleanup)
    elif path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a data file in it.")
    elif not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    elif not path.is_file():  # The readers pass over a file more than once.
        path = _copy(cleanup.enter_context(path.open("rb")), path.name, cleanup)
    protect(path)
    try:
        path = _decompressed(path, cleanup)
        if first_bytes(path).startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
            path = _decompressed(_from_archive(path, request, cleanup), cleanup)
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise
        raise refusal(f"the compressed data are damaged ({error}).") from error
    return path


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    with path.open("rb") as file:
        return file.read(512)


def _copy(source: _Source, name: str, cleanup: ExitStack) -> Path:
    try:
        path = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), name)
        with path.open("wb") as target:
            shutil.copyfileobj(source, target)
    except OSError as error:
        if error.errno is None:  # gzip and bz2 report damaged data without an errno.
            raise
        raise OSError(
            error.errno,
            f"{error.strerror} while copying the data to this temporary folder. Make room there, "
            "or set TMPDIR to another folder",
            tempfile.tempdir or "TMPDIR",
        ) from error
    return path


def _decompressed(path: Path, cleanup: ExitStack) -> Path:
    start = first_bytes(path)
    for signature, decompressor in _DECOMPRESSORS.items():
        if re.match(signature, start):
            with decompressor(path) as source:
                return _copy(source, path.name, cleanup)
    return path


def _from_archive(path: Path, request: Request, cleanup: ExitStack) -> Path:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return path
        if {"[Content_Types].xml", "mimetype", "Index/Document.iwa"} & set(names):
            raise refusal("this is a document but no .xlsx workbook. Save it as .xlsx or CSV.")
        member = _choose_member(names, request)
        try:
            source = archive.open(member)
        except RuntimeError as error:  # A password, or a method of compression that Python lacks.
            raise refusal(f"{member!r} cannot be unpacked ({error}). Unpack it first.") from error
        with source:
            return _copy(source, PurePosixPath(member.replace("\\", "/")).name, cleanup)


def _choose_member(names: list[str], request: Request) -> str:
    files = [
        name
        for name in names
        if not name.endswith("/") and not re.search(r"(^|[/\\])(\.[^/\\]*$|__MACOSX/)", name)
    ]
    asked = request.options.sheet
    if chosen := [name for name in files if asked in (name, PurePosixPath(name).name)]:
        request.options.sheet = None
    for suffixes in (_TABLE_SUFFIXES, _TEXT_SUFFIXES):
        chosen = chosen or [name for name in files if Path(name).suffix.lower() in suffixes]
    if not files:
        raise refusal("the archive holds no file.")
    return only_one(chosen or files, files if request.options.sheet == asked else (), "file")
