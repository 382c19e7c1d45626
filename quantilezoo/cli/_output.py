"""Tables on standard output: for a reader, or as CSV or strict JSON with full precision."""

import csv
import json
import math
import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from types import SimpleNamespace

import pandas as pd

import quantilezoo as qz
from quantilezoo._visible import never_a_formula


def write(lines: Iterable[str]) -> None:
    """A character that the output's encoding lacks is spelt as its escape."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        for line in lines:
            print(line.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        reason = f"{error.strerror}. What was written there is incomplete"
        raise OSError(error.errno, reason, "Standard output") from error


def _plain(value: object) -> object:
    value = value.item() if hasattr(value, "item") else value
    if pd.isna(value) is True:
        return None
    return value if isinstance(value, int | float | str) else str(value)


def lines_of(table: pd.DataFrame | pd.Series, form: str, note: str = "") -> Iterator[str]:
    """The table in the format `form`. CSV and JSON leave the `note` out."""
    if form == "table":
        yield qz.results.as_text(table, note)
        return
    flat = pd.DataFrame([table]) if table.ndim == 1 else table
    flat = flat.reset_index(drop=flat.index.names == [None])
    # A file of figures outlives standard error, so chains that failed mark every line of it.
    if not table.attrs.get("converged", True):
        flat["converged"] = False
    names, rows = [*flat], ([*map(_plain, row)] for row in flat.itertuples(False, None))
    if form == "csv":
        # `writerow` returns what its file's `write` does, which here is the line.
        writer = csv.writer(SimpleNamespace(write=str), lineterminator="\n")
        for row in chain([names], rows):
            yield writer.writerow(never_a_formula(v) if isinstance(v, str) else v for v in row)[:-1]
        return
    yield "["
    for number, row in enumerate(rows, 1):
        values = [None if value in (math.inf, -math.inf) else value for value in row]
        yield f"  {json.dumps(dict(zip(names, values, strict=True)))}{',' * (number < len(flat))}"
    yield "]"
