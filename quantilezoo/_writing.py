"""Writing a file so that a failure, or the end of the process, loses nothing."""

import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path


def _inherit_access(descriptor: int, old: os.stat_result) -> None:
    """Give the new file the owner, group and permissions of the one that it replaces."""
    if not hasattr(os, "fchown"):  # Windows, where a file takes its folder's permissions
        return
    mode = stat.S_IMODE(old.st_mode)
    with suppress(OSError):
        os.fchown(descriptor, old.st_uid, -1)
    try:
        os.fchown(descriptor, -1, old.st_gid)
    except OSError:
        # What the old group was allowed must not pass to another group.
        mode &= ~stat.S_IRWXG
    with suppress(OSError):  # Some file systems have no permissions.
        os.fchmod(descriptor, mode)


def _replace(target: Path, content: bytes | memoryview) -> None:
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
                _inherit_access(file.fileno(), old)
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_whole(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    """Write beside `path` and then rename, so that a reader sees the old file or the whole new one.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing to it.
    """
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: there is no folder {target.parent}.")
    if target.exists() and not target.is_file():
        kind = IsADirectoryError if target.is_dir() else OSError
        raise kind(f"Cannot save to {path}: it is not a regular file.")
    try:
        _replace(target, content)
    except OSError as error:
        left = "The file that was there is unchanged" if target.exists() else "Nothing was written"
        reason = f"{error.strerror} while saving {len(content):,} bytes. {left}"
        raise OSError(error.errno, reason, os.fspath(path)) from error
