"""Standard output and standard error, either of which may be closed or on a full disk."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stderr, suppress
from typing import TextIO, cast


def _give_up(stream: TextIO) -> None:
    """Point a failed stream at the null device, or Python's flush on exit would fail again."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _Forgiving:
    """A stream whose failures are passed over."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            _give_up(self._stream)
        return len(text)


def forgiving_messages() -> AbstractContextManager[object]:
    """A warning or a progress bar that cannot be shown must not stop a fit."""
    return redirect_stderr(cast(TextIO, _Forgiving(sys.stderr)) if sys.stderr else io.StringIO())


def say(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def writing_results() -> Iterator[None]:
    """Name standard output in an error that comes of writing to it."""
    try:
        yield
    except OSError as error:
        _give_up(sys.stdout)
        reason = f"{error.strerror}. What was written there is incomplete"
        raise OSError(error.errno, reason, "Standard output") from error
