"""Errors and notices about a file, with the arguments that mend them as pieces."""

from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches

from quantilezoo._labels import shown
from quantilezoo._messages import Argument, Column, InputError, Message, Row
from quantilezoo._warnings import listed, warn

DECIMAL, ENCODING, SHEET = Argument("decimal", ""), Argument("encoding", ""), Argument("sheet", "")
HEADER_ROW, TEXT = Argument("header_row", ""), Argument("text", "")


def sentence(*pieces: str) -> Message:
    """Join the pieces. If the last is an argument, a full stop follows it."""
    return Message(*pieces, "." * isinstance(pieces[-1], Argument))


def notify(*pieces: str) -> None:
    """Tell the user what was left out, assumed or recoded."""
    warn(sentence(*pieces))


def refusal(*pieces: str) -> InputError:
    return InputError(sentence(*pieces))


def bad_column(name: str, *pieces: str) -> InputError:
    return refusal("column ", Column(name), " ", *pieces)


def no_column(argument: str, name: str, names: Collection[str]) -> InputError:
    close = nearest(name, names)
    hint = f"Did you mean {close!r}?" if close else f"There are {listed(names, 30)}."
    return refusal(Argument(argument), " names ", Column(name), ", which is no column. ", hint)


def data_row(position: int, line: int | None = None) -> Message:
    return Message("data ", Row(position + 1), f" (line {line})" if line else "")


def as_codes(name: str) -> Argument:
    return Argument("codes", [name])


def as_text(name: str) -> Argument:
    return Argument("text", [name])


def skipping(line: int) -> Message:
    return Message(" ", Argument("skip_lines", [line]), " leaves it out.")


def with_codes(labels: Mapping[str | float, object], most: int = 3) -> str:
    return listed((f"{shown(code)} = {label}" for code, label in labels.items()), most)


def nearest(text: str, choices: Iterable[str]) -> str | None:
    folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(text.casefold(), folded, 1, cutoff=0.5)
    return folded[close[0]] if close else None
