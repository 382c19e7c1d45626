"""Find, check and read the R data files that do not ship with the package."""

import os
from pathlib import Path

import pandas as pd
import pooch

from quantilezoo.datasets._catalogue import RemoteFile

FOLDER_VARIABLE = "QUANTILEZOO_DATA"
_TIMEOUT_SECONDS = 10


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
    path = _find(file, Path(folder).expanduser()) if folder else _fetch(file)
    (table,) = rdata.read_rda(path, default_encoding="utf-8").values()
    # A dot is not allowed in a formula's names, and R's integers arrive as nullable Int32.
    return pd.DataFrame(
        {
            str(name).replace(".", ""): column.to_numpy(
                "int64" if column.dtype.kind == "i" else "float64"
            )
            for name, column in table.items()
        }
    )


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


def _fetch(file: RemoteFile) -> Path:
    cache = pooch.os_cache("quantilezoo")
    try:
        return Path(
            pooch.retrieve(
                file.url,
                known_hash=f"sha256:{file.sha256}",
                fname=file.name,
                path=cache,
                downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS),
            )
        )
    except (OSError, ValueError) as error:
        # Pooch reports a wrong checksum as a ValueError.
        cause = str(error) if isinstance(error, OSError) else "what arrived has the wrong SHA-256"
        raise OSError(
            f"Could not fetch {file.name}. Download {file.url} and put it in {cache}, or in a "
            f"folder that you pass as folder= or name in {FOLDER_VARIABLE}. Cause: {cause}"
        ) from error
