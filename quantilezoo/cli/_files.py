"""Where data come from, and where results may be written."""

import re
import tempfile
from argparse import Namespace
from collections.abc import Collection
from pathlib import Path

import pandas as pd

import quantilezoo as qz
from quantilezoo.cli._reading import FileOptions, read_table

_DATASET = "dataset:"
_NAME = re.compile(r"""`([^`]*)`|'([^']*)'|"([^"]*)"|([^][\s`'"~+*/:^(){},=<>|&!%-]+)""")


def names_in(*expressions: str) -> set[str] | None:
    """Every word that may be a column. None if a dot stands for all of them."""
    names = {"".join(parts) for text in expressions for parts in _NAME.findall(text)}
    return None if "." in names else names | set(expressions)


def read_data(args: Namespace, columns: Collection[str] | None) -> pd.DataFrame | None:
    options = FileOptions.from_args(args)
    if args.data is not None and not args.data.startswith(_DATASET):
        return read_table(args.data, options, columns)
    if options != FileOptions():
        raise ValueError("The flags for reading a file apply only when DATA is a file.")
    if args.data is None:
        return None
    data = qz.datasets.load(args.data.removeprefix(_DATASET))
    return data.set_axis(pd.RangeIndex(1, len(data) + 1, name="row"))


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
