"""Read a table as people save it."""

import os
from collections.abc import Iterable, Mapping

import pandas as pd

from quantilezoo._labels import KEEP_TOTALS, MERGED, READING, Uses
from quantilezoo._limits import whole_number
from quantilezoo._messages import Argument, InputError, Piece
from quantilezoo._warnings import listed
from quantilezoo.files import _options
from quantilezoo.files._columns.meaning import check_numbers
from quantilezoo.files._formats import read_file, read_frame
from quantilezoo.files._formats.row_names import notice_row_numbers
from quantilezoo.files._formats.totals import without_totals
from quantilezoo.files._notes import record_of
from quantilezoo.files._request import Request
from quantilezoo.files._wording import notify

_Values = str | float | Iterable[str | float]


def read(
    path: str | os.PathLike[str] | pd.DataFrame,
    *,
    columns: Iterable[str] | Uses | None = None,
    like: pd.DataFrame | None = None,
    missing: _Values | Mapping[str, _Values] | None = None,
    not_missing: _Values | Mapping[str, _Values] | None = None,
    text: Iterable[str] | None = None,
    codes: Iterable[str] | None = None,
    keep_totals: bool | None = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header_row: int | None = None,
    skip_lines: int | Iterable[int] | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or R data file.

    The format and the layout are detected. Whatever is left out, assumed or recoded gives a
    `DataWarning`. A file that could mean two things gives an `InputError` that names the argument
    to settle it.

    Parameters
    ----------
    path : path or DataFrame
        The file, ``"-"`` for standard input, or a table to treat as if it came from a file.
    columns : list of str, optional
        The columns to read, or what `models.columns_for` gives. By default, all of them. The
        values in any other column cause no error or warning.
    like : DataFrame, optional
        A table for the file to match, such as ``fit.model.data``. Its columns are read with its
        types, levels and missing values. Without `columns`, they are the only ones.
    missing, not_missing : list or dict, optional
        Further codes or labels that mean missing, and values that are real answers, such as NA
        for Namibia. A list is for every column, and a dict such as ``{"age": 999}`` for those
        that it names.
    text, codes : list of str, optional
        Columns to read as categories although they hold numbers, and columns to read as numbers
        although they have labels or identify something.
    keep_totals : bool
        Keep a row that holds the totals of the others, and let a model fit it.
    encoding : str, optional
        The text's encoding, such as ``"utf-8"`` or ``"cp1252"``.
    delimiter, decimal, thousands : str, optional
        The marks between fields, before decimals and between groups of digits: ``","`` or
        ``"comma"``, and so on.
    header_row, skip_lines : int, optional
        The line with the names, and one or more lines to leave out. They count from 1.
    sheet : str or int, optional
        An Excel sheet or R data frame, by name or position from 1, or a file in a ZIP archive.

    Returns
    -------
    DataFrame
        The columns in the file's order, with rows counted from 1. ``attrs["unread"]`` names the
        file's other columns. A DataFrame keeps an index of dates or periods.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import quantilezoo as qz
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pay.csv")
    ...     _ = path.write_text("age;wage\n31;1.234,5\n45;NA\n")
    ...     qz.read(path).to_dict("list")
    {'age': [31, 45], 'wage': [1234.5, nan]}
    """
    if not isinstance(path, str | os.PathLike | pd.DataFrame):
        kind = f"{type(path).__module__.partition('.')[0]}.{type(path).__name__}"
        kind = kind.removeprefix("builtins.")
        raise TypeError(f"path must be a file's path or a DataFrame of pandas, not {kind}.")
    if not isinstance(like, pd.DataFrame | None):
        raise TypeError(f"like must be a DataFrame such as model.data, not {type(like).__name__}.")
    skipped = [] if skip_lines is None else _options.several(skip_lines)
    options = _options.Options(
        _options.encoding_of(encoding),
        _options.delimiter_of(delimiter),
        _options.decimal_of(decimal, thousands),
        None if header_row is None else whole_number("header_row", header_row, 1),
        sheet if isinstance(sheet, str | None) else str(whole_number("sheet", sheet, 1)),
        {whole_number("skip_lines", line, 1) for line in skipped},
        _options.values_in("missing", missing),
        _options.values_in("not_missing", not_missing),
        _options.names_in("text", text),
        _options.names_in("codes", codes),
        bool(keep_totals),
    )
    request = Request(options, columns, like)
    if isinstance(path, pd.DataFrame):
        frame = read_frame(path, request)
    else:
        try:
            frame = read_file(name := os.fspath(path), request)
        except ValueError as error:
            source = Piece("Standard input" if name == "-" else name)
            raise InputError(source, ": ", error) from error
    if columns is None and like is not None and frame.columns.empty:
        others = f"none of the file's columns, which are {listed(request.names)}."
        notify("No column is read, since ", Argument("like"), " has ", others)
    notice_row_numbers(request)
    request.missing.report(list(frame), request.names)
    # A model takes such an index for the time.
    dated = isinstance(index := getattr(path, "index", None), pd.DatetimeIndex | pd.PeriodIndex)
    frame.index = index if dated else pd.RangeIndex(1, len(frame) + 1, name="row")
    frame = frame if keep_totals else without_totals(frame)
    for name, values in frame.items():
        request.missing.remember(name, request.names, notes := request.notes[name])
        request.missing.remember_answers(values, notes)
        check_numbers(values, request)
    record = record_of({name: request.notes[name] for name in frame})
    # A column that the formula subtracts is kept, empty, or the model would refuse it as absent.
    if empty := request.uses.unused.intersection(request.names):
        frame = frame.reindex(columns=[*frame, *sorted(empty)])
    frame.attrs = {"unread": [name for name in request.names if name not in frame], READING: record}
    merged = {name: pair for name, pair in request.merged.items() if name not in options.codes}
    frame.attrs |= {k: v for k, v in {MERGED: merged, KEEP_TOTALS: keep_totals}.items() if v}
    return frame
