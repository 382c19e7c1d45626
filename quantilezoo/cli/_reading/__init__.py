"""Read a table as people save it. Importing this package imports neither pandas nor NumPy."""

from __future__ import annotations

import os
from collections.abc import Collection
from typing import TYPE_CHECKING

from quantilezoo.cli._reading.options import FileOptions, add_file_options

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["FileOptions", "add_file_options", "read_table"]

_DETECT_EVERYTHING = FileOptions()


def read_table(
    path: str | os.PathLike[str],
    options: FileOptions = _DETECT_EVERYTHING,
    columns: Collection[str] | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, Excel, Stata, SPSS, Parquet or R data file.

    Whatever is left out, assumed or recoded is reported with `warnings.warn`.

    Parameters
    ----------
    path : path
        The file. Its format is told from its contents.
    options : FileOptions, optional
        What the user has said about the file. The rest is detected.
    columns : collection of str, optional
        The names that may be used later, whether or not the file has them; by default, all.
        Other columns raise no error and no warning: one that cannot be read stays text.

    Returns
    -------
    pandas.DataFrame
        Every column, in the file's order. The index, ``row``, counts data rows from 1.

    Raises
    ------
    ValueError
        If the file is malformed or ambiguous, or the package that reads it is not installed.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pay.csv")
    ...     _ = path.write_text("age;wage\n31;1.234,5\n45;NA\n")
    ...     read_table(path).to_dict("list")
    {'age': [31, 45], 'wage': [1234.5, nan]}
    """
    from quantilezoo.cli._reading.formats import read_file
    from quantilezoo.cli._reading.request import Request

    try:
        return read_file(path, Request(options, columns))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error
