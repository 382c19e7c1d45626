"""Numba's cache of compiled code, as a convenience whose failure stops nothing.

Numba's own `cache=True` raises on import if no folder can be written, and in the middle of a fit
if the disk is full. It also watches only a kernel's own file, though the compiled code holds the
kernels that it calls and the constants that it reads.
"""

import hashlib
import multiprocessing
import pickle
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

from quantilezoo._warnings import warn

_told = False


@cache
def _digest(package: str) -> str:
    """By content, since an installer may give every release's files the same time.

    It is taken on import, so a process that outlives an upgrade cannot file old code as new.
    """
    digest = hashlib.sha256()
    for source in sorted(files(package).iterdir(), key=lambda each: each.name):
        if source.name.endswith((".py", ".pyc")) and source.is_file():
            digest.update(source.name.encode() + source.read_bytes())
    return digest.hexdigest()


def _tell_once(reason: str) -> None:
    global _told
    # A spawned worker has its name before it has imported anything, and a parent only later.
    if not _told and multiprocessing.current_process().name == "MainProcess":
        _told = True
        warn(
            f"quantilezoo cannot keep its compiled code: {reason}. Fits are the same, but every "
            "new process spends some seconds compiling again. Set the environment variable "
            "NUMBA_CACHE_DIR to a folder that can be written and has room.",
            RuntimeWarning,
        )


class _ForgivingCache(FunctionCache):
    def __init__(self, function: object) -> None:
        super().__init__(function)
        # Numba discards an index with another stamp and reuses its files, so none pile up.
        folders = __package__, function.__module__.rpartition(".")[0] or __package__
        self._cache_file._source_stamp = self._cache_file._source_stamp, *map(_digest, folders)

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self.cache_path, f"{self._impl.filename_base}.nbi").unlink()

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._forget()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            # Numba writes the index first. If that were left, it could point to the code of an
            # earlier release, which has the same file name.
            self._forget()
            _tell_once(f"writing to {self.cache_path} failed ({error})")


def cache_if_possible(compiled: Any, function: object) -> None:
    try:
        compiled._cache = _ForgivingCache(function)
    except RuntimeError:
        _tell_once("neither its own folder nor your cache folder can be written")
