"""Convert a table's columns together, since one can show the decimal mark of another."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from quantilezoo._messages import Argument
from quantilezoo.files._columns.cells import Cells
from quantilezoo.files._request import Request
from quantilezoo.files._wording import DECIMAL, TEXT

_NAMES = {".": "point", ",": "comma"}


def convert(
    columns: Iterable[Cells],
    request: Request,
    delimiter: str | None = None,
    others: Iterable[Cells] = (),
) -> dict[str, pd.Series]:
    """Give each column its type. `delimiter` is the text file's, if it was one.

    `others` are the columns that are not in use. They are looked at only for a decimal mark.
    """
    converted: dict[str, pd.Series] = {}
    doubtful: list[Cells] = []
    seen: dict[str, str] = {}  # A decimal mark, and the first column that can have no other.
    for column in columns:
        if not column.readings:
            converted[column.name] = column.as_words()
        elif column.doubtful_cell():
            doubtful.append(column)
            converted[column.name] = pd.Series()  # Keeps the column's place.
        else:
            mark = next(iter(column.readings))
            if len(column.readings) == 1:
                seen.setdefault(mark, column.name)
            converted[column.name] = column.as_numbers(mark)
    if doubtful or ("," in seen and delimiter != ";" and not request.options.decimal):
        for column in others:
            if len(column.readings) == 1:
                seen.setdefault(next(iter(column.readings)), column.name)
    if len(seen) > 1:
        odd = f"is read with decimal commas, although {seen['.']!r} has decimal points."
        request.notify(seen[","], odd, " If its cells are not numbers, name it with ", TEXT)
    for column in doubtful:
        converted[column.name] = column.as_numbers(_settle(column, seen, request, delimiter))
    return converted


def _settle(column: Cells, seen: dict[str, str], request: Request, delimiter: str | None) -> str:
    """Choose the decimal mark of a column such as 1.234, 5.678, which suits either."""
    mark, notice = _suggested(column, seen, delimiter)
    fitted = request.fitted.get(column.name)
    if fitted is not None and (earlier := fitted.notes.decimal) not in (None, mark):
        # The two readings lie a thousandfold apart, so the fitted values can tell between them.
        size = _size(fitted.values.to_numpy(float))
        nearer = min(column.readings, key=lambda each: abs(_size(column.readings[each]) - size))
        mark = nearer if nearer in (mark, earlier) else None
        notice = f"read with a decimal {_NAMES[nearer]}, which gives numbers like the fitted ones"
    cell = column.doubtful_cell() or ""
    if mark is None:
        name = "point" if column.larger_reading() == "," else "comma"
        mend = Argument("decimal", name), " or ", Argument("thousands", name)
        doubt = f", where the {name} could mark decimals or thousands. Pass "
        raise column.refusal("has ", cell, doubt, *mend)
    if notice:
        request.notify(column.name, "has ", cell, f", {notice}. ", DECIMAL, " settles it.")
    return mark


def _suggested(
    column: Cells, seen: dict[str, str], delimiter: str | None
) -> tuple[str | None, str]:
    """The mark that the file itself suggests, and what to say of that."""
    has_points = column.larger_reading() == ","
    if has_points and delimiter == "," and list(seen) != [","]:
        return ".", ""
    if len(seen) == 1 and not (has_points and delimiter == ","):
        ((mark, witness),) = seen.items()
        why = f"read with a thousands separator because {witness!r} has decimal {_NAMES[mark]}s"
        return mark, why if mark == column.larger_reading() else ""
    if has_points and not seen and delimiter not in (";", None):
        return ".", "read with a decimal point"
    return None, ""


def _size(values: np.ndarray) -> float:
    """The typical order of magnitude."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(np.log10(sizes))) if len(sizes) else 0.0
