"""Cut the rows of a text file or a sheet down to a rectangle of named columns."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import pandas as pd

from quantilezoo._messages import Argument, Message
from quantilezoo._warnings import listed
from quantilezoo.files._columns.cells import Cells
from quantilezoo.files._columns.conversion import convert
from quantilezoo.files._columns.meaning import interpret
from quantilezoo.files._formats.header import SAMPLE_ROWS, Row, column_names, find_header, texts
from quantilezoo.files._formats.row_names import has_row_names, leave_out_row_names
from quantilezoo.files._formats.totals import KEEPING, SUMMARY_LABEL, ends_in_summary
from quantilezoo.files._request import Request
from quantilezoo.files._text.numerals import Cell
from quantilezoo.files._text.spelling import tidy
from quantilezoo.files._wording import HEADER_ROW, notify, refusal, skipping

# Rows are let go before the garbage collector has to pass over many of them.
_BLOCK_ROWS = 256


def filled_rows(rows: Iterable[Row], request: Request) -> Iterator[Row]:
    """Leave out the rows that hold nothing, and those that the user skips."""
    first, skipped = request.options.header_row or 1, request.options.skip_lines
    for row in rows:
        for cell in row[1] if row[0] >= first and row[0] not in skipped else ():
            if not isinstance(cell, str) or tidy(cell):
                yield row
                break


class Grid:
    """The cells under a header.

    `rows` are all of the file's. `delimiter` is that of a text file, whose rows must be equally
    long, and None for a sheet. `quoted` says that the lines start with a quote, as those
    with R's row names do.
    """

    def __init__(
        self, rows: Iterable[Row], request: Request, delimiter: str | None, quoted: bool = False
    ) -> None:
        self._request, self._delimiter, self._quoted = request, delimiter, quoted
        (self._header_line, header), body = self._split_header(filled_rows(rows, request))
        self.names = column_names(header)
        self._lines = array("q")
        self._longest = 0
        # A block of a column is one joined string: a separate object for every cell would take
        # several times the memory of the file.
        self._blocks: list[list[str | Sequence[Cell]]] = [[] for _ in self.names]
        while block := list(islice(body, _BLOCK_ROWS)):
            self._append(block)
        if not self._lines:
            raise refusal(f"there are no data under the names on line {self._header_line}.")
        if not request.options.keep_totals:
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

        def columns(in_use: bool) -> Iterator[Cells]:
            for position, name in enumerate(names):
                if request.wants(name) == in_use:
                    yield Cells(name, self.cells(position), request, self._lines)

        converted = convert(columns(True), request, self._delimiter, columns(False))
        finished = {name: interpret(name, each, {}, request) for name, each in converted.items()}
        return pd.DataFrame(finished, pd.RangeIndex(len(self._lines)), copy=False)

    def _split_header(self, rows: Iterator[Row]) -> tuple[Row, Iterator[Row]]:
        asked = self._request.options.header_row
        sample = list(islice(rows, SAMPLE_ROWS))
        if asked and (not sample or sample[0][0] != asked):
            raise refusal(Argument("header_row", asked), " points at an empty or skipped line.")
        if not sample:
            raise refusal("there is no table: it is empty.")
        found = 0 if asked else find_header(sample)
        (line, header), below = sample[found], sample[found + 1 :]
        if found:
            above = listed(" ".join(texts(cells)).strip() for _, cells in sample[:found])
            said = f"The column names are taken from line {line}, leaving out {above} above it. "
            notify(said, HEADER_ROW, " picks another line.")
        if len(below) > 1 and not "".join(texts(below[0][1])).strip("-="):
            notify(f"Line {below.pop(0)[0]} holds only dashes and is left out.")
        self._has_row_names = has_row_names(header, below, self._delimiter, self._quoted)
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
            raise refusal(
                f"line {line} has {len(cells)} field(s), starting {listed(cells, 3)}, but the "
                f"header on line {self._header_line} has {width}. Correct the line (a value with "
                f"{self._delimiter!r} in it needs quotes), or set ",
                Message(Argument("delimiter", ""), " or ", HEADER_ROW, ".", skipping(line)),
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
            notify(
                f"Line {line}, {label!r}, summarises the rows above it and is left out.", KEEPING
            )
        else:
            doubt = f"line {line} is labelled {label!r}, but does not add up the rows above it."
            raise refusal(doubt, skipping(line), KEEPING)
