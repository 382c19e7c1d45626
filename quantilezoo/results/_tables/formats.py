"""A table as the bytes of a file. Each format makes sure that a user's text stays text.

maketables is imported on first use, since that takes a second.
"""

import csv
import io
import re
import textwrap
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from quantilezoo._messages import Argument, InputError
from quantilezoo._visible import never_a_formula, visible
from quantilezoo.results import _markup as markup

#: In Markdown: what could be markup anywhere, a bare link, and the start of a list or a heading.
_MARKS = re.compile(r"[\\`*_\[\]<>|&$~^@{}#]|:(?=\S)|(?<=www)\.|^[-+=:]|(?<=\d)[.)](?= )")
_CSS = """
.gt_table td.gt_row { white-space: nowrap; padding-inline: 0.6em !important; }
.gt_table .gt_stub { min-width: 11em; }
"""
#: In Word: a character's width over the font's size, and the characters after which a label wraps.
_WIDTH, _LONGEST_IN_WORD = 0.48, 26
#: In points. The page turns on its side before the font gets smaller than the middle one.
_LARGEST, _SMALL, _SMALLEST = 11, 9, 6
_PREAMBLE = "% In the preamble: \\usepackage{adjustbox, booktabs, makecell, threeparttable}"
#: In LaTeX, after a line's end, a bracket or a star would be read as an option.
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


class PaperTable(NamedTuple):
    #: By band and label. A line break in a cell parts an estimate from its interval.
    cells: pd.DataFrame
    notes: list[str]

    def flat(self) -> pd.DataFrame:
        found = self.cells.droplevel(0).map(lambda cell: cell.replace("\n", " "))
        found.attrs["notes"] = self.notes
        return found


def _with_minus(cell: str, sign: str = "\N{MINUS SIGN}") -> str:
    return re.sub(r"-(?=\d)", lambda _: sign, cell)


def _escaped(table: PaperTable, escape: Callable[[str], str] = str) -> PaperTable:
    """Every label, heading and note through `escape`. The cells hold none of a user's text."""

    def safe(text: str) -> str:
        return escape(visible(text))

    cells = table.cells.rename(index=safe, level=1).rename(columns=safe)
    return PaperTable(cells, [*map(safe, table.notes)])


def _one_heading(columns: pd.Index) -> list[str]:
    """For a format that has one row of headings."""
    if columns.nlevels > 1:
        return [f"{fit}, quantile {tau}" if tau else fit for fit, tau in columns]
    return [f"Quantile {each}" if columns.name else each for each in columns]


def _for_maketables(cells: pd.DataFrame) -> pd.DataFrame:
    """With blank names for the bands, and the word that says what the headings are."""
    columns = cells.columns
    if columns.nlevels > 1:
        # Every other heading ends in a space, or Word would merge equal ones across two fits.
        columns = pd.MultiIndex.from_tuples(
            (fit, (tau and f"Quantile {tau}") + " " * (k % 2))
            for k, (fit, tau) in enumerate(columns)
        )
    elif columns.name:
        columns = pd.MultiIndex.from_product([["Quantile"], list(columns)])
    return cells.set_axis(columns, axis=1).rename(index=lambda band: " " * (band + 1), level=0)


def _widths(cells: pd.DataFrame) -> tuple[int, int]:
    """The characters in the longest label, and in the longest line of a cell."""
    lines = (line for cell in cells.to_numpy().flat for line in cell.split("\n"))
    return max(map(len, cells.index.get_level_values(1))), max(map(len, lines))


def _made(cells: pd.DataFrame, notes: list[str], kind: str, **style: Any) -> Any:
    from maketables import MTable

    return MTable(cells, "\n".join(notes) or None, rgroup_display=False).make(kind, **style)


def _csv(table: PaperTable) -> bytes:
    """A cell that began with a hyphen would be run. The byte-order mark tells Excel of UTF-8."""
    table, file = _escaped(table), io.StringIO()
    cells = table.flat().map(_with_minus)
    rows = [["", *_one_heading(cells.columns)], *cells.itertuples(name=None)]
    rows += [[note, *[""] * cells.shape[1]] for note in table.notes]
    csv.writer(file).writerows(map(never_a_formula, row) for row in rows)
    return file.getvalue().encode("utf-8-sig")


def _md(table: PaperTable) -> bytes:
    table = _escaped(table, lambda text: _MARKS.sub(r"\\\g<0>", text.strip()))
    cells = table.flat()
    rows = [["", *_one_heading(cells.columns)], [":--", *[":-:"] * cells.shape[1]]]
    rows += cells.itertuples(name=None)
    lines = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return ("\n\n".join([lines, *table.notes]) + "\n").encode()


def _html(table: PaperTable) -> bytes:
    cells, notes = _escaped(table)  # maketables escapes the markup.
    style = {"source_notes_font_size": "13px"}
    body = _made(_for_maketables(cells.map(_with_minus)), notes, "html", gt_style=style)
    return markup.document("Estimates", _CSS, body).encode()


def _docx(table: PaperTable) -> bytes:
    from docx.enum.section import WD_ORIENT
    from docx.shared import Inches, Pt

    cells, notes = _escaped(table)
    label, cell = _widths(cells)
    shares = [min(label, _LONGEST_IN_WORD) + 2] + [max(cell, 12) + 2] * cells.shape[1]
    upright, sideways = (Inches(room).pt / (_WIDTH * sum(shares)) for room in (6.5, 9))
    size = max(_SMALLEST, min(int(upright if upright >= _SMALL else sideways), _LARGEST))
    style = {"font_size_pt": size, "notes_font_size_pt": min(size, _SMALL), "notes_align": "left"}
    document = _made(_for_maketables(cells.map(_with_minus)), notes, "docx", docx_style=style)
    page, grid = document.sections[0], document.tables[0]
    page.left_margin = page.right_margin = Inches(1)
    if upright < _SMALL:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    grid.autofit = False
    points = [share * _WIDTH * min(size, sideways) for share in shares]
    for column, width in zip(grid.columns, points, strict=True):
        column.width = Pt(width)
    for row in grid.rows:
        cells_of_row = row.cells
        for own in cells_of_row:
            spanned = zip(cells_of_row, points, strict=True)
            own.width = Pt(sum(width for other, width in spanned if other is own))
    document.core_properties.author = document.core_properties.comments = ""
    document.save(file := io.BytesIO())
    return file.getvalue()


def _escape(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", text.translate(_ESCAPES))


def _wrapped(text: str, width: int) -> str:
    return _escape(textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False))


def _tex(table: PaperTable) -> bytes:
    cell = _widths(table.cells)[1]
    cells, notes = _escaped(table)
    cells = _for_maketables(cells.map(lambda own: _with_minus(_escape(own), "$-$")))
    spans = cells.columns.get_level_values(0).value_counts()
    cells = cells.rename(columns=lambda name: _wrapped(name, spans[name] * (cell + 2)), level=0)
    cells = cells.rename(index=lambda name: _wrapped(name, _LONGEST_LABEL), level=1)
    style = {"tab_width": None, "data_addlinespace": "0.3ex", "first_row_addlinespace": None}
    body = _made(cells, [], "tex", tex_style=style)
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


def writer_of(path: str | PathLike[str]) -> Callable[[PaperTable], bytes]:
    writers = {".tex": _tex, ".docx": _docx, ".html": _html, ".md": _md, ".csv": _csv}
    if (suffix := Path(path).suffix.lower()) not in writers:
        fault = f" must end in one of {', '.join(writers)}, but it is {str(path)!r}."
        raise InputError(Argument("path"), fault)
    return writers[suffix]
