"""Numba's cache of compiled code, as a convenience whose failure stops nothing.

Numba's own `cache=True` raises on import if no folder can be written, and in the middle of a fit
if the disk is full.
"""

import multiprocessing
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

from quantilezoo._warnings import warn

_told = False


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
