"""Read the files of Excel, Parquet, Stata, SPSS and SAS, through optional packages."""

import datetime
import importlib
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from quantilezoo._messages import Argument, Column, InputError
from quantilezoo.files import _grid
from quantilezoo.files._request import ENCODING, FileColumn, FileTable, Request, refusal
from quantilezoo.files._spelling import Cell, tidy

_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS"}
_STATA_PERIODS = dict.fromkeys("cC", "milliseconds") | {
    name[0]: name for name in ("days", "weeks", "months", "quarters", "half-years")
}


@contextmanager
def reading_with(package: str, kind: str) -> Iterator[ModuleType]:
    """Import `package`, and turn whatever it raises inside the block into an InputError."""
    try:
        module = importlib.import_module(package)
    except ImportError as error:
        name = package.partition(".")[0]
        raise refusal(
            f'reading {kind} needs the package {name}: pip install ".[files]" in the quantilezoo '
            f"checkout, or pip install {name}."
        ) from error
    try:
        with warnings.catch_warnings():
            # They concern styles, R classes and the like, and not the values.
            warnings.filterwarnings("ignore", module=package)
            yield module
    except (MemoryError, InputError, Warning):
        raise
    except Exception as error:  # Each package has its own errors, and damage raises any kind.
        problem = f"it cannot be read as {kind} ({str(error) or type(error).__name__})."
        causes = " It may be damaged, protected by a password, or in need of ", ENCODING
        mend = "; if it opens in its own program, export it as CSV."
        raise refusal(problem, *causes, mend) from error


def read_xlsx(path: Path, request: Request) -> FileTable:
    # Given a path, openpyxl would judge the file by its extension.
    with reading_with("openpyxl", "an Excel workbook") as openpyxl, path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs record a wrong size.
        with closing(book):
            titles = [sheet.title for sheet in book.worksheets]
            return _read_sheet(titles, lambda title: book[title].values, request)


def read_xls(path: Path, request: Request) -> FileTable:
    with reading_with("xlrd", "an Excel 97-2003 workbook") as xlrd:
        book = xlrd.open_workbook(path, encoding_override=request.encoding, logfile=io.StringIO())
    kinds: dict[int, Callable[[Any], object]] = {
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_DATE: partial(xlrd.xldate_as_datetime, datemode=book.datemode),
    }

    def values(title: str) -> Iterator[list[object]]:
        for row in book.sheet_by_name(title).get_rows():
            yield [kinds[c.ctype](c.value) if c.ctype in kinds else c.value for c in row]

    return _read_sheet(book.sheet_names(), values, request)


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else value
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).replace("\0", "")


def _read_sheet(
    titles: list[str], values: Callable[[str], Iterable], request: Request
) -> FileTable:
    """`values` gives the rows of the sheet that has a title."""

    def lines(title: str) -> Iterator[_grid.Line]:
        rows = ([*map(_cell, row)] for row in values(title))
        return _grid.filled(enumerate(rows, 1), request)

    names: dict[str, list[str]] = {title: [] for title in titles}
    for title in titles:
        sample = list(islice(lines(title), _grid.SAMPLE_LINES))
        with suppress(InputError):  # A sheet with no line of names is no table.
            if len(sample) > 1:
                _, cells = sample[0 if request.header_row else _grid.find_header(sample)]
                names[title] = [" ".join(name.split()) for name in _grid.texts(cells) if name]
    rows = dict(lines(request.choose(names, "sheet")))
    _, header, sample = _grid.split_header(rows.items(), request)
    header += [""] * ((width := max(map(len, rows.values()))) - len(header))
    padded = [cells + [""] * (width - len(cells)) for cells in rows.values()]
    grid, ends = (
        pd.DataFrame(padded, [*rows], dtype=object).loc[sample[0][0] :],
        [*sample, rows.popitem()],
    )
    return _grid.table_of(request, header, grid.index, ends, lambda at, _: grid[[*at]], None)


