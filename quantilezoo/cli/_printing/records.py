"""Tables for programs: CSV and strict JSON, with the same fields and full precision."""

import csv
import json
import math
import re
from collections.abc import Iterator
from types import SimpleNamespace

import pandas as pd

from quantilezoo._visible import visible

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _plain(value: object) -> object:
    value = value.item() if hasattr(value, "item") else value
    if pd.isna(value) is True:
        return None
    return value if isinstance(value, int | float | str) else str(value)


def _rows(table: pd.DataFrame) -> Iterator[list[object]]:
    """The header, and then the values. An index with no name says nothing, and is left out."""
    flat = table.reset_index(drop=table.index.names == [None])
    yield list(flat.columns)
    for row in flat.itertuples(index=False, name=None):
        yield [_plain(value) for value in row]


def _cell(value: object) -> object:
    """An apostrophe stops a spreadsheet from running text as a formula."""
    if not isinstance(value, str):
        return value
    guarded = _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return "'" * bool(guarded) + visible(value, keep="\t\n")


def csv_lines(table: pd.DataFrame) -> Iterator[str]:
    # `writerow` returns what its file's `write` does, which here is the line.
    writer = csv.writer(SimpleNamespace(write=str), lineterminator="\n")
    return (writer.writerow(map(_cell, row)).removesuffix("\n") for row in _rows(table))


def json_lines(table: pd.DataFrame) -> Iterator[str]:
    rows = _rows(table)
    names = next(rows)
    yield "["
    for number, row in enumerate(rows, 1):
        values = [None if value in (math.inf, -math.inf) else value for value in row]
        record = json.dumps(dict(zip(names, values, strict=True)), allow_nan=False)
        yield f"  {record}{',' * (number < len(table))}"
    yield "]"
