"""A Markdown table, as GitHub and Pandoc read it."""

import re

from quantilezoo.results._tables.formats.text import escaped, one_heading
from quantilezoo.results._tables.layout import Table

#: What could be markup anywhere, a bare link, and what could start a list or a heading.
_MARKS = re.compile(r"[\\`*_\[\]<>|&$~^@{}#]|:(?=\S)|(?<=www)\.|^[-+=:]|(?<=\d)[.)](?= )")


def content(table: Table) -> bytes:
    table = escaped(table, lambda text: _MARKS.sub(r"\\\g<0>", text.strip()))
    cells = table.flat()
    rows = [["", *one_heading(cells.columns)], [":--", *[":-:"] * cells.shape[1]]]
    rows += cells.itertuples(name=None)
    lines = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return ("\n\n".join([lines, *table.notes]) + "\n").encode()
