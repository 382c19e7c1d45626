"""Messages in pieces, so that a front end can word a piece its own way.

Each piece is text as a user of Python reads it. The command line words an `Argument` as a flag, and
passes plain text on untouched, so a user's own words are never mistaken for ours.
"""

import json
from collections.abc import Callable, Hashable, Iterable
from contextvars import ContextVar
from typing import Self


class Piece(str):
    """A part of a message that keeps, as fields, what it refers to. They survive pickling."""

    def __new__(cls, text: str, **fields: object) -> Self:
        vars(piece := super().__new__(cls, text)).update(fields)
        return piece

    def __reduce__(self) -> tuple[object, ...]:
        return str.__new__, (type(self), str(self)), vars(self)


class Argument(Piece):
    """A keyword argument: `Argument("draws")` reads draws, and with a `value`, draws=2000."""

    name: str
    #: None if the argument is only named, and "" for the bare form, as in "a lower cores=".
    value: object

    def __new__(cls, name: str, value: object = None) -> Self:
        text = name if value is None else f"{name}=" if value == "" else f"{name}={value!r}"
        return super().__new__(cls, text, name=name, value=value)


class Column(Piece):
    """A column of the data, which reads as its name in quotes."""

    name: Hashable

    def __new__(cls, name: Hashable) -> Self:
        return super().__new__(cls, repr(name), name=name)


class Row(Piece):
    """A row of the data, which reads as "row" and its label."""

    label: Hashable

    def __new__(cls, label: Hashable) -> Self:
        label = label.item() if hasattr(label, "item") else label
        return super().__new__(cls, f"row {label!r}", label=label)


class ModelName(Piece):
    """The name of a model's class."""


class Phrase(Piece):
    """Words that are true of Python alone, with those that a command line says in their place."""

    in_shell: str

    def __new__(cls, in_python: str, in_shell: str) -> Self:
        return super().__new__(cls, in_python, in_shell=in_shell)


class Unfitted(Piece):
    """Words that name a row or a level that was not fitted. A fit keeps only `in_general`."""

    in_general: str

    def __new__(cls, named: str, in_general: str) -> Self:
        return super().__new__(cls, named, in_general=in_general)


class Message(Piece):
    """The text of an error or warning. A message or error among the `pieces` is spliced in."""

    pieces: tuple[str, ...]

    def __new__(cls, *pieces: str | BaseException) -> Self:
        flat = tuple(each for piece in pieces for each in pieces_of(piece))
        return super().__new__(cls, "".join(flat), pieces=flat)


def pieces_of(said: str | BaseException) -> tuple[str, ...]:
    if isinstance(said, BaseException):
        whole = len(said.args) == 1 and isinstance(said.args[0], Piece)
        said = said.args[0] if whole else str(said)
    return said.pieces if isinstance(said, Message) else (said,)


#: How the front end words a message that goes into a printed result, a table or a page.
wording: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


def to_keep(said: Iterable[str | BaseException]) -> list[str]:
    """The distinct messages, without any names of what was not fitted."""
    pieces = ([getattr(p, "in_general", p) for p in pieces_of(each)] for each in said)
    return [*dict.fromkeys(Message(*each) for each in pieces)]


_WORDED_ANEW = {kind.__name__: kind for kind in (Argument, Phrase, ModelName)}


def as_json(messages: Iterable[str]) -> str:
    """Messages as text for a file. The pieces that a front end words anew keep their fields."""

    def written(piece: str) -> object:
        kind = type(piece).__name__
        return [kind, piece, vars(piece)] if kind in _WORDED_ANEW else piece

    return json.dumps([[*map(written, pieces_of(each))] for each in messages], default=str)


def from_json(text: str) -> list[str]:
    def read(kind: str, words: str, fields: dict[str, object]) -> str:
        return Piece.__new__(_WORDED_ANEW[kind], words, **fields)

    pieces = ([p if isinstance(p, str) else read(*p) for p in each] for each in json.loads(text))
    return [Message(*each) for each in pieces]


class InputError(ValueError):
    """An argument, or the data, cannot be used.

    Attributes
    ----------
    argument, column, row
        The first keyword argument, column's name and row's label that the message names, or None.

    Examples
    --------
    >>> import quantilezoo as qz
    >>> try:
    ...     qz.LinearQuantile("foodexp ~ income", qz.datasets.load("engel"), quantile=50)
    ... except qz.InputError as error:
    ...     print(error.argument)
    quantile
    """

    def __init__(self, *pieces: str | BaseException) -> None:
        super().__init__(message := Message(*pieces))
        found = message.pieces
        self.argument = next((each.name for each in found if isinstance(each, Argument)), None)
        self.column = next((each.name for each in found if isinstance(each, Column)), None)
        self.row = next((each.label for each in found if isinstance(each, Row)), None)
