"""The flags that describe a data file. `--help` imports this, so it needs nothing heavy."""

import argparse
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Self

from quantilezoo.cli._reading.spelling import shown

_MARK_NAMES = {
    "apostrophe": "'",
    "comma": ",",
    "pipe": "|",
    "point": ".",
    "semicolon": ";",
    "space": " ",
    "tab": "\t",
    "\\t": "\t",
}


@dataclass(frozen=True)
class FileOptions:
    """What the user has said about a file. Whatever is None is detected.

    Parameters
    ----------
    encoding : str, optional
        The name of a text encoding.
    delimiter, decimal, thousands : str, optional
        One character each: between fields, before the decimals, between groups of digits.
    header_row : int, optional
        The line, or row of the sheet, that holds the column names, counted from 1.
    sheet : str, optional
        The name, or position from 1, of an Excel sheet or an R data frame.
    skip_lines : tuple of int
        Lines, or rows of the sheet, to leave out, counted from 1.
    missing, not_missing : tuple of str
        Further values that mean missing, and usual spellings of missing that do not. Each is
        a code or a label, for every column or as ``COLUMN=VALUE`` for one.
    text : tuple of str
        Columns to keep as text, however many numbers they hold.
    codes : tuple of str
        Labelled columns to read as their numbers.

    Examples
    --------
    >>> FileOptions(thousands=".").decimal_mark
    ','
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    skip_lines: tuple[int, ...] = ()
    missing: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    codes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise ValueError(
                    f"--encoding {self.encoding} is not a text encoding. Usual ones are utf-8, "
                    "utf-16 and cp1252."
                ) from None
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(
                "--delimiter takes one character other than a quote or a line end, or a name "
                f"such as tab or semicolon, not {self.delimiter!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal takes point or comma, not {self.decimal!r}.")
        if self.thousands not in (None, ".", ",", " ", "'"):
            raise ValueError(
                f"--thousands takes point, comma, space or apostrophe, not {self.thousands!r}."
            )
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError(f"--decimal and --thousands cannot both be {self.decimal!r}.")
        if self.header_row is not None and self.header_row < 1:
            raise ValueError(f"--header-row counts from 1, so it cannot be {self.header_row}.")
        if min(self.skip_lines, default=1) < 1:
            raise ValueError(f"--skip-lines counts from 1, so it cannot be {min(self.skip_lines)}.")

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark that `decimal` gives or `thousands` implies."""
        return self.decimal or {".": ",", ",": "."}.get(self.thousands or "")

    @property
    def describes_layout(self) -> bool:
        """Whether anything is said of the file itself, and not only of its columns' values."""
        return replace(self, missing=(), not_missing=(), text=(), codes=()) != type(self)()

    @classmethod
    def from_args(cls, namespace: argparse.Namespace) -> Self:
        """Collect the flags of `add_file_options` from parsed arguments.

        Examples
        --------
        >>> FileOptions.from_args(argparse.Namespace(missing=["-99"])).missing
        ('-99',)
        """
        given = {field.name: getattr(namespace, field.name, None) for field in fields(cls)}
        values: dict = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in given.items()
            if value is not None
        }
        return cls(**values)


def add_file_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that describe a data file, as one group.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The parser of a command that reads a table.

    Examples
    --------
    >>> parser = argparse.ArgumentParser()
    >>> add_file_options(parser)
    >>> FileOptions.from_args(parser.parse_args(["--delimiter", "semicolon"])).delimiter
    ';'
    """
    add = parser.add_argument_group(
        "reading the file", "The layout is detected. A message asks for these when they are needed."
    ).add_argument
    add("--encoding", metavar="NAME", help="text encoding, such as utf-8 or cp1251")
    add("--delimiter", type=_mark, metavar="MARK", help="comma, semicolon, tab, space or any mark")
    add("--decimal", type=_mark, metavar="MARK", help="decimal mark: point or comma")
    add("--thousands", type=_mark, metavar="MARK", help="comma, point, space or apostrophe")
    add("--header-row", type=int, metavar="LINE", help="line with the column names, from 1")
    add("--sheet", metavar="NAME", help="Excel sheet, R data frame or file in a ZIP archive")
    for flag, kind, metavar, meaning in [
        ("--skip-lines", int, "LINE", "lines to leave out, such as units or footnotes"),
        ("--missing", str, "[COLUMN=]VALUE", "codes or labels that mean missing, such as age=999"),
        ("--not-missing", str, "[COLUMN=]VALUE", "values to keep, such as NA for Namibia"),
        ("--text", str, "COLUMN", "columns to read as categories although they hold numbers"),
        ("--codes", str, "COLUMN", "labelled columns to read as their numbers"),
    ]:
        add(flag, type=kind, nargs="+", action="extend", metavar=metavar, help=meaning)


def quoted(argument: str) -> str:
    """An argument as it can be pasted into a shell."""
    if "'" in argument and not re.search(r'["$`\\!]', argument):
        return f'"{argument}"'
    return shlex.quote(argument)


def missing_flag(column: str, values: Iterable[object]) -> str:
    """The flag that makes these values of a column missing."""
    return " ".join(["--missing", *(quoted(f"{column}={shown(value)}") for value in values)])


def _mark(argument: str) -> str:
    return _MARK_NAMES.get(argument.lower(), argument)
