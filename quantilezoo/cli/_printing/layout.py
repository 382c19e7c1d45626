"""Tables and sentences within a width. Nothing is cut: what does not fit moves down."""

import re
import textwrap
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pandas as pd
from rich.cells import cell_len

from quantilezoo.cli._printing.text import visible

_GAP = "  "
#: Columns that belong in the same block.
_FAMILIES = {
    **dict.fromkeys(["mean", "sd", "lower", "upper"], "posterior"),
    **dict.fromkeys(["robust_sd", "robust_lower", "robust_upper"], "robust"),
    **dict.fromkeys(["ess_bulk", "r_hat", "inefficiency"], "mixing"),
}

#: Two lines of heading and then the cells, all of one width.
Column = list[str]


def in_families(table: pd.DataFrame) -> pd.DataFrame:
    """The robust intervals beside the posterior's, ahead of the diagnostics."""
    return table[[name for name in _FAMILIES if name in table]] if "robust_sd" in table else table


def paragraph(text: str, width: int, indent: int = 0) -> list[str]:
    whole: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.wrap(visible(text), width, subsequent_indent=" " * indent, **whole)


def heading(text: str, width: int) -> list[str]:
    lines = paragraph(text, width)
    return [*lines, "-" * max(map(cell_len, lines))]


def description(text: str, width: int) -> Iterator[str]:
    """A model's lines. A long one continues under its value."""
    for line in text.split("\n"):
        key = re.match(r"  \S.*?  +", line)
        yield from paragraph(line, width, key.end() if key else 4)


def _column(name: str, cells: pd.Series) -> Column:
    above, _, name = name.rpartition("_") if name.startswith("robust_") else ("", "", name)
    lines = [above, "ineff" if name == "inefficiency" else name, *map(visible, cells)]
    width = max(map(cell_len, lines))
    return [_GAP + " " * (width - cell_len(line)) + line for line in lines]


def _width(columns: list[Column]) -> int:
    return sum(cell_len(column[0]) for column in columns)


def _left_aligned(cells: list[str], width: int) -> list[str]:
    return [cell + " " * (width - cell_len(cell)) for cell in cells]


def _names(index: pd.Index) -> list[str]:
    """The heading, and then each row's labels. Only the last label is left unpadded."""
    parts = [
        [visible(name or ""), *map(visible, index.get_level_values(k))]
        for k, name in enumerate(index.names)
    ]
    padded = [_left_aligned(part, max(map(cell_len, part))) for part in parts[:-1]]
    return list(map(_GAP.join, zip(*padded, parts[-1], strict=True)))


def table_lines(table: pd.DataFrame, width: int) -> Iterator[str]:
    """The cells are text already. Columns that do not fit follow in a further block."""
    table, names = in_families(table), ["", *_names(table.index)]
    families = [
        [_column(name, table[name]) for name in family]
        for _, family in groupby(table, lambda name: _FAMILIES.get(name, name))
    ]
    room = width - max(map(_width, families))
    margin = max(size for size in map(cell_len, names) if size <= max(room, 0))
    blocks: list[list[Column]] = [[]]
    for family in families:
        if blocks[-1] and margin + _width(blocks[-1] + family) > width:
            blocks.append([])
        blocks[-1] += family
    for number, block in enumerate(blocks):
        yield from [""] * bool(number)
        for name, *cells in zip(_left_aligned(names, margin), *block, strict=True):
            if cell_len(name) > margin:
                yield name
                name = " " * margin
            if line := (name + "".join(cells)).rstrip():
                yield line
