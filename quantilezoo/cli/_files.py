"""Where data come from, and where results may be written."""

import tempfile
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

import quantilezoo as qz
from quantilezoo.cli._reading import FileOptions, Notes, Purpose, read_table

_DATASET = "dataset:"
_NOT_A_FILE = "The flags for reading a file apply only when DATA is a file."


def read_data(
    args: Namespace, columns: Collection[str] | None, purpose: Purpose
) -> tuple[pd.DataFrame, dict[str, Notes]]:
    """The table, and how each of the columns in use was read."""
    options, source = FileOptions.from_args(args), args.data
    if source.startswith(_DATASET):
        if options.describes_layout:
            raise ValueError(_NOT_A_FILE)
        source = qz.datasets.load(source.removeprefix(_DATASET))
    table = read_table(source, options, columns, purpose)
    unread, notes = table.attrs.pop("unread"), table.attrs.pop("notes")
    # A model suggests near names for one that it cannot find, so it must see them all. The
    # columns that were not read are there by name, as empty ones that take no memory.
    nothing = pd.arrays.SparseArray(np.full(len(table), np.nan))
    return pd.DataFrame(dict(table.items()) | dict.fromkeys(unread, nothing), table.index), notes


def refuse_file_options(args: Namespace) -> None:
    if FileOptions.from_args(args) != FileOptions():
        raise ValueError(_NOT_A_FILE)


def _same(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def _fault(path: Path, taken: dict[str, Path]) -> str | None:
    for role, other in taken.items():
        if _same(path, other):
            return f"that would overwrite {role}"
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
        if fault := _fault(Path(name), taken):
            raise ValueError(f"--{flag} {name!r}: {fault}.")
        taken[f"the file of --{flag}"] = Path(name)
