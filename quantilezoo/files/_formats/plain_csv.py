"""A shortcut through pandas' parser for a large CSV file with nothing unusual in it.

The parser pads short rows and knows no line numbers, so its result is taken only where it
matches the file's own counts of lines and commas. Anything else is left to `Grid`.
"""

import csv
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from quantilezoo.files._columns.cells import EXACT_IN_A_FLOAT, Cells
from quantilezoo.files._columns.meaning import interpret
from quantilezoo.files._columns.typed import Stored, finish
from quantilezoo.files._formats.header import SAMPLE_ROWS, column_names, find_header, texts
from quantilezoo.files._formats.row_names import leave_out_row_names
from quantilezoo.files._formats.totals import SUMMARY_LABEL
from quantilezoo.files._request import Request
from quantilezoo.files._text.dates import are_counted_months
from quantilezoo.files._text.numerals import merged_pair, read_numbers
from quantilezoo.files._text.spelling import MISSING

SMALLEST_BYTES = 1 << 20
_CHUNK_CHARACTERS = 1 << 22
# Before pandas 3.1 the default parser can miss a float's last digit.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def read_plain_csv(
    path: Path, encoding: str, start: Sequence[str], request: Request
) -> pd.DataFrame | None:
    """Read a comma-separated file whose first lines are `start`, or give None if in doubt."""
    options = request.options
    changes_cells = options.decimal or options.not_missing or options.text
    changes_rows = options.header_row or options.skip_lines
    if path.stat().st_size < SMALLEST_BYTES or changes_cells or changes_rows:
        return None
    try:
        rows: list = list(enumerate(csv.reader(start, skipinitialspace=True, strict=True), 1))
        header = rows[0][1]
        if any(len(row) != len(header) or not any(texts(row)) for _, row in rows):
            return None
        if find_header(rows) or not all(texts(header[1:])):
            return None
        frame, words = _parse(path, encoding, len(header))
    except (ValueError, csv.Error, Warning):
        return None
    quoted_commas = sum("".join(cells).count(",") for cells in [header, *words.values()])
    lines = len(frame) + 1
    if _count(path, encoding) != (lines, lines * (len(header) - 1) + quoted_commas):
        return None
    if not _is_plain(frame, words):
        return None

    names = request.distinct_names(column_names(header))
    fitted = request.fitted
    numbers = [position for position in frame if position not in words]
    # pandas has lost what these columns need: a level's spelling, which tells "01" from "1", or the
    # text from which to judge the decimal mark.
    known = [fitted[names[position]] for position in numbers if names[position] in fitted]
    if any(not each.is_numeric or each.notes.decimal == "," for each in known):
        return None
    columns = {
        position: Cells(names[position], cells, request, range(2, lines + 1))
        for position, cells in words.items()
        if request.wants(names[position])
    }
    if any(column.readings for column in columns.values()):
        return None
    uses = request.uses
    # Identifiers such as 1.1 and 1.10 differ only in a spelling that pandas has lost too.
    labels = [
        position
        for position in numbers
        if request.wants(name := names[position])
        and (name in (*uses.categorical, uses.time) or not uses.response)
        and frame[position].min() >= 0
        and 2 * frame[position].nunique() <= len(frame)
    ]
    for position, cells in _spellings(path, encoding, len(header), labels).items():
        if names[position] == uses.time and are_counted_months(cells):
            return None
        if pair := merged_pair(cells, read_numbers(cells, ".")):
            request.merged[names[position]] = pair
    if not texts(header)[0]:
        leave_out_row_names(frame[0].tolist(), request)
    finished = {}
    for position, name in enumerate(names):
        if request.wants(name) and position in columns:
            finished[name] = interpret(name, columns[position].as_words(), {}, request)
        elif request.wants(name):
            finished[name] = finish(name, Stored(frame[position]), request)
            request.notes[name].decimal = "." if (frame[position] % 1 > 0).any() else None
    return pd.DataFrame(finished, frame.index, copy=False)


def _layout(encoding: str, width: int) -> dict[str, object]:
    return {
        "encoding": encoding,
        "compression": None,
        "header": 0,
        "names": range(width),
        "skipinitialspace": True,
        "skip_blank_lines": False,
        "keep_default_na": False,
    }


def _spellings(path: Path, encoding: str, width: int, columns: list[int]) -> dict[int, list[str]]:
    """The distinct cells of some columns."""
    if not columns:
        return {}
    cells = pd.read_csv(path, usecols=columns, dtype=object, **_layout(encoding, width))
    return {k: [c for c in texts(cells[k].unique().tolist()) if c not in MISSING] for k in cells}


def _parse(path: Path, encoding: str, width: int) -> tuple[pd.DataFrame, dict[int, list[str]]]:
    """Give the table, and the untouched cells of the columns that do not start with numbers."""
    layout = _layout(encoding, width)
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.DtypeWarning)
        sample = pd.read_csv(path, nrows=SAMPLE_ROWS, na_values=list(MISSING), **layout)
        numeric = sample.select_dtypes("number").dropna(axis="columns", how="all").columns
        others = sample.columns.difference(numeric).tolist()
        frame = pd.read_csv(
            path,
            dtype=dict.fromkeys(others, object),
            na_values={position: list(MISSING) for position in numeric},
            **layout,
            **_EXACT_FLOATS,
        )
    return frame, {position: frame[position].fillna("").tolist() for position in others}


def _count(path: Path, encoding: str) -> tuple[int, int] | None:
    """Count the lines and the commas. None if there is a NUL, which the parser misreads."""
    ends, commas, last = 0, 0, ""
    with path.open(encoding=encoding) as file:
        while (chunk := file.read(_CHUNK_CHARACTERS)) and "\0" not in chunk:
            ends, commas, last = ends + chunk.count("\n"), commas + chunk.count(","), chunk[-1]
    return None if chunk else (ends + (last != "\n"), commas)


def _is_plain(frame: pd.DataFrame, words: dict[int, list[str]]) -> bool:
    numbers = frame.drop(columns=list(words))
    if numbers.empty or any(kind.kind not in "if" for kind in numbers.dtypes):
        return False
    if max(numbers.max().max(), -float(numbers.min().min())) >= EXACT_IN_A_FLOAT:
        return False
    without_numbers = frame.index[numbers.isna().all(axis="columns")]
    if any(not any(texts([cells[row] for cells in words.values()])) for row in without_numbers):
        return False  # Perhaps an empty row.
    return not any(map(SUMMARY_LABEL.fullmatch, texts([cells[-1] for cells in words.values()])))
