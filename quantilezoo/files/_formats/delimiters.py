"""Tell what separates the fields of a text file.

`csv.Sniffer` is not used because decimal commas and titles mislead it.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from quantilezoo.files._formats.header import texts
from quantilezoo.files._text.numerals import is_number

# In a tie the earlier wins, as the less likely to be part of a value.
_CANDIDATES = "\t;|,"


def detect_delimiter(lines: Sequence[str]) -> str:
    """Choose the delimiter that gives a header and leaves the most numbers whole."""
    lines = [line.strip("\r\n ") for line in lines if line.strip()]
    if not lines:
        return ","
    if not any(mark in lines[0] for mark in _CANDIDATES + " ") and all(
        is_number(line) or not any(mark in line for mark in _CANDIDATES) for line in lines
    ):
        # One column, perhaps with decimal commas. A delimiter that it lacks will do.
        return "\t" if any("," in line for line in lines) else ","
    if _only_spaces_fit(lines):
        return " "
    scores = {mark: score for mark in _CANDIDATES if (score := _score(lines, mark))}
    if scores:
        return max(scores, key=scores.__getitem__)
    spaced = _score(lines, " ")
    if spaced and spaced[0] and spaced[1]:
        return " "
    return next((mark for mark in _CANDIDATES if mark in lines[0]), ",")


def _only_spaces_fit(lines: Sequence[str]) -> bool:
    """Whether spaces part the fields, as from R's write.table, even if the values hold commas."""
    unquoted_header = re.sub(r'"[^"]*"', "", lines[0])
    if any(mark in unquoted_header for mark in _CANDIDATES) or any("\t" in line for line in lines):
        return False
    try:
        header, *rows = csv.reader(lines, delimiter=" ", skipinitialspace=True, strict=True)
    except csv.Error:
        return False
    cells = [cell for row in rows for cell in row]
    return (
        len(header) > 1
        and {len(row) - len(header) for row in rows} in ({0}, {1})
        and any(map(is_number, cells))
        and not any(cell.endswith(tuple(_CANDIDATES)) for cell in cells)
    )


def _score(lines: Sequence[str], delimiter: str) -> tuple[bool, int, int] | None:
    try:
        rows = [texts(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error:
        return None
    # Counted from the bottom, so that in a tie the data outvote the titles.
    ((width, agreeing),) = Counter(map(len, reversed(rows))).most_common(1)
    if width < 2:
        return None
    first = next(row for row in rows if len(row) >= max(width - 1, 2))
    digits = sum(len(cell) for row in rows for cell in row if is_number(cell))
    return not any(map(is_number, first)), digits, agreeing
