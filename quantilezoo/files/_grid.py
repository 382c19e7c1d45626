"""Find the table among the rows of a text file or a sheet: under titles, and above totals."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument, Message
from quantilezoo._warnings import listed
from quantilezoo.files._numerals import DECIMAL_MARKS, is_number, read_fully, read_numbers
from quantilezoo.files._request import HEADER_ROW, FileColumn, FileTable, Request, notify, refusal
from quantilezoo.files._spelling import MISSING_AMONG_NUMBERS, Cell, tidy, tidy_all

#: A line's number, counted from 1, and its cells.
Line = tuple[int, list]
#: So many lines that are not empty are looked at to detect the layout.
SAMPLE_LINES = 200
KEEPING = Message(" ", Argument("keep_totals", True), " keeps it.")
_SUMMARY = re.compile(r"(?i)((grand )?total[es]?|sum|summe|gesamt|totaal|average|mean):?")


def skipping(line: int) -> Message:
    return Message(" ", Argument("skip_lines", [line]), " leaves it out.")


def texts(cells: Iterable[Cell]) -> list[str]:
    return [tidy(str(cell)) for cell in cells]


def filled(lines: Iterable[Line], request: Request) -> Iterator[Line]:
    """Leave out the lines that hold nothing, and those that the user skips."""
    first, skipped = request.header_row or 1, request.skip_lines
    return ((k, c) for k, c in lines if k >= first and k not in skipped and any(texts(c)))


def _is_data(row: list[str], share: float = 0) -> bool:
    """Whether a row has numbers, in at least this share of its cells. Years can be names."""
    numbers = [cell for cell in row if is_number(cell)]
    years = len(numbers) > 1 and all(len(k) == 4 and "1800" <= k <= "2100" for k in numbers)
    return bool(numbers) and not years and len(numbers) >= share * sum(map(bool, row))


def find_header(sample: Sequence[Line]) -> int:
    """The position of the first line that names every column in use.

    The first column may go unnamed, as when pandas or R writes an index.
    """
    table = [texts(cells) for _, cells in sample]
    used = [{position for position, cell in enumerate(row) if cell} for row in table]
    lower_half = used[len(used) // 2 :]
    counts = Counter(position for row in lower_half for position in row)
    in_use = sorted(position for position, n in counts.items() if 2 * n > len(lower_half))
    found = next((k for k, row in enumerate(used) if row.issuperset(in_use[1:] or in_use)), 0)
    # Comments and "Source:, ..." lines can be as wide as a narrow table.
    while found + 1 < len(table) and not any(map(is_number, table[found + 1])):
        if not re.search("^# |:$", table[found][min(used[found])]):
            break
        found += 1
    above = next((k for k in range(found, 0, -1) if not _is_data(table[k])), 0)
    if len(used[above]) >= max(len(in_use) / 2, 2):
        found = above  # It has the names, with gaps.
    if _is_data(table[found], 0.5):
        problem = f"line {sample[found][0]} should name the columns, but it holds numbers."
        raise refusal(problem, " Add a line of names, or give its number with ", HEADER_ROW)
    return found


def split_header(lines: Iterable[Line], request: Request) -> tuple[int, list[str], list[Line]]:
    """The number of the line with the names, the names, and the first lines of data."""
    sample, asked = list(islice(filled(lines, request), SAMPLE_LINES)), request.header_row
    if asked and (not sample or sample[0][0] != asked):
        raise refusal(Argument("header_row", asked), " points at an empty or skipped line.")
    if not sample:
        raise refusal("there is no table: it is empty.")
    found = 0 if asked else find_header(sample)
    (line, header), *below = sample[found:]
    if found:
        above = listed(" ".join(texts(cells)).strip() for _, cells in sample[:found])
        said = f"The column names are taken from line {line}, leaving out {above} above it. "
        notify(said, HEADER_ROW, " picks another line.")
    if len(below) > 1 and not "".join(texts(below[0][1])).strip("-="):
        notify(f"Line {below.pop(0)[0]} holds only dashes and is left out.")
    if not below:
        raise refusal(f"there are no data under the names on line {line}.")
    return line, [" ".join(name.split()) for name in texts(header)], below


def _sums_up(cells: list[Cell]) -> bool:
    """Whether the last cell is the sum or the mean of the others, perhaps rounded."""
    for mark in DECIMAL_MARKS:
        values = read_numbers(tidy_all(cells), mark)
        stated, above = values[-1], values[:-1][np.isfinite(values[:-1])]
        summaries = (above.sum(), above.mean()) if stated and len(np.unique(above)) > 1 else ()
        if any(math.isclose(stated, summary, rel_tol=1e-3) for summary in summaries):
            return True
    return False


def table_of(
    request: Request,
    header: list[str],
    lines: np.ndarray,
    ends: list[Line],
    load: Callable[[Collection[int], Mapping[int, FileColumn]], pd.DataFrame],
    delimiter: str | None,
) -> FileTable:
    """The columns in use of the rows that stand on `lines`.

    `ends` are the first few rows and the last. `load` gives the cells at some positions. It may
    give numbers in their place for the columns that its second argument describes.
    """
    wanted, rows, (line, last) = request.select(header), len(lines), ends[-1]
    at, label = next((k, cell) for k, cell in enumerate(texts(last)) if cell)
    if _SUMMARY.fullmatch(label) and not request.keep_totals:
        labels, *figures = load(range(at, len(header)), {}).to_dict("list").values()
        if texts(labels).count(label) == 1:
            if not any(map(_sums_up, figures)):
                doubt = f"line {line} is labelled {label!r}, but does not add up the rows above it."
                raise refusal(doubt, skipping(line), KEEPING)
            notify(
                f"Line {line}, {label!r}, summarises the rows above it and is left out.", KEEPING
            )
            rows -= 1
    columns = {k: FileColumn(name, request, pd.Series(), lines=lines) for k, name in wanted.items()}
    for k, values in load(wanted, columns).iloc[:rows].items():
        columns[k].values, name = values, wanted[k]
        if values.dtype != object:
            columns[k].lines = None
        if header[k]:
            continue
        is_empty = values.dtype == object and not any(texts(values.unique()))
        may_name_rows = k == 0 and request.uses.all_columns and not is_empty
        if is_empty or (may_name_rows and values.is_unique):
            request.names.remove(columns.pop(k).name)
        if may_name_rows and values.is_unique:
            notify("The first column has no name and never repeats. It is left out as row names.")
        elif may_name_rows:
            notify(
                f"The first column has no name. To leave it out of a formula, write y ~ . - {name}"
            )
    marks: dict[str, str] = {}
    for k, name in enumerate(header if request.decimal is None else ()):
        sample = tidy_all([cells[k] for _, cells in ends[:-1] if k < len(cells)])
        if len(found := read_fully([c for c in sample if c not in MISSING_AMONG_NUMBERS])) == 1:
            marks.setdefault(next(iter(found)), name)
    return FileTable([*columns.values()], rows, delimiter, marks)
