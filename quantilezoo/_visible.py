"""Text that cannot act on a terminal or in a spreadsheet."""

import re

# Control characters, line separators, and the marks that reverse the direction of what follows.
_ACTIVE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
# No file of XML or UTF-8 can hold these, and neither can pandas' text columns.
_UNWRITABLE = re.compile(r"[\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def visible(value: object, keep: str = "") -> str:
    """The value as text, with each control character that is not in `keep` spelt as its escape."""
    return _ACTIVE.sub(lambda c: c[0] if c[0] in keep else ascii(c[0])[1:-1], str(value))


def writable(text: str) -> str:
    """The text, with each character that a file cannot hold spelt as its escape."""
    return _UNWRITABLE.sub(lambda c: ascii(c[0])[1:-1], text)


def drawable(text: str) -> str:
    """The text as a figure can show it, and as a figure's file can hold it."""
    return visible(writable(text))


def never_a_formula(text: str) -> str:
    """An apostrophe stops a spreadsheet from running text as a formula."""
    guarded = _FORMULA.match(text) and not _NUMBER.fullmatch(text)
    return "'" * bool(guarded) + visible(text, keep="\t\n")
