"""What the user has said about a file, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import NamedTuple

from quantilezoo._labels import level_name, shown
from quantilezoo._limits import one_of
from quantilezoo._messages import Argument, InputError
from quantilezoo.files._text.spelling import tidy

_NUMBER_MARKS = {"point": ".", "comma": ",", "space": " ", "apostrophe": "'"}
_MARKS = _NUMBER_MARKS | {"pipe": "|", "semicolon": ";", "tab": "\t", "\\t": "\t"}


class Named(NamedTuple):
    """One value of `missing` or `not_missing`."""

    #: VALUE, or COLUMN=VALUE.
    text: str
    argument: Argument
    #: Whether it was passed as a number, and so has a decimal point whatever mark the file uses.
    is_number: bool

    def splits(self) -> list[tuple[str, str]]:
        """Each way to read the text as COLUMN=VALUE."""
        text = self.text
        return [(tidy(text[:k]), tidy(text[k + 1 :])) for k in range(len(text)) if text[k] == "="]

    def values_for(self, name: str) -> list[str]:
        """What it may mean in a column: itself, or what follows the column's name."""
        return [self.text, *(value for column, value in self.splits() if column == name)]


@dataclass
class Options:
    """The arguments of `read`. Whatever is None is detected."""

    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    sheet: str | None
    skip_lines: set[int]
    missing: list[Named]
    not_missing: list[Named]
    text: list[str]
    codes: list[str]
    keep_totals: bool


def several(given: object) -> list[object]:
    """One value serves for a list of one."""
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        return [given]
    return list(given)


def names_in(argument: str, given: object) -> list[str]:
    names = [] if given is None else several(given)
    if odd := [name for name in names if not isinstance(name, str)]:
        raise InputError(Argument(argument), f" takes the names of columns, not {odd[0]!r}.")
    return [tidy(str(name)) for name in names]


def values_in(argument: str, given: object) -> list[Named]:
    by_column = given if isinstance(given, Mapping) else {} if given is None else {None: given}
    found = []
    for column, value in ((key, each) for key in by_column for each in several(by_column[key])):
        if not isinstance(value, str | Real | date):
            raise InputError(Argument(argument), f" takes numbers, text or dates, not {value!r}.")
        text = tidy(("" if column is None else f"{column}=") + level_name(shown(value)))
        piece = Argument(argument, [value] if column is None else {column: [value]})
        found.append(Named(text, piece, isinstance(value, Real)))
    return found


def encoding_of(name: str | None) -> str | None:
    try:
        "a".encode("utf-8" if name is None else name)
    except (LookupError, TypeError):
        usual = " is not a text encoding. Usual ones are utf-8, utf-16 and cp1252."
        raise InputError(Argument("encoding", name), usual) from None
    return name


def delimiter_of(given: str | None) -> str | None:
    mark = _MARKS.get(str(given).lower(), given)
    if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
        raise InputError(
            Argument("delimiter"),
            " takes one character other than a quote or a line end, or a name such as tab or "
            f"semicolon, not {given!r}.",
        )
    return mark


def decimal_of(decimal: str | None, thousands: str | None) -> str | None:
    """The decimal mark that `decimal` gives or `thousands` implies."""
    names = {mark: name for name, mark in _NUMBER_MARKS.items()}

    def mark_of(argument: str, given: object, choices: Iterable[str]) -> str | None:
        name = names.get(str(given), str(given).lower())
        return None if given is None else _MARKS[one_of(argument, name, choices)]

    mark = mark_of("decimal", decimal, ("point", "comma"))
    gap = mark_of("thousands", thousands, _NUMBER_MARKS)
    if mark is not None and mark == gap:
        both = f" cannot both be {mark!r}."
        raise InputError(Argument("decimal"), " and ", Argument("thousands"), both)
    return mark or {".": ",", ",": "."}.get(gap or "")
