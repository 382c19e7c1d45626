"""Read CSV, TSV and other delimited text."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from quantilezoo.files._formats.decoding import detect_encoding
from quantilezoo.files._formats.delimiters import detect_delimiter
from quantilezoo.files._formats.grid import Grid
from quantilezoo.files._formats.header import SAMPLE_ROWS, Row, texts
from quantilezoo.files._formats.plain_csv import read_plain_csv
from quantilezoo.files._options import Options
from quantilezoo.files._request import Request
from quantilezoo.files._wording import notify, refusal, skipping

_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_MARKUP = re.compile(r'\s*(<(!doctype|\?xml|html|table|meta)|\[\s*[{\[]|\{\s*")', re.IGNORECASE)
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_END_OF_DOS_FILE = "\x1a"


def read_delimited(path: Path, request: Request) -> pd.DataFrame:
    """Read a text file line by line."""
    options = request.options
    encoding, undecoded = detect_encoding(path, options.encoding)
    with path.open(encoding=encoding, errors="replace") as file:
        lines = (line.replace("\0", "") for line in file if line != _END_OF_DOS_FILE)
        first = (options.header_row or 1) - 1
        start = list(islice(lines, first + SAMPLE_ROWS)) or [""]
        start[0] = start[0].removeprefix("\N{ZERO WIDTH NO-BREAK SPACE}")
        if _MARKUP.match("".join(start[:5])):
            raise refusal("this is HTML, XML or JSON, not a table. Save it as CSV or .xlsx.")
        delimiter = options.delimiter
        if declared := _SEPARATOR_LINE.fullmatch(start[0]):
            delimiter, start[0] = delimiter or declared[1], "\n"
        delimiter = delimiter or detect_delimiter(start[first:])
        may_be_plain = delimiter == "," and not undecoded
        if may_be_plain and (frame := read_plain_csv(path, encoding, start, request)) is not None:
            return frame
        quoted = all(line.startswith('"') for line in start[first:] if line.strip())
        grid = Grid(_rows(chain(start, lines), delimiter, options), request, delimiter, quoted)
    if undecoded and _needs_undecoded_text(grid, request):
        raise undecoded
    return grid.to_frame()


def _rows(lines: Iterable[str], delimiter: str, options: Options) -> Iterator[Row]:
    # Blanked before parsing, so that a stray quote on a line that is left out does no harm.
    if unread := {*options.skip_lines, *range(options.header_row or 0)}:
        lines = ("\n" if number in unread else line for number, line in enumerate(lines, 1))
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    else:
        # Spaces may follow a quoted value, or the last line of one. Those inside it must stay.
        mark = re.escape(delimiter)
        value = rf'(?:^|{mark}) *"(?:[^"]|"")*+"|^[^"]*[^" {mark}]"'
        padding = re.compile(rf"({value})(?: +(?={mark}|$))?")
        lines = (padding.sub(r"\1", line) if '" ' in line else line for line in lines)
    # Unless strict, a quote that is never closed swallows the rest of the file.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallowed_rows(cells, delimiter):
                notify(
                    f"Lines {line} to {reader.line_num} are read as one row, because a quoted "
                    "value spans them. Check for a stray quote."
                )
            yield line, cells  # type: ignore[misc]
            line = reader.line_num + 1
    except csv.Error as error:
        problem = f"line {line} has a quote that is not closed, or text after a closing quote"
        raise refusal(f"{problem} ({error}). Correct it, or", skipping(line)) from error


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    return any("\n" in cell and cell.count(delimiter) >= len(cells) - 1 for cell in cells)


def _needs_undecoded_text(grid: Grid, request: Request) -> bool:
    unmatched = (request.columns or set()).difference(grid.names)
    if any(_UNDECODED in name for name in grid.names) and (
        request.columns is None or not "".join(unmatched).isascii()
    ):
        return True
    return any(
        request.wants(name) and _UNDECODED in "".join(texts(grid.cells(position)))
        for position, name in enumerate(grid.names)
    )
