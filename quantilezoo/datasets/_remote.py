"""Find, check and read the R data files that do not ship with the package."""

import errno
import hashlib
import io
import os
from pathlib import Path

import pandas as pd
import pooch

from quantilezoo._messages import Message, Phrase
from quantilezoo._warnings import warn
from quantilezoo.datasets._catalogue import RemoteFile

FOLDER_VARIABLE = "QUANTILEZOO_DATA"
_TIMEOUT_SECONDS = 10
#: A disk that is full or read-only, or a file where the cache's folder should be.
_NO_STORAGE = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.ENOTDIR, errno.EEXIST}


def read_remote(file: RemoteFile, folder: str | os.PathLike[str] | None) -> pd.DataFrame:
    """Read `file` from the user's folder if there is one, else from the cache or the network."""
    try:
        import rdata
    except ImportError as error:
        raise ImportError(
            f'Reading {file.name} needs the package rdata: pip install ".[files]" in the '
            "quantilezoo checkout, or pip install rdata."
        ) from error

    folder = folder or os.environ.get(FOLDER_VARIABLE)
    content = _find(file, Path(folder).expanduser()).read_bytes() if folder else _fetch(file)
    (table,) = rdata.read_rda(io.BytesIO(content), default_encoding="utf-8").values()
    # A dot is not allowed in a formula's names, and R's integers arrive as nullable Int32.
    table = table.astype("float64").astype(dict.fromkeys(table.select_dtypes("integer"), "int64"))
    table.columns = [str(name).replace(".", "") for name in table]
    return table.reset_index(drop=True)


def _find(file: RemoteFile, folder: Path) -> Path:
    path = folder / file.name
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no {file.name} in {folder}. Download {file.url} into that folder."
        )
    found = pooch.file_hash(str(path))
    if found != file.sha256:
        raise OSError(
            f"{path} is damaged or another version: its SHA-256 is {found}, not {file.sha256}. "
            f"Replace it with {file.url}."
        )
    return path


def _retrieve(file: RemoteFile, cache: Path) -> bytes:
    download = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        path = pooch.retrieve(
            file.url, f"sha256:{file.sha256}", file.name, cache, downloader=download
        )
        return Path(path).read_bytes()
    except OSError as error:
        # Pooch raises a PermissionError of its own, which has no number.
        if error.errno not in _NO_STORAGE and not isinstance(error, PermissionError):
            raise
        cause = error
    content = io.BytesIO()
    download(file.url, content, None)
    if hashlib.sha256(content.getvalue()).hexdigest() != file.sha256:
        raise ValueError("wrong checksum")
    problem = f"{file.name} could not be kept in {cache}, so each use downloads it again. "
    mend = f"Make room there, or put the file in a folder that you name in {FOLDER_VARIABLE}. "
    warn(Message(problem, mend, "Cause: ", cause), RuntimeWarning)
    return content.getvalue()


def _fetch(file: RemoteFile) -> bytes:
    cache = pooch.os_cache("quantilezoo")
    try:
        return _retrieve(file, cache)
    except (OSError, ValueError) as error:
        # Pooch reports a wrong checksum as a ValueError.
        cause = error if isinstance(error, OSError) else "what arrived has the wrong SHA-256"
        mend = f"Download {file.url} and put it in {cache}, or in a folder that you "
        ways = Phrase("pass as folder= or ", ""), f"name in {FOLDER_VARIABLE}. Cause: "
        raise OSError(Message(f"Could not fetch {file.name}. ", mend, *ways, cause)) from error
