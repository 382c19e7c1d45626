"""Read a sheet of an Excel workbook."""

import datetime
import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from quantilezoo.cli._reading.grid import Grid, filled_rows
from quantilezoo.cli._reading.header import SAMPLE_ROWS, Row, column_names, find_header
from quantilezoo.cli._reading.libraries import reading_with
from quantilezoo.cli._reading.numerals import Cell
from quantilezoo.cli._reading.request import Request

_LARGEST_WRITTEN_IN_FULL = 1e15

#: For each sheet, a function that starts at its first row and gives the values of each.
_Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]


def read_xlsx(path: Path, request: Request) -> pd.DataFrame:
    """Read a workbook of Excel 2007 or later."""
    guard = partial(reading_with, "openpyxl", "an Excel workbook")
    # Given a path, openpyxl would judge the file by its extension.
    with path.open("rb") as file:
        with guard() as openpyxl:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)

        def values(sheet: Any) -> Iterator[tuple[Any, ...]]:
            sheet.reset_dimensions()  # Some programs record a wrong size.
            rows = sheet.iter_rows(values_only=True)
            while True:
                with guard():
                    block = list(islice(rows, SAMPLE_ROWS))
                if not block:
                    return
                yield from block

        with closing(book):
            sheets: _Sheets = {sheet.title: partial(values, sheet) for sheet in book.worksheets}
            return _read_sheet(sheets, request)


def read_xls(path: Path, request: Request) -> pd.DataFrame:
    """Read a workbook of Excel 97 to 2003."""
    with reading_with("xlrd", "an Excel 97-2003 workbook") as xlrd:
        book = xlrd.open_workbook(
            path, encoding_override=request.options.encoding, logfile=io.StringIO()
        )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return cell.value

    def values(sheet: Any) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    return _read_sheet({sheet.name: partial(values, sheet) for sheet in book.sheets()}, request)


def _read_sheet(sheets: _Sheets, request: Request) -> pd.DataFrame:
    names = {title: _names_in_sheet(_rows(values()), request) for title, values in sheets.items()}
    title = request.choose(names, "sheet")
    return Grid(_rows(sheets[title]()), request, delimiter=None).to_frame()


def _names_in_sheet(rows: Iterable[Row], request: Request) -> list[str]:
    asked = request.options.header_row
    sample = list(islice(filled_rows(row for row in rows if row[0] >= (asked or 1)), SAMPLE_ROWS))
    if len(sample) < 2:
        return []
    try:
        _, header = sample[0 if asked else find_header(sample)]
    except ValueError:
        return []
    return [name for name in column_names(header) if name]


def _rows(values: Iterable[Iterable[Any]]) -> Iterator[Row]:
    return ((line, [_cell(value) for value in row]) for line, row in enumerate(values, 1))


def _cell(value: Any) -> Cell:
    if isinstance(value, float):
        whole = value.is_integer() and abs(value) < _LARGEST_WRITTEN_IN_FULL
        return str(int(value)) if whole else value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).replace("\0", "")
