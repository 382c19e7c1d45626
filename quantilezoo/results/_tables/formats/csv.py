"""A table to open in a spreadsheet."""

import csv
import io

from quantilezoo._visible import never_a_formula
from quantilezoo.results._tables.formats.text import escaped, one_heading, with_minus
from quantilezoo.results._tables.layout import Table


def content(table: Table) -> bytes:
    """A cell that began with a hyphen would be run. The byte-order mark tells Excel of UTF-8."""
    table, file = escaped(table), io.StringIO()
    cells = table.flat().map(with_minus)
    rows = [["", *one_heading(cells.columns)], *cells.itertuples(name=None)]
    rows += [[note, *[""] * cells.shape[1]] for note in table.notes]
    csv.writer(file).writerows(map(never_a_formula, row) for row in rows)
    return file.getvalue().encode("utf-8-sig")
