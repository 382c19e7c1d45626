"""Where data come from, and where results may be written."""

import os
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterable
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

import quantilezoo as qz
from quantilezoo._labels import Uses
from quantilezoo._messages import Argument, Message
from quantilezoo._warnings import warn
from quantilezoo._writing import would_destroy
from quantilezoo.cli._arguments.flags import LAYOUT, VALUES

_DATASET = "dataset:"


def refuse_flags(args: Namespace, names: Iterable[str]) -> None:
    if any(getattr(args, name) is not None for name in names):
        raise ValueError("The flags for reading a file apply only when DATA is a file.")


def read_data(
    args: Namespace, columns: Uses | None = None, like: pd.DataFrame | None = None
) -> pd.DataFrame:
    if (source := args.data).startswith(_DATASET):
        refuse_flags(args, LAYOUT)
        source = qz.datasets.load(source.removeprefix(_DATASET))
    options = {name: getattr(args, name) for name in LAYOUT | VALUES}
    table = qz.read(source, columns=columns, like=like, **options)
    # A model suggests near names for one that it cannot find, so it must see them all. The
    # columns that were not read are there by name, as empty ones that take no memory.
    nothing = pd.arrays.SparseArray(np.full(len(table), np.nan))
    unread = dict.fromkeys(table.attrs.pop("unread"), nothing)
    data = pd.DataFrame(dict(table.items()) | unread, table.index)
    data.attrs = table.attrs
    return data


def looked_up(argument: str, data: pd.DataFrame, column: str, texts: list[str]) -> list[object]:
    """The values that a flag names. A doubt about them is said under the flag's name."""
    with warnings.catch_warnings(record=True) as doubts:
        values = qz.files.lookup(data, column, texts)
    for doubt in doubts:
        warn(Message(Argument(argument), " ", doubt.message), doubt.category)
    return values


def _same(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def _fault(path: Path, taken: dict[str, Path], is_fit: bool) -> str | None:
    for role, other in taken.items():
        if _same(path, other):
            return f"that would overwrite {role}"
    if lost := would_destroy(path, is_fit):
        return f"that would overwrite {lost}. Choose another name, or delete the file first"
    if path.exists() and not path.is_file():
        return f"that is {'a folder' if path.is_dir() else 'not a regular file'}"
    if not path.parent.is_dir():
        return f"there is no folder {path.parent}"
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
        if path.exists():
            path.open("ab").close()
    except OSError as error:
        return f"it cannot be written ({error.strerror})"
    return None


def check_outputs(source: str, **outputs: str | None) -> None:
    """Refuse a path, given under its flag's name, before any time is spent on sampling."""
    taken = {"the input file": Path(source)}
    for flag, name in outputs.items():
        if name is None:
            continue
        if fault := _fault(Path(name), taken, flag == "save"):
            raise ValueError(f"--{flag} {name!r}: {fault}.")
        taken[f"the file of --{flag}"] = Path(name)


def beside(name: str) -> str:
    """A free name for an unfinished fit's file, which is as private as the one that it spares."""
    path, marks = Path(name), (f"unfinished-{k}".removesuffix("-1") for k in count(1))
    names = (path.with_stem(f"{path.stem}.{mark}") for mark in marks)
    free = next(each for each in names if not os.path.lexists(each))
    free.touch(path.stat().st_mode & 0o666, exist_ok=False)
    return str(free)
