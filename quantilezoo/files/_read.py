"""Read a table as people save it."""

import os
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from datetime import date
from numbers import Real

import numpy as np
import pandas as pd

from quantilezoo._labels import (
    KEEP_TOTALS,
    MERGED,
    READING,
    Uses,
    level_name,
    shown,
    spelt,
    titles_of,
)
from quantilezoo._limits import one_of, whole_number
from quantilezoo._messages import Argument, InputError, Row
from quantilezoo._non_answers import row_of_totals
from quantilezoo._warnings import listed
from quantilezoo.files._columns import check_numbers, convert
from quantilezoo.files._grid import KEEPING
from quantilezoo.files._missing import remember, report_unmatched
from quantilezoo.files._notes import Notes, ReadingRecord, notes_of
from quantilezoo.files._request import FileColumn, FileTable, GivenValue, Request, notify, several
from quantilezoo.files._sources import read_file, report_idle
from quantilezoo.files._spelling import tidy

_Values = str | float | Iterable[str | float]
_NUMBER_MARKS = {"point": ".", "comma": ",", "space": " ", "apostrophe": "'"}
_MARKS = _NUMBER_MARKS | {"pipe": "|", "semicolon": ";", "tab": "\t", "\\t": "\t"}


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
    required = [] if isinstance(columns, Uses) else _names("columns", columns)
    uses = columns
    if not isinstance(uses, Uses):
        names = map(str, like) if columns is None and like is not None else required
        uses = Uses(set(names), all_columns=columns is None and like is None)
    skipped = [] if skip_lines is None else several(skip_lines)
    request = Request(
        replace(uses, names=set(map(tidy, uses.names)), unused=set(map(tidy, uses.unused))),
        required,
        pd.DataFrame() if like is None else like,
        {} if like is None else notes_of(like),
        _values("missing", missing),
        _values("not_missing", not_missing),
        _names("text", text),
        _names("codes", codes),
        bool(keep_totals),
        _encoding(encoding),
        _delimiter(delimiter),
        _decimal(decimal, thousands),
        None if header_row is None else whole_number("header_row", header_row, 1),
        {whole_number("skip_lines", line, 1) for line in skipped},
        sheet if isinstance(sheet, str | None) else str(whole_number("sheet", sheet, 1)),
    )
    if isinstance(path, pd.DataFrame):
        convert(table := _from_frame(path, request))
    else:
        try:
            convert(table := read_file(name := os.fspath(path), request))
        except ValueError as error:
            raise InputError("Standard input" if name == "-" else name, ": ", error) from error
    if columns is None and like is not None and not table.columns:
        others = f"none of the file's columns, which are {listed(request.names)}."
        notify("No column is read, since ", Argument("like"), " has ", others)
    return _assembled(table, request, getattr(path, "index", None))


def _from_frame(frame: pd.DataFrame, request: Request) -> FileTable:
    """The table may have been read before, and what was learned of it then still holds."""
    report_idle(request)
    notes, titles = notes_of(frame), titles_of(frame.attrs)
    columns = []
    for position, name in request.select([*map(str, frame)]).items():
        own = replace(deepcopy(notes.get(name, Notes())), title=tidy(titles.get(name, "")))
        merged = frame.attrs.get(MERGED, {}).get(name, [])
        columns.append(FileColumn(name, request, frame.iloc[:, position], notes=own, merged=merged))
    return FileTable(columns, len(frame))


def _assembled(table: FileTable, request: Request, index: pd.Index | None) -> pd.DataFrame:
    """The frame, without any row of totals, and with the record of how it was read."""
    columns, first = table.columns, next(iter(request.names), None)
    # pandas and R give these names to row names that they have to save as a column.
    if request.uses.all_columns and first in ("index", "level_0", "Unnamed: 0", "rownames"):
        for column in (column for column in columns if column.name == first):
            column.notify(f"may be row names. If so, leave it out: y ~ . - {spelt(column.name)}")
    report_unmatched(request, columns)
    frame = pd.DataFrame({c.name: c.values for c in columns}, range(table.rows), copy=False)
    # A model takes an index of dates or periods for the time.
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    frame.index = index if dated else pd.RangeIndex(1, table.rows + 1, name="row")
    if not request.keep_totals and (at := row_of_totals(frame)) is not None:
        found = "The totals of the other rows are in data ", Row(at + 1), ", which is left out."
        notify(*found, KEEPING)
        frame = frame[np.arange(table.rows) != at]
    for column in columns:
        column.values = frame[column.name]
        remember(column)
        check_numbers(column)
    # A column that the formula subtracts is kept, empty, or the model would refuse it as absent.
    if empty := request.uses.unused.intersection(request.names):
        frame = frame.reindex(columns=[*frame, *sorted(empty)])
    record = ReadingRecord(columns={c.name: own for c in columns if (own := c.notes.as_json())})
    frame.attrs = {"unread": [name for name in request.names if name not in frame], READING: record}
    merged = {c.name: c.merged for c in columns if c.merged and c.name not in request.codes}
    frame.attrs |= {
        k: v for k, v in {MERGED: merged, KEEP_TOTALS: request.keep_totals}.items() if v
    }
    return frame


def _names(argument: str, given: object) -> list[str]:
    names = [] if given is None else several(given)
    if odd := [name for name in names if not isinstance(name, str)]:
        raise InputError(Argument(argument), f" takes the names of columns, not {odd[0]!r}.")
    return [tidy(str(name)) for name in names]


def _values(argument: str, given: object) -> list[GivenValue]:
    by_column = given if isinstance(given, Mapping) else {} if given is None else {None: given}
    found = []
    for column, value in ((key, each) for key in by_column for each in several(by_column[key])):
        if not isinstance(value, str | Real | date):
            raise InputError(Argument(argument), f" takes numbers, text or dates, not {value!r}.")
        text = tidy(("" if column is None else f"{column}=") + level_name(shown(value)))
        piece = Argument(argument, [value] if column is None else {column: [value]})
        found.append(GivenValue(text, piece, isinstance(value, Real)))
    return found


def _encoding(name: str | None) -> str | None:
    try:
        "a".encode("utf-8" if name is None else name)
    except (LookupError, TypeError):
        usual = " is not a text encoding. Usual ones are utf-8, utf-16 and cp1252."
        raise InputError(Argument("encoding", name), usual) from None
    return name


def _delimiter(given: str | None) -> str | None:
    mark = _MARKS.get(str(given).lower(), given)
    if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
        takes = " takes one character other than a quote or a line end, or a name such as tab"
        raise InputError(Argument("delimiter"), f"{takes}, not {given!r}.")
    return mark


def _decimal(decimal: str | None, thousands: str | None) -> str | None:
    """The decimal mark that `decimal` gives or `thousands` implies."""
    names = {mark: name for name, mark in _NUMBER_MARKS.items()}

    def mark_of(argument: str, given: object, choices: Iterable[str]) -> str | None:
        name = names.get(str(given), str(given).lower())
        return None if given is None else _MARKS[one_of(argument, name, choices)]

    mark = mark_of("decimal", decimal, ("point", "comma"))
    gap = mark_of("thousands", thousands, _NUMBER_MARKS)
    if mark is not None and mark == gap:
        both = f" cannot both be {mark!r}."
        raise InputError(Argument("decimal"), " and ", Argument("thousands"), both)
    return mark or {".": ",", ",": "."}.get(gap or "")
