"""Text that carries its own code, as on the scale "1 - Poor", 2, 3, 4, "5 - Excellent"."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from quantilezoo.files._notes import Code
from quantilezoo.files._text.spelling import folded

#: With more distinct numbers than this, a column is a measurement and not a set of categories.
MOST_CATEGORIES = 20

_BARE = re.compile(r"[-+]?\d{1,9}(\.0*)?", re.ASCII)
_ANCHORED = re.compile(
    r"""(?P<open>[(\[])?(?P<code>[-+]?[0-9]{1,9})
    (?(open)[)\]]\ *|(?P<mark>\ *[-\N{EN DASH}\N{EM DASH}=:.)]\ *|\ +(?P<bracket>\()?))
    (?P<words>[^\W\d_].*?)(?(bracket)\))""",
    re.VERBOSE,
)


class Anchor(NamedTuple):
    code: int
    #: Empty for a bare number.
    words: str
    #: Whether punctuation shows that the number is a code, as it does not in "5 kg" or "6-month".
    marked: bool


def anchor_of(text: str) -> Anchor | None:
    """The code and the words of "1 - Poor", "1. Poor", "(1) Poor", "1 (Poor)", "1 Poor" or "1"."""
    if _BARE.fullmatch(text):
        return Anchor(int(float(text)), "", marked=False)
    if not (found := _ANCHORED.fullmatch(text)):
        return None
    marked = bool(found["open"]) or (found["mark"].strip() != "" and found["mark"] != "-")
    return Anchor(int(found["code"]), found["words"], marked)


def words_of(label: str) -> str:
    """A label without the code that may lead it. The 2 of "2 children" is no code, and stays."""
    anchor = anchor_of(label)
    return anchor.words if anchor and anchor.marked else label


def same_words(first: str, second: str) -> bool:
    return folded(words_of(first)) == folded(words_of(second))


def carried_codes(values: Iterable[object]) -> dict[Code, str]:
    """By code, those of the values that are labels with a code plainly leading them."""
    anchors = ((anchor_of(value), value) for value in values if isinstance(value, str))
    return {anchor.code: label for anchor, label in anchors if anchor and anchor.marked}


def scale_of(levels: Collection[str]) -> dict[Code, str]:
    """Each level by its code, lowest first. Empty unless the levels are those of a scale."""
    if not 1 < len(levels) <= MOST_CATEGORIES:
        return {}
    anchors = {anchor: level for level in levels if (anchor := anchor_of(level))}
    codes = sorted({anchor.code for anchor in anchors})
    worded = [anchor for anchor in anchors if anchor.words]
    if len(codes) < len(levels) or not worded:
        return {}
    if not all(anchor.marked for anchor in worded):
        # "1 year" and "6 months" are not codes, and one "40 hours" among numbers is a slip.
        unbroken = codes[-1] - codes[0] == len(codes) - 1
        if not unbroken or len({anchor.words for anchor in worded}) < max(2, len(worded)):
            return {}
    return {anchor.code: anchors[anchor] for anchor in sorted(anchors)}
