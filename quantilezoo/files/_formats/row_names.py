"""The row names that R and pandas write ahead of a table's columns."""

import re
from collections.abc import Sequence
from itertools import pairwise

from quantilezoo._labels import spelt
from quantilezoo.files._formats.header import Row, texts
from quantilezoo.files._request import Request
from quantilezoo.files._text.numerals import Cell
from quantilezoo.files._wording import notify


def has_row_names(
    header: Sequence[Cell], rows: Sequence[Row], delimiter: str | None, quoted: bool
) -> bool:
    """Say whether the header is one name short because R's write.table gives row names none."""
    table = [texts(cells) for _, cells in rows]
    if delimiter is None or any(len(row) != len(header) + 1 for row in table):
        return False
    names = [row[0] for row in table]
    if not any(row[-1] for row in table) or len(set(names)) < len(names):
        return False
    if delimiter != ",":
        return True
    # With commas, one field too many may be a decimal comma instead.
    rising = all(map(str.isdecimal, names)) and all(int(a) < int(b) for a, b in pairwise(names))
    has_points = any(re.fullmatch(r"-?\d+\.\d+", cell) for row in table for cell in row)
    may_be_decimals = not has_points and all(
        re.search(r"(^|,)-?\d+,\d+(,|$)", ",".join(row[quoted:])) for row in table
    )
    return (quoted and rising) or ((quoted or rising) and not may_be_decimals)


def leave_out_row_names(cells: Sequence[Cell], request: Request, announced: bool = False) -> None:
    """Keep an unnamed first column, whose `cells` these are, out of a formula's dot."""
    if request.columns is not None or not request.wants(name := request.names[0]):
        return
    if len(set(cells)) < len(cells):
        notify(f"The first column has no name. To leave it out of a formula, write y ~ . - {name}")
        return
    request.leave_out(name)
    if not announced:
        notify("The first column has no name and never repeats. It is left out as row names.")


def notice_row_numbers(request: Request) -> None:
    """pandas and R give these names to row names that they have to save as a column."""
    name = next(iter(request.names), "")
    if request.columns is None and name in ("index", "level_0", "Unnamed: 0", "rownames"):
        request.notify(name, f"may be row names. If so, leave it out: y ~ . - {spelt(name)}")
