"""Convert a table's columns together, since one can show the decimal mark of another."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from quantilezoo.cli._reading.columns import Column
from quantilezoo.cli._reading.request import Request

_NAMES = {".": "point", ",": "comma"}


def convert(
    columns: Iterable[Column],
    request: Request,
    delimiter: str | None = None,
    others: Iterable[Column] = (),
) -> dict[str, pd.Series]:
    """Give each column its type. `delimiter` is the text file's, if it was one.

    `others` are the columns that are not in use. They are looked at only for a decimal mark.
    """
    converted: dict[str, pd.Series] = {}
    doubtful: list[Column] = []
    shown: dict[str, str] = {}  # A decimal mark, and the first column that can have no other.
    for column in columns:
        if not column.readings:
            converted[column.name] = column.as_words()
        elif column.doubtful_cell():
            doubtful.append(column)
            converted[column.name] = pd.Series()  # Keeps the column's place.
        else:
            mark = next(iter(column.readings))
            if len(column.readings) == 1:
                shown.setdefault(mark, column.name)
            converted[column.name] = column.as_numbers(mark)
    if doubtful or ("," in shown and delimiter != ";" and not request.options.decimal_mark):
        for column in others:
            if len(column.readings) == 1:
                shown.setdefault(next(iter(column.readings)), column.name)
    if len(shown) > 1:
        request.notify(
            shown[","],
            f"is read with decimal commas, although {shown['.']!r} has decimal points. If its "
            "cells are not numbers, name it with --text.",
        )
    for column in doubtful:
        converted[column.name] = column.as_numbers(_settle(column, shown, request, delimiter))
    return converted


def _settle(column: Column, shown: dict[str, str], request: Request, delimiter: str | None) -> str:
    """Choose the decimal mark of a column such as 1.234, 5.678, which suits either."""
    mark, notice = _suggested(column, shown, delimiter)
    fitted = request.purpose.fitted.get(column.name)
    if fitted is not None and (earlier := fitted.notes.decimal) not in (None, mark):
        # The two readings lie a thousandfold apart, so the fitted values can tell between them.
        size = _size(fitted.values.to_numpy(float))
        nearer = min(column.readings, key=lambda each: abs(_size(column.readings[each]) - size))
        mark = nearer if nearer in (mark, earlier) else None
        notice = f"read with a decimal {_NAMES[nearer]}, which gives numbers like the fitted ones"
    cell = column.doubtful_cell()
    if mark is None:
        name = "point" if column.larger_reading() == "," else "comma"
        column.refuse(
            f"has {cell}, where the {name} could mark decimals or thousands. Pass --decimal {name} "
            f"or --thousands {name}."
        )
    if notice:
        request.notify(column.name, f"has {cell}, {notice}. --decimal settles it.")
    return mark


def _suggested(
    column: Column, shown: dict[str, str], delimiter: str | None
) -> tuple[str | None, str]:
    """The mark that the file itself suggests, and what to say of that."""
    has_points = column.larger_reading() == ","
    if has_points and delimiter == "," and list(shown) != [","]:
        return ".", ""
    if len(shown) == 1 and not (has_points and delimiter == ","):
        ((mark, witness),) = shown.items()
        why = f"read with a thousands separator because {witness!r} has decimal {_NAMES[mark]}s"
        return mark, why if mark == column.larger_reading() else ""
    if has_points and not shown and delimiter not in (";", None):
        return ".", "read with a decimal point"
    return None, ""


def _size(values: np.ndarray) -> float:
    """The typical order of magnitude."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(np.log10(sizes))) if len(sizes) else 0.0
