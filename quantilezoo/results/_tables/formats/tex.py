"""A table to input into a LaTeX document."""

import re
import textwrap

from maketables import MTable

from quantilezoo.results._tables.formats.text import escaped, for_maketables, widths, with_minus
from quantilezoo.results._tables.layout import Table

_PREAMBLE = "% In the preamble: \\usepackage{adjustbox, booktabs, makecell, threeparttable}"
#: After a line's end, a bracket or a star would be read as an option. Hyphens would join.
_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "#$%&{}"}
    | {mark: f"{{{mark}}}" for mark in "[]*"}
    | {
        "_": r"\textunderscore{}",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\N{SUPERSCRIPT TWO}": r"\textsuperscript{2}",
        "\N{SUPERSCRIPT THREE}": r"\textsuperscript{3}",
        '"': r"\texttt{\char34}",
    }
)
#: A label with more characters than this is wrapped, and so is a heading wider than its columns.
_LONGEST_LABEL = 30


def _escape(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", text.translate(_ESCAPES))


def _wrapped(text: str, width: int) -> str:
    return _escape(textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False))


def content(table: Table) -> bytes:
    cell = widths(table.cells)[1]
    cells, notes = escaped(table)
    cells = for_maketables(cells.map(lambda own: with_minus(_escape(own), "$-$")))
    spans = cells.columns.get_level_values(0).value_counts()
    cells = cells.rename(columns=lambda name: _wrapped(name, spans[name] * (cell + 2)), level=0)
    cells = cells.rename(index=lambda name: _wrapped(name, _LONGEST_LABEL), level=1)
    style = {"tab_width": None, "data_addlinespace": "0.3ex", "first_row_addlinespace": None}
    body = MTable(cells, notes=None, rgroup_display=False).make("tex", tex_style=style)
    body, end, _ = body.rpartition(r"\end{threeparttable}")
    lines = [
        _PREAMBLE,
        r"\begin{adjustbox}{margin=0pt 1ex, max width=\linewidth, max totalheight=0.9\textheight}",
        body + r"\begin{tablenotes}[flushleft]\footnotesize",
        *(rf"\item {_escape(note)}" for note in notes),
        r"\end{tablenotes}",
        end,
        r"\end{adjustbox}",
    ]
    return "".join(f"{line}\n" for line in lines).encode()
