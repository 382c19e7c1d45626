"""Writing a file so that a failure, the end of the process or a mistaken name loses nothing."""

import hashlib
import os
import shutil
import stat
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from quantilezoo._messages import InputError

#: How a saved fit begins.
NETCDF = b"\x89HDF"
BINARY_SUFFIXES = {
    *(".xlsx", ".dta", ".sav", ".por", ".sas7bdat", ".xpt", ".parquet", ".rds", ".rda", ".rdata")
}
DATA_SUFFIXES = {*BINARY_SUFFIXES, ".csv", ".tsv", ".tab", ".xls", ".zsav"}
_SPARED_SUFFIXES = {*DATA_SUFFIXES, ".dat", ".feather", ".gz", ".bz2", ".xz", ".zst", ".zip"}
#: The fingerprints of the files that this process has read as data.
_inputs: set[tuple[int, bytes]] = set()


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(2**20)


def _fingerprint(path: Path) -> tuple[int, bytes]:
    """It goes by the content, which is all that tells where piped data came from."""
    return path.stat().st_size, hashlib.sha256(start_of(path)).digest()


def protect(path: Path) -> None:
    """Note a file as input, so that no result is written over it."""
    _inputs.add(_fingerprint(path))


def _would_destroy(path: Path, by_a_fit: bool) -> str | None:
    """What must not be lost by writing a fit, or else a table or a report, to `path`."""
    if not (os.access(path, os.R_OK) and (start := start_of(path))):
        return None
    if _fingerprint(path) in _inputs:
        return "the input file"
    if start.startswith(NETCDF):
        return None if by_a_fit else "a saved fit"
    # Data may also have come through pandas or a filter, and then only the name gives them away.
    our_table = start.startswith(b"\xef\xbb\xbf,") and b"\r\nRows," in start
    suffix = path.suffix.lower()
    no_rows = suffix == ".csv" and len(start.splitlines()) < 2
    return "a file of data" if suffix in _SPARED_SUFFIXES and not (our_table or no_rows) else None


def destination(path: str | os.PathLike[str], is_fit: bool, refusal: str) -> Path:
    """The file that `path` leads to, if it may be written. An error starts with `refusal`."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{refusal}: there is no folder {target.parent}.")
    if os.path.lexists(target) and not target.is_file():
        kind = IsADirectoryError if target.is_dir() else OSError
        raise kind(f"{refusal}: it is not a regular file.")
    if lost := _would_destroy(target, is_fit):
        mend = "Choose another name, or delete the file first."
        raise InputError(f"{refusal}: that would overwrite {lost}. {mend}")
    # Renaming would get round the protection of a read-only file.
    if not all(os.access(each, os.W_OK) for each in (target, target.parent) if each.exists()):
        raise PermissionError(f"{refusal}: the file or its folder is read-only.")
    return target


def _copy_access(old: Path, new: Path) -> None:
    """Let nobody read the new file who could not read the old, as far as the system allows."""
    before = old.stat()
    with suppress(OSError, AttributeError):  # The folder's default access list must not apply.
        os.removexattr(new, "system.posix_acl_access")
    with suppress(OSError, AttributeError):
        os.chown(new, -1, before.st_gid)
        os.chown(new, before.st_uid, -1)
    with suppress(OSError):
        shutil.copystat(old, new)
    if new.stat().st_gid != before.st_gid:
        new.chmod(stat.S_IMODE(before.st_mode) & ~stat.S_IRWXG)


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside `path` and then rename, so that a reader sees the old file or the whole new one.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing to it.
    """
    target = destination(path, content.startswith(NETCDF), f"Cannot save to {path}")
    try:
        # Only we can look into a temporary folder, so the content is private until it is renamed.
        with TemporaryDirectory(".partial", ".", target.parent) as folder:
            with (new := Path(folder, "new")).open("wb") as file:
                if target.exists():
                    _copy_access(target, new)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            new.replace(target)
    except OSError as error:
        left = "The file that was there is unchanged" if target.exists() else "Nothing was written"
        reason = f"{error.strerror or error} while saving {len(content):,} bytes. {left}"
        raise OSError(error.errno, reason, os.fspath(path)) from error
