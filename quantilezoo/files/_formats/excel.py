"""Read a sheet of an Excel workbook."""

import datetime
import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd

from quantilezoo.files._formats.grid import Grid, filled_rows
from quantilezoo.files._formats.header import SAMPLE_ROWS, Row, column_names, find_header
from quantilezoo.files._formats.libraries import reading_with
from quantilezoo.files._request import Request
from quantilezoo.files._text.numerals import Cell

_LARGEST_WRITTEN_IN_FULL = 1e15

#: Given a sheet's title, it starts at the first row and gives the values of each.
_Values = Callable[[str], Iterable[Iterable[object]]]


def read_xlsx(path: Path, request: Request) -> pd.DataFrame:
    """Read a workbook of Excel 2007 or later."""
    guard = partial(reading_with, "openpyxl", "an Excel workbook")
    # Given a path, openpyxl would judge the file by its extension.
    with path.open("rb") as file:
        with guard() as openpyxl:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)

        def values(title: str) -> Iterator[Iterable[object]]:
            sheet = book[title]
            sheet.reset_dimensions()  # Some programs record a wrong size.
            rows = sheet.iter_rows(values_only=True)
            while True:
                with guard():
                    block = list(islice(rows, SAMPLE_ROWS))
                if not block:
                    return
                yield from block

        with closing(book):
            return _read_sheet([sheet.title for sheet in book.worksheets], values, request)


def read_xls(path: Path, request: Request) -> pd.DataFrame:
    """Read a workbook of Excel 97 to 2003."""
    with reading_with("xlrd", "an Excel 97-2003 workbook") as xlrd:
        book = xlrd.open_workbook(
            path, encoding_override=request.options.encoding, logfile=io.StringIO()
        )

    def value(kind: int, stored: object) -> object:
        if kind == xlrd.XL_CELL_BOOLEAN:
            return bool(stored)
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[stored]
        is_date = kind == xlrd.XL_CELL_DATE
        return xlrd.xldate_as_datetime(stored, book.datemode) if is_date else stored

    def values(title: str) -> Iterator[Iterable[object]]:
        rows = book.sheet_by_name(title).get_rows()
        return ([value(cell.ctype, cell.value) for cell in row] for row in rows)

    return _read_sheet(book.sheet_names(), values, request)


def _read_sheet(titles: Iterable[str], values: _Values, request: Request) -> pd.DataFrame:
    def rows(title: str) -> Iterator[Row]:
        return ((line, list(map(_cell, row))) for line, row in enumerate(values(title), 1))

    names = {title: _names_in_sheet(rows(title), request) for title in titles}
    return Grid(rows(request.choose(names, "sheet")), request, delimiter=None).to_frame()


def _names_in_sheet(rows: Iterable[Row], request: Request) -> list[str]:
    sample = list(islice(filled_rows(rows, request), SAMPLE_ROWS))
    with suppress(ValueError):  # A sheet with no line of names is no table.
        if len(sample) > 1:
            _, header = sample[0 if request.options.header_row else find_header(sample)]
            return [name for name in column_names(header) if name]
    return []


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        whole = value.is_integer() and abs(value) < _LARGEST_WRITTEN_IN_FULL
        return str(int(value)) if whole else value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).replace("\0", "")
