"""How a column was read, and the record of it that a fit keeps. docs/files.md has its layout."""

import sys
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from quantilezoo._labels import READING
from quantilezoo._messages import InputError
from quantilezoo.files._spelling import Cell

#: Value labels by their codes. Stata's missing values are codes such as ".a".
Labels = dict[Cell, str]


@dataclass
class Notes:
    """All that is needed to read a column alike in another file."""

    #: The codes and labels that mean missing. Numbers are written with a decimal point.
    missing: list[str] = field(default_factory=list)
    labels: Labels = field(default_factory=dict)
    #: The decimal mark, if the column was text that showed one.
    decimal: str | None = None
    #: The lowest and the highest number of each range that the file declares to be missing.
    ranges: list[list[float]] = field(default_factory=list)
    #: The variable label, such as "Years of schooling".
    title: str = ""
    #: The values that the user says are real answers, whatever they look like.
    answers: list[str] = field(default_factory=list)

    def as_json(self) -> dict[str, object]:
        labels = [[code, label] for code, label in self.labels.items() if _is_code(code)]
        return {key: value for key, value in (vars(self) | {"labels": labels}).items() if value}


class ReadingRecord(dict[str, object]):
    """pandas copies `attrs` deeply at every step, which a survey's many labels would slow."""

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)


def _is_code(code: object) -> bool:
    return isinstance(code, str) or (
        isinstance(code, int | float) and abs(code) <= sys.float_info.max
    )


def _is_sound(key: str, value: object) -> bool:
    match key, value:
        case "missing" | "answers", list(items):
            return all(isinstance(item, str) for item in items)
        case "labels" | "ranges", list(items):
            return all(_is_sound(key[:-1] + " pair", item) for item in items)
        case "label pair", [code, str()]:
            return _is_code(code)
        case ("title", str()) | ("range pair", [float(), float()]) | ("decimal", "." | "," | None):
            return True
    return False


def notes_of(data: pd.DataFrame) -> dict[str, Notes]:
    """The notes on a table's columns. These may come from a saved file, so all are checked."""
    match {"columns": {}} if data.attrs.get(READING) is None else data.attrs[READING]:
        case {"columns": dict(columns), **unknown} if not unknown and all(
            isinstance(fields, dict) and all(map(_is_sound, fields, fields.values()))
            for fields in columns.values()
        ):
            return {
                n: Notes(**f | {"labels": dict(f.get("labels", ()))}) for n, f in columns.items()
            }
    raise InputError("The saved fit is damaged: its record of how the data were read is not valid.")
