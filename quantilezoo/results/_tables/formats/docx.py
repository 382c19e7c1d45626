"""A Word document with one table."""

import io

from docx.enum.section import WD_ORIENT
from docx.shared import Inches, Pt
from maketables import MTable

from quantilezoo.results._tables.formats.text import escaped, for_maketables, widths, with_minus
from quantilezoo.results._tables.layout import Table

#: A character's width as a share of the font's size, and the characters after which a label wraps.
_WIDTH, _LONGEST_LABEL = 0.48, 26
#: In points. The page turns on its side before the font gets smaller than the middle one.
_LARGEST, _SMALL, _SMALLEST = 11, 9, 6


def content(table: Table) -> bytes:
    cells, notes = escaped(table)
    label, cell = widths(cells)
    shares = [min(label, _LONGEST_LABEL) + 2] + [max(cell, 12) + 2] * cells.shape[1]
    upright, sideways = (Inches(room).pt / (_WIDTH * sum(shares)) for room in (6.5, 9))
    size = max(_SMALLEST, min(int(upright if upright >= _SMALL else sideways), _LARGEST))
    made = MTable(for_maketables(cells.map(with_minus)), "\n".join(notes), rgroup_display=False)
    style = {"font_size_pt": size, "notes_font_size_pt": min(size, _SMALL), "notes_align": "left"}
    document = made.make("docx", docx_style=style)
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
