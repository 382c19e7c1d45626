"""Read a table as people save it. Importing this package imports neither pandas nor NumPy."""

from __future__ import annotations

import os
from collections.abc import Collection
from typing import TYPE_CHECKING

from quantilezoo.cli._reading.options import FileOptions, add_file_options
from quantilezoo.cli._reading.purpose import Fitted, Notes, Purpose

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["FileOptions", "Fitted", "Notes", "Purpose", "add_file_options", "read_table"]

_DETECT_EVERYTHING = FileOptions()
_ANY_PURPOSE = Purpose()


def read_table(
    path: str | os.PathLike[str] | pd.DataFrame,
    options: FileOptions = _DETECT_EVERYTHING,
    columns: Collection[str] | None = None,
    purpose: Purpose = _ANY_PURPOSE,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or R data file.

    Whatever is left out, assumed or recoded is reported with `warnings.warn`.

    Parameters
    ----------
    path : path or pandas.DataFrame
        The file, or ``"-"`` for standard input. Its format is told from its contents.
    options : FileOptions, optional
        What the user has said about the file. The rest is detected.
    columns : collection of str, optional
        The names that may be used later, whether or not the file has them; by default, all.
        Other columns are left out, and raise no error and no warning.
    purpose : Purpose, optional
        What the columns are for.

    Returns
    -------
    pandas.DataFrame
        The columns in use, in the file's order. The index, ``row``, counts data rows from 1.
        ``attrs["unread"]`` names the other columns, and ``attrs["notes"]`` has the `Notes` of
        each column in use.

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
    import pandas as pd

    from quantilezoo.cli._reading.formats import read_file, read_frame
    from quantilezoo.cli._reading.request import Request, notify
    from quantilezoo.cli._reading.row_names import notice_row_numbers

    request = Request(options, columns, purpose)
    if isinstance(path, pd.DataFrame):
        frame = read_frame(path, request)
    else:
        name = os.fspath(path)
        try:
            frame = read_file(name, request)
            if not len(frame):
                raise ValueError("the table has no data.")
        except ValueError as error:
            raise ValueError(f"{'Standard input' if name == '-' else name}: {error}") from error
    notice_row_numbers(request)
    for notice in request.missing.notices(list(frame), request.names):
        notify(notice)
    notes = {name: request.notes(name) for name in frame}
    for name, each in notes.items():
        given = request.missing.to_remember(name, request.names, each.decimal)
        each.missing = list(dict.fromkeys([*given, *each.missing]))
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    frame.attrs = {"unread": [name for name in request.names if name not in frame], "notes": notes}
    return frame
