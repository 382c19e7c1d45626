"""Convert a table's columns together, since one can show the decimal mark of another."""

from collections.abc import Iterable

import pandas as pd

from quantilezoo.cli._reading.columns import Column
from quantilezoo.cli._reading.request import Request

_NAMES = {".": "point", ",": "comma"}


def convert(
    columns: Iterable[Column], request: Request, delimiter: str | None = None
) -> dict[str, pd.Series]:
    """Give each column its type. `delimiter` is the text file's, if it was one."""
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
    if len(shown) > 1:
        request.notify(
            shown[","],
            f"is read with decimal commas, although {shown['.']!r} has decimal points. If its "
            "cells are not numbers, name it with --text.",
        )
    for column in doubtful:
        converted[column.name] = _settle(column, shown, request, delimiter)
    return converted


def _settle(
    column: Column, shown: dict[str, str], request: Request, delimiter: str | None
) -> pd.Series:
    """Read a column such as 1.234, 5.678, which suits either decimal mark."""
    cell = column.doubtful_cell()
    has_points = column.larger_reading() == ","
    if has_points and delimiter == "," and list(shown) != [","]:
        return column.as_numbers(".")
    if len(shown) == 1 and not (has_points and delimiter == ","):
        ((mark, witness),) = shown.items()
        if mark == column.larger_reading():
            request.notify(
                column.name,
                f"has {cell}, read with a thousands separator because {witness!r} has decimal "
                f"{_NAMES[mark]}s. --decimal settles it.",
            )
        return column.as_numbers(mark)
    if has_points and not shown and delimiter not in (";", None):
        request.notify(column.name, f"has {cell}, read with a decimal point. --decimal settles it.")
        return column.as_numbers(".")
    mark = "point" if has_points else "comma"
    return column.refuse(
        f"has {cell}, where the {mark} could mark decimals or thousands. Pass --decimal {mark} "
        f"or --thousands {mark}."
    )
