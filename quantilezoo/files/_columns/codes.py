"""Find the codes of labels in a column of text that has to give numbers."""

import re
from collections.abc import Sequence

import numpy as np

from quantilezoo._labels import shown
from quantilezoo._warnings import listed
from quantilezoo.files._request import Request
from quantilezoo.files._text.anchors import anchor_of, words_of
from quantilezoo.files._text.numerals import Cell, is_number


def _leading_code(cell: str, asked: bool) -> int | None:
    """The code that leads a cell. In "4 or more" or "4+" it counts only if the user `asked`."""
    if cell[-1:].isdigit() and " " not in cell:  # Most cells are plain numbers.
        return None
    if asked and re.fullmatch(r"[0-9]{1,9} ?\+", cell):
        return int(cell.removesuffix("+"))
    anchor = anchor_of(cell)
    return anchor.code if anchor and anchor.words and (anchor.marked or asked) else None


def codes_of(
    name: str, cells: Sequence[Cell], present: np.ndarray, request: Request
) -> dict[int, Cell]:
    """By position, the codes that distinct cells carry or that the fitted file had for them."""
    fitted, asked = request.fitted.get(name), name in request.options.codes
    labels = fitted.notes.labels if fitted else {}
    known = {each: code for code, label in labels.items() for each in (words_of(label), label)}
    text = {k: cell for k, cell in enumerate(cells) if present[k] and isinstance(cell, str)}
    # Cells that are numerals are taken for fitted labels only if some cell is a label in words.
    if not any(cell in known and not is_number(cell) for cell in text.values()):
        known = {}
    codes = ((k, known.get(cell, _leading_code(cell, asked))) for k, cell in text.items())
    found = {k: code for k, code in codes if code is not None}
    request.notes[name].labels.update({code: text[k] for k, code in found.items()})
    if found and not asked:
        examples = listed((f"{text[k]} = {shown(code)}" for k, code in found.items()), 3)
        request.notify(name, f"is read as the codes of its labels, as it was fitted: {examples}.")
    # As text, a code of 1.5 would be misread in a file with decimal commas.
    return {k: c if isinstance(c, float) and c % 1 else shown(c) for k, c in found.items()}
