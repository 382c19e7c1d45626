"""Standard output and standard error, either of which may be closed or on a full disk."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO


def _give_up(stream: TextIO) -> None:
    """Python flushes again on exit, and would complain then."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def say(text: str) -> None:
    """Write to standard error. A message that cannot be shown must not stop a fit."""
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _give_up(sys.stderr)


@contextmanager
def writing_results() -> Iterator[None]:
    """Name standard output in an error that comes of writing to it."""
    try:
        yield
    except OSError as error:
        _give_up(sys.stdout)
        reason = f"{error.strerror}. What was written there is incomplete"
        raise OSError(error.errno, reason, "Standard output") from error
