"""How people write labels, labels with their codes, and the absence of a value."""

import re
import string
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import NamedTuple

#: A cell of a text file is a string. A sheet's cell, or the code of a label, may be a number too.
Cell = str | float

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

#: With more distinct numbers than this, a column is a measurement and not a set of categories.
MOST_CATEGORIES = 20

_BARE = re.compile(r"[-+]?\d{1,9}(\.0*)?", re.ASCII)
_CODED = re.compile(
    r"""(?P<open>[(\[])?(?P<code>[-+]?[0-9]{1,9})
    (?(open)[)\]]\ *|(?P<mark>\ *[-\N{EN DASH}\N{EM DASH}=:.)]\ *|\ +(?P<bracket>\()?))
    (?P<words>[^\W\d_].*?)(?(bracket)\))""",
    re.VERBOSE,
)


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


class Coded(NamedTuple):
    """Text that carries its own code, as on the scale "1 - Poor", 2, 3, "4 - Good"."""

    code: int
    #: Empty for a bare number.
    words: str
    #: Whether punctuation shows that the number is a code, as it does not in "5 kg" or "6-month".
    marked: bool


def split_code(text: str) -> Coded | None:
    """The code and the words of "1 - Poor", "1. Poor", "(1) Poor", "1 (Poor)", "1 Poor" or "1"."""
    if _BARE.fullmatch(text):
        return Coded(int(float(text)), "", marked=False)
    if not (found := _CODED.fullmatch(text)):
        return None
    marked = bool(found["open"]) or (found["mark"].strip() != "" and found["mark"] != "-")
    return Coded(int(found["code"]), found["words"], marked)


def words_of(label: str) -> str:
    """A label without the code that may lead it. The 2 of "2 children" is no code, and stays."""
    part = split_code(label)
    return part.words if part and part.marked else label


def same_words(first: str, second: str) -> bool:
    return folded(words_of(first)) == folded(words_of(second))


def carried_codes(values: Iterable[object]) -> dict[Cell, str]:
    """By code, those of the values that are labels with a code plainly leading them."""
    parts = ((split_code(value), value) for value in values if isinstance(value, str))
    return {part.code: label for part, label in parts if part and part.marked}


def scale_of(levels: Collection[str]) -> dict[Cell, str]:
    """Each level by its code, lowest first. Empty unless the levels are those of a scale."""
    if not 1 < len(levels) <= MOST_CATEGORIES:
        return {}
    parts = {part: level for level in levels if (part := split_code(level))}
    codes = sorted({part.code for part in parts})
    worded = [part for part in parts if part.words]
    if len(codes) < len(levels) or not worded:
        return {}
    if not all(part.marked for part in worded):
        # "1 year" and "6 months" are not codes, and one "40 hours" among numbers is a slip.
        unbroken = codes[-1] - codes[0] == len(codes) - 1
        if not unbroken or len({part.words for part in worded}) < max(2, len(worded)):
            return {}
    return {part.code: parts[part] for part in sorted(parts)}
