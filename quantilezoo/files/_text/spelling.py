"""How people write text, and the absence of a value."""

import re
import string
import unicodedata
from collections.abc import Mapping
from contextlib import suppress

from quantilezoo._labels import shown

_SPACES = str.maketrans(
    dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | dict.fromkeys("\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}", "")
)
_PUNCTUATION = str.maketrans(
    dict.fromkeys("\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}", "-")
    | dict.fromkeys("\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}", "'")
    | dict.fromkeys("\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}", '"')
)

#: Missing in any column. The case matters: "Na" and "Nan" are an element and a name.
MISSING = frozenset(
    {"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N", "#NULL!"}
)

#: Missing among numbers. Among words these may be real categories.
MISSING_AMONG_NUMBERS = frozenset(
    change_case(spelling)
    for change_case in (str.lower, str.upper, str.title)
    for spelling in [
        *MISSING,
        *("none", "missing", "n.a.", "?", "..", "...", "-", "--", "\N{EN DASH}", "\N{EM DASH}"),
        *("#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?"),
        *(f".{letter}" for letter in string.ascii_lowercase),
    ]
)

TRUTH = {"true": True, "false": False}


def described(value: str | float, labels: Mapping[str | float, str]) -> str:
    """A value for a message, with its label if it has one. Only words are quoted."""
    text = shown(value)
    is_code = re.fullmatch(r"[-+]?[\d.,]+|\.\w", text)
    return (text if is_code else repr(text)) + (f" ({labels[value]})" if value in labels else "")


def tidy(text: str) -> str:
    """Remove the differences that nobody sees: outer spaces, kinds of space, forms of accent."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_SPACES))
    return text.strip()


def folded(text: str) -> str:
    """A key for comparing labels, which ignores case, spacing and final punctuation."""
    text = unicodedata.normalize("NFKC", text).translate(_PUNCTUATION)
    return " ".join(text.casefold().rstrip(".,;").split())


def tidy_all(cells: list) -> list:
    """Tidy the text among the cells, quickly where there is nothing to do."""
    with suppress(TypeError):  # A sheet's stored numbers cannot be joined.
        text = "".join(cells)
        if text.isascii() and not any(space in text for space in string.whitespace):
            return cells
    return [tidy(cell) if isinstance(cell, str) else cell for cell in cells]
