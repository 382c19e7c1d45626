"""Tables for programs: CSV and strict JSON, with the same fields and full precision."""

import csv
import json
import math
from collections.abc import Iterator
from types import SimpleNamespace

import pandas as pd

from quantilezoo._visible import never_a_formula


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
    return never_a_formula(value) if isinstance(value, str) else value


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
