"""Cut the rows of a text file or a sheet down to a rectangle of named columns."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import pandas as pd

from quantilezoo.cli._reading.columns import Column
from quantilezoo.cli._reading.conversion import convert
from quantilezoo.cli._reading.header import SAMPLE_ROWS, Row, column_names, find_header, texts
from quantilezoo.cli._reading.meaning import interpret
from quantilezoo.cli._reading.numerals import Cell
from quantilezoo.cli._reading.request import Request, listing, notify
from quantilezoo.cli._reading.row_names import has_row_names, leave_out_row_names
from quantilezoo.cli._reading.spelling import tidy
from quantilezoo.cli._reading.totals import (
    SUMMARY_LABEL,
    check_for_unlabelled_totals,
    ends_in_summary,
)

# Rows are let go before the garbage collector has to pass over many of them.
_BLOCK_ROWS = 256


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """Leave out the rows that hold nothing."""
    for row in rows:
        for cell in row[1]:
            if not isinstance(cell, str) or tidy(cell):
                yield row
                break


class Grid:
    """The cells under a header.

    Parameters
    ----------
    rows
        Every row of the file, with its line number.
    request
        The options, and the columns that matter.
    delimiter
        That of a text file, whose rows must be equally long. None for a sheet.
    quoted_first
        Whether the lines start with a quote, as those with R's row names do.
    """

    def __init__(
        self,
        rows: Iterable[Row],
        request: Request,
        delimiter: str | None,
        quoted_first: bool = False,
    ) -> None:
        self._request, self._delimiter, self._quoted_first = request, delimiter, quoted_first
        skipped = set(request.options.skip_lines)
        body = filled_rows(row for row in rows if row[0] not in skipped)
        (self._header_line, header), body = self._split_header(body)
        self.names = column_names(header)
        self._lines = array("q")
        self._longest = 0
        # A block of a column is one joined string: a separate object for every cell would take
        # several times the memory of the file.
        self._blocks: list[list[str | Sequence[Cell]]] = [[] for _ in self.names]
        while block := list(islice(body, _BLOCK_ROWS)):
            self._append(block)
        if not self._lines:
            raise ValueError(f"there are no data under the names on line {self._header_line}.")
        self._drop_summary_row()

    def cells(self, position: int) -> list[Cell]:
        """Give one column's cells."""
        cells: list[Cell] = []
        for block in self._blocks[position]:
            cells.extend(block.split("\0") if isinstance(block, str) else block)
        del cells[len(self._lines) :]
        return cells

    def to_frame(self) -> pd.DataFrame:
        """Convert the columns in use, except those with neither a name nor a value."""
        request = self._request
        names = request.distinct_names(self.names)
        for position, name in enumerate(names):
            if not self.names[position] and not any(texts(self.cells(position))):
                request.leave_out(name)
        if not self.names[0] and names[0] in request.names:
            leave_out_row_names(self.cells(0), request, announced=self._has_row_names)

        def columns(in_use: bool) -> Iterator[Column]:
            for position, name in enumerate(names):
                if request.wants(name) == in_use:
                    yield Column(name, self.cells(position), request, self._locate)

        converted = convert(columns(True), request, self._delimiter, columns(False))
        others = (each.by_row(mark) for each in columns(False) for mark in each.readings)
        check_for_unlabelled_totals(converted.values(), others, self._lines[-1])
        finished = {name: interpret(name, each, {}, request) for name, each in converted.items()}
        return pd.DataFrame(finished, pd.RangeIndex(len(self._lines)), copy=False)

    def _locate(self, row: int) -> str:
        return f"data row {row + 1} (line {self._lines[row]})"

    def _split_header(self, rows: Iterator[Row]) -> tuple[Row, Iterator[Row]]:
        asked = self._request.options.header_row
        sample = list(islice((row for row in rows if row[0] >= (asked or 1)), SAMPLE_ROWS))
        if asked and (not sample or sample[0][0] != asked):
            raise ValueError(f"--header-row {asked} points at an empty or skipped line.")
        if not sample:
            raise ValueError("there is no table: it is empty.")
        found = 0 if asked else find_header(sample)
        (line, header), below = sample[found], sample[found + 1 :]
        if found:
            above = listing(" ".join(texts(cells)).strip() for _, cells in sample[:found])
            notify(
                f"The column names are taken from line {line}, leaving out {above} above it. "
                "--header-row picks another line."
            )
        if len(below) > 1 and not "".join(texts(below[0][1])).strip("-="):
            notify(f"Line {below.pop(0)[0]} holds only dashes and is left out.")
        self._has_row_names = has_row_names(header, below, self._delimiter, self._quoted_first)
        if self._has_row_names:
            notify(f"Line {line} is one name short, so the first column is read as R's row names.")
            header = ["", *header]
        return (line, header), chain(below, rows)

    def _append(self, block: list[Row]) -> None:
        if self._delimiter is None:
            for _ in range(len(self.names), max(len(cells) for _, cells in block)):
                self.names.append("")
                self._blocks.append([[""] * len(self._lines)])
        width = len(self.names)
        # A delimiter at the end of every row is harmless; on one row it shows shifted values.
        self._longest = self._longest or max(width, min(len(cells) for _, cells in block))
        rows = [cells if len(cells) == width else self._fit(line, cells) for line, cells in block]
        self._lines.extend([line for line, _ in block])
        for blocks, cells in zip(self._blocks, zip(*rows, strict=True), strict=True):
            try:
                blocks.append("\0".join(cells))
            except TypeError:  # A sheet's stored numbers.
                blocks.append(cells)

    def _fit(self, line: int, cells: list[Cell]) -> list[Cell]:
        """Pad or trim a row where only empty, unnamed fields are at stake."""
        width = len(self.names)
        too_long = len(cells) > self._longest or any(texts(cells[width:]))
        if self._delimiter and (too_long or any(self.names[len(cells) :])):
            raise ValueError(
                f"line {line} has {len(cells)} field(s), starting {listing(cells, 3)}, but the "
                f"header on line {self._header_line} has {width}. Correct the line (a value with "
                f"{self._delimiter!r} in it needs quotes), leave it out with --skip-lines {line}, "
                "or set --delimiter or --header-row."
            )
        return [*cells[:width], *[""] * (width - len(cells))]

    def _drop_summary_row(self) -> None:
        """Leave out a last row that is labelled as a total or mean, and is one."""
        tails = (blocks[-1] for blocks in self._blocks)
        last = texts([t.rpartition("\0")[2] if isinstance(t, str) else t[-1] for t in tails])
        position = next(position for position, cell in enumerate(last) if cell)
        label, line = last[position], self._lines[-1]
        if not SUMMARY_LABEL.fullmatch(label) or texts(self.cells(position)).count(label) > 1:
            return
        if any(ends_in_summary(self.cells(other)) for other in range(position + 1, len(last))):
            self._lines.pop()
            notify(f"Line {line}, {label!r}, summarises the rows above it and is left out.")
        else:
            notify(f"Line {line}, {label!r}, is read as data. --skip-lines {line} leaves it out.")