def read_parquet(path: Path, request: Request) -> FileTable:
    """An index that pandas saved with a name becomes a column."""
    with reading_with("pyarrow.parquet", "a Parquet file") as parquet, path.open("rb") as file:
        source = parquet.ParquetFile(file)
        about = source.schema_arrow.pandas_metadata or {}
        names = [k for k in source.schema_arrow.names if k not in about.get("index_columns", ())]
        used = [name for name in names if request.wants(tidy(name))] or names[:1]
        frame = source.read(used, use_pandas_metadata=True).to_pandas().rename(columns=str)
    index = [k for k in frame.index.names if k is not None and str(k) not in names]
    frame = frame.reset_index(index).rename(columns=str) if index else frame
    names, saved = [*map(str, index), *names], {k["name"]: k for k in about.get("columns", ())}
    columns = []
    for position, name in request.select(names).items():
        columns.append(column := FileColumn(name, request, values := frame[names[position]]))
        # Parquet gives back categories of numbers as plain numbers, and forgets their order.
        was_categorical = saved.get(name, {}).get("pandas_type") == "categorical"
        as_numbers = column.wants_numbers or name in request.uses.numeric
        if was_categorical and values.dtype.kind in "iuf" and not as_numbers:
            column.values = values.convert_dtypes().astype(object).astype("category")
            if saved[name]["metadata"]["ordered"]:
                lost = "has ordered categories, whose order Parquet does not keep for numbers. "
                mend = "They are taken as rising. ", Argument("categories", ""), " gives another."
                column.notify(lost, *mend)
    return FileTable(columns, len(frame))


def read_statistical(form: str, path: Path, request: Request) -> FileTable:
    """Read a file of Stata, SPSS or SAS. `form` is the format's name in pyreadstat's functions."""
    if form == "xport":  # pyreadstat would take a second data set for further rows of the first.
        members = re.findall(
            rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}", path.read_bytes()
        )
        if len(members) > 1:
            raise refusal(f"it holds {len(members)} data sets. Export one to a file of its own.")
    options: dict[str, object] = {} if form == "por" else {"encoding": request.encoding}
    options |= {} if form in ("por", "xport") else {"user_missing": True}
    # The other formats may change a name's case, and their programs ignore it.
    spelt = {name.casefold(): name for name in request.uses.names if form not in ("dta", "sav")}
    with reading_with("pyreadstat", f"a file of {_PROGRAMS.get(form, 'SAS')}") as pyreadstat:
        read = partial(getattr(pyreadstat, f"read_{form}"), str(path), **options)
        stored = read(metadataonly=True)[1].column_names
        found = request.select([spelt.get(name.casefold(), name) for name in stored])
        wanted = {stored[position]: name for position, name in found.items()}
        try:  # One column at least is needed to count the rows.
            frame, about = read(
                usecols=[*wanted] or stored[:1], disable_datetime_conversion=not wanted
            )
        except OverflowError:
            for key, name in wanted.items():
                try:
                    read(usecols=[key])
                except OverflowError:
                    problem = "has a date format, but holds a number that is no date of the years "
                    raise refusal("column ", Column(name), f" {problem}1 to 9999.") from None
            raise
    columns = [FileColumn(name, request, frame[key]) for key, name in wanted.items()]
    for key, column in zip(wanted, columns, strict=True):
        column.notes.title = tidy(about.column_names_to_labels.get(key) or "")
        spans = about.missing_ranges.get(key, ())
        column.ranges = [[each["lo"], each["hi"]] for each in spans if isinstance(each, dict)]
        labels, tags = about.variable_value_labels.get(key, {}), {}
        if about.readstat_variable_types[key] != "string":
            # Among numbers, pyreadstat gives the missing value .a as the letter a.
            letters = [*about.missing_user_values.get(key, ()), *labels]
            tags = {letter: f".{letter}" for letter in letters if isinstance(letter, str)}
        if tags and column.values.dtype.kind == "O":
            column.values = column.values.astype(object).replace(tags)
        column.labels = {tags.get(code, code): label for code, label in labels.items()}
        column.declared = [*tags.values()]
        # pyreadstat converts only the commonest date formats, and leaves the others as numbers.
        period = re.match(r"%-?t([cCdwmqh])", about.original_variable_types.get(key) or "")
        if period and column.values.dtype.kind in "if":
            unit = _STATA_PERIODS[period[1]]
            column.notify(f"holds dates, which are read as Stata counts them: {unit} from 1960.")
    return FileTable(columns, len(frame))
