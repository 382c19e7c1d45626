"""Read numbers under either decimal mark. Python's `float` converts, so no digit is lost."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from quantilezoo.files._spelling import Cell

DECIMAL_MARKS = (".", ",")
UNIT_SIGNS = "$€£¥₹₩%"

_TO_ASCII = str.maketrans(
    {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.,"}  # Full-width forms.
    | {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)
_WITH_UNIT = re.compile(rf"^([-+(]?)[{UNIT_SIGNS}] *| *[{UNIT_SIGNS}](?=\)?$)")
_ACCOUNTING_NEGATIVE = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_DROP_PLAIN = str.maketrans("", "", "-+0123456789eE")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    if thousands == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # India's 12,34,567.
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def read_number(cell: Cell, decimal: str) -> float:
    """Give the value of a tidy cell, or NaN if it is no number under this decimal mark."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    if _GRAMMARS[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    if _INFINITY.fullmatch(cell):
        return float(cell)
    bare = _WITH_UNIT.sub(r"\1", cell, count=1)
    if negative := _ACCOUNTING_NEGATIVE.fullmatch(bare):
        bare = "-" + (negative[1] or negative[2])
    if bare != cell and _GRAMMARS[decimal].fullmatch(bare):
        return float(bare.translate(_TO_PYTHON[decimal]))
    return math.nan


def is_number(cell: Cell) -> bool:
    """Say whether a tidy cell is a number under some decimal mark."""
    return any(not math.isnan(read_number(cell, mark)) for mark in DECIMAL_MARKS)


def read_numbers(cells: Sequence[Cell], decimal: str) -> np.ndarray:
    """Apply `read_number` to every cell, several times faster where all are plain numbers."""
    try:
        if not "".join(cells).translate(_DROP_PLAIN).strip(decimal):  # type: ignore[arg-type]
            plain = cells if decimal == "." else [str(cell).replace(",", ".") for cell in cells]
            return np.array(plain, dtype=float)
    except (TypeError, ValueError):
        pass  # A stored number, or something like the date 2020-01-31.
    return np.array([read_number(cell, decimal) for cell in cells], dtype=float)


def merged_pair(cells: Sequence[Cell], values: np.ndarray) -> list[str]:
    """Two cells that have one value and could be two identifiers: 1.1 and 1.10, or 7 and 007."""
    seen: dict[float, str] = {}
    shared = pd.Index(values).duplicated(keep=False) & pd.notna(values)
    for position in np.flatnonzero(shared).tolist():
        cell = re.sub(r"[.,]0$", "", str(cells[position]))  # Programs write 7 as 7.0.
        if (first := seen.setdefault(values[position], cell)) != cell and values[position]:
            return [first, cell]
    return []


def read_fully(
    cells: Sequence[Cell], marks: Sequence[str] = DECIMAL_MARKS
) -> dict[str, np.ndarray]:
    """Give the values under each of `marks` that makes a number of every cell."""
    readings = {}
    for mark in marks:
        # The first few cells nearly always rule a wrong mark out.
        if not np.isnan(read_numbers(cells[:50], mark)).any():
            values = read_numbers(cells, mark)
            if not np.isnan(values).any():
                readings[mark] = values
    return readings
