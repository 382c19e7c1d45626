"""Find the column names among the first rows of a text file or a sheet."""

from collections import Counter
from collections.abc import Sequence

from quantilezoo.files._text.numerals import Cell, is_number
from quantilezoo.files._text.spelling import tidy
from quantilezoo.files._wording import HEADER_ROW, refusal

#: A line number, counted from 1, and the cells on that line.
Row = tuple[int, list[Cell]]

#: How many rows that are not empty are looked at to detect the layout.
SAMPLE_ROWS = 200


def texts(cells: Sequence[Cell]) -> list[str]:
    """Give cells as tidy text."""
    return [tidy(str(cell)) for cell in cells]


def column_names(header: Sequence[Cell]) -> list[str]:
    """Give a header's cells as names, each on one line."""
    return [" ".join(name.split()) for name in texts(header)]


def find_header(rows: Sequence[Row]) -> int:
    """Give the position in `rows` of the first that names every column in use.

    The first column may go unnamed, as when pandas or R writes an index.
    """
    table = [texts(cells) for _, cells in rows]
    filled = [{position for position, cell in enumerate(row) if cell} for row in table]
    lower_half = filled[len(filled) // 2 :]
    counts = Counter(position for row in lower_half for position in row)
    in_use = sorted(position for position, n in counts.items() if 2 * n > len(lower_half))
    needed = set(in_use[1:] or in_use)
    found = next((index for index, row in enumerate(filled) if needed <= row), 0)

    # Comments and "Source:, ..." lines can be as wide as a narrow table.
    while found + 1 < len(table) and _is_remark(table[found], below=table[found + 1]):
        found += 1
    if found and _is_data(table[found], partly=True):
        above = found - 1
        while above and _is_data(table[above], partly=True):
            above -= 1
        if 2 * len(filled[above]) >= len(in_use) and len(filled[above]) > 1:
            found = above  # The names, with gaps.
    if _is_data(table[found], partly=False):
        problem = f"line {rows[found][0]} should name the columns, but it holds numbers."
        raise refusal(problem, " Add a line of names, or give its number with ", HEADER_ROW)
    return found


def _is_remark(row: list[str], below: list[str]) -> bool:
    first = next(cell for cell in row if cell)
    return (first.startswith("# ") or first.endswith(":")) and not any(map(is_number, below))


def _is_data(row: list[str], *, partly: bool) -> bool:
    cells = [cell for cell in row if cell]
    numbers = [cell for cell in cells if is_number(cell)]
    years = all(len(cell) == 4 and "1800" <= cell <= "2100" for cell in numbers)
    if not numbers or (years and len(numbers) > 1):
        return False
    return partly or 2 * len(numbers) >= len(cells)
