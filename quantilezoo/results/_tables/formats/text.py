"""What the formats share."""

import re
from collections.abc import Callable

import pandas as pd

from quantilezoo._visible import visible
from quantilezoo.results._tables.layout import Table

MINUS = "\N{MINUS SIGN}"


def with_minus(cell: str, sign: str = MINUS) -> str:
    return re.sub(r"-(?=\d)", lambda _: sign, cell)


def escaped(table: Table, escape: Callable[[str], str] = str) -> Table:
    """Every label, heading and note through `escape`. The cells hold none of a user's text."""

    def safe(text: str) -> str:
        return escape(visible(text))

    cells = table.cells.rename(index=safe, level=1).rename(columns=safe)
    return Table(cells, [*map(safe, table.notes)])


def one_heading(columns: pd.Index) -> list[str]:
    """For a format that has one row of headings."""
    if columns.nlevels > 1:
        return [f"{fit}, quantile {level}" if level else fit for fit, level in columns]
    return [f"Quantile {each}" if columns.name else each for each in columns]


def for_maketables(cells: pd.DataFrame) -> pd.DataFrame:
    """With blank names for the blocks, and the word that says what the headings are."""
    columns = cells.columns
    if columns.nlevels > 1:
        # Every other heading ends in a space, or Word would merge equal ones across two fits.
        columns = pd.MultiIndex.from_tuples(
            (fit, (level and f"Quantile {level}") + " " * (k % 2))
            for k, (fit, level) in enumerate(columns)
        )
    elif columns.name:
        columns = pd.MultiIndex.from_product([["Quantile"], list(columns)])
    return cells.set_axis(columns, axis=1).rename(index=lambda block: " " * (block + 1), level=0)


def widths(cells: pd.DataFrame) -> tuple[int, int]:
    """The characters in the longest label, and in the longest line of a cell."""
    lines = (line for cell in cells.to_numpy().flat for line in cell.split("\n"))
    return max(map(len, cells.index.get_level_values(1))), max(map(len, lines))
