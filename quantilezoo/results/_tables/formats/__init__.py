"""A table as the bytes of a file. Each format makes sure that a user's text stays text."""

from collections.abc import Callable
from importlib import import_module
from os import PathLike
from pathlib import Path

from quantilezoo._labels import TABLE_SUFFIXES
from quantilezoo._messages import Argument, InputError
from quantilezoo.results._tables.layout import Table


def writer_of(path: str | PathLike[str]) -> Callable[[Table], bytes]:
    """Imported on demand, since maketables takes a second."""
    if (suffix := Path(path).suffix.lower()) not in TABLE_SUFFIXES:
        fault = f" must end in one of {', '.join(TABLE_SUFFIXES)}, but it is {str(path)!r}."
        raise InputError(Argument("path"), fault)
    return import_module(f"{__name__}{suffix}").content
