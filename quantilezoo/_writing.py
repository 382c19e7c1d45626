"""Writing a file so that a failure, the end of the process or a mistaken name loses nothing."""

import errno
import hashlib
import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path

from quantilezoo._messages import InputError

#: How a saved fit begins.
NETCDF = b"\x89HDF"
_ACCESS_LIST = "system.posix_acl_access"
_DATA_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".dat", ".xls", ".xlsx", ".dta", ".sav", ".zsav", ".por", ".xpt"),
    *(".sas7bdat", ".parquet", ".feather", ".rds", ".rda", ".rdata", ".gz", ".bz2", ".xz", ".zip"),
}
#: The fingerprints of the files that this process has read as data.
_inputs: set[tuple[int, bytes]] = set()


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(2**20)


def _fingerprint(path: Path) -> tuple[int, bytes]:
    """It goes by the content, which is all that tells where piped data came from."""
    return path.stat().st_size, hashlib.sha256(_start_of(path)).digest()


def protect(path: Path) -> None:
    """Note a file as input, so that no result is written over it."""
    _inputs.add(_fingerprint(path))


def would_destroy(path: Path, by_a_fit: bool) -> str | None:
    """What must not be lost by writing a fit, or else a table or a report, to `path`."""
    if not (path.is_file() and os.access(path, os.R_OK) and (start := _start_of(path))):
        return None
    if _fingerprint(path) in _inputs:
        return "the input file"
    if start.startswith(NETCDF):
        return None if by_a_fit else "a saved fit"
    # Data may also have come through pandas or a filter, and then only the name gives them away.
    our_table = start.startswith(b"\xef\xbb\xbf,") and b"\r\nRows," in start
    suffix = path.resolve().suffix.lower()
    no_rows = suffix == ".csv" and len(start.splitlines()) < 2
    if suffix in _DATA_SUFFIXES and not (our_table or no_rows):
        return "a file of data"
    return None


def _inherit_access_list(descriptor: int, target: Path) -> bool:
    """Give the new file the old one's access list, or none, in place of its folder's default."""
    if not hasattr(os, "getxattr"):  # Only Linux has it.
        return True
    try:
        if _ACCESS_LIST in os.listxattr(target):
            os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(target, _ACCESS_LIST))
        elif _ACCESS_LIST in os.listxattr(descriptor):
            os.removexattr(descriptor, _ACCESS_LIST)
    except OSError as error:
        return error.errno == errno.ENOTSUP  # The file system has no such lists.
    return True


def _inherit_access(descriptor: int, target: Path, old: os.stat_result) -> None:
    """Give the new file the owner, group and permissions of the one that it replaces."""
    if not hasattr(os, "fchown"):  # Windows, where a file takes its folder's permissions
        return
    mode = stat.S_IMODE(old.st_mode)
    with suppress(OSError):
        os.fchown(descriptor, old.st_uid, -1)
    with suppress(OSError):
        os.fchown(descriptor, -1, old.st_gid)
    if os.fstat(descriptor).st_gid != old.st_gid or not _inherit_access_list(descriptor, target):
        # What the old group, or the users on the list, were allowed must not pass to others.
        mode &= ~stat.S_IRWXG
    with suppress(OSError):  # Some file systems have no permissions.
        os.fchmod(descriptor, mode)


def _replace(target: Path, content: bytes) -> None:
    old = target.stat() if target.exists() else None
    if old is not None:
        # Renaming would get round a read-only file's protection, so ask for it first.
        target.open("ab").close()
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    mode = 0o666 if old is None else 0o600
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            if old is not None:
                _inherit_access(file.fileno(), target, old)
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        with suppress(OSError):  # The reason for the failure matters more than this one.
            partial.unlink()


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside `path` and then rename, so that a reader sees the old file or the whole new one.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing to it.
    """
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: there is no folder {target.parent}.")
    if os.path.lexists(target) and not target.is_file():
        kind = IsADirectoryError if target.is_dir() else OSError
        raise kind(f"Cannot save to {path}: it is not a regular file.")
    if lost := would_destroy(target, content.startswith(NETCDF)):
        raise InputError(
            f"Cannot save to {path}: that would overwrite {lost}. Choose another name, or delete "
            "the file first."
        )
    try:
        _replace(target, content)
    except OSError as error:
        left = (
            "The file that was there is unchanged"
            if os.path.exists(target)
            else "Nothing was written"
        )
        reason = f"{error.strerror or error} while saving {len(content):,} bytes. {left}"
        raise OSError(error.errno, reason, os.fspath(path)) from error
