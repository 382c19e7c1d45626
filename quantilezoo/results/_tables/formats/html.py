"""A web page with one table. It has no script, and loads nothing."""

from maketables import MTable

from quantilezoo.results._markup import document
from quantilezoo.results._tables.formats.text import escaped, for_maketables, with_minus
from quantilezoo.results._tables.layout import Table

_STYLE = """
.gt_table td.gt_row { white-space: nowrap; padding-inline: 0.6em !important; }
.gt_table .gt_stub { min-width: 11em; }
"""


def content(table: Table) -> bytes:
    cells, notes = escaped(table)  # maketables escapes the markup.
    made = MTable(for_maketables(cells.map(with_minus)), "\n".join(notes), rgroup_display=False)
    body = made.make("html", gt_style={"source_notes_font_size": "13px"})
    return document("Estimates", _STYLE, body).encode()
