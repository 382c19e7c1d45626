"""How a column was read, and the record of it that a fit keeps. docs/files.md has its layout."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from quantilezoo._labels import READING
from quantilezoo._messages import InputError

#: What a file stores for a labelled value. Stata's missing values are codes such as ".a".
Code = str | float
Labels = Mapping[Code, str]


@dataclass
class Notes:
    """All that is needed to read a column alike in another file."""

    #: The codes and labels that mean missing. Numbers are written with a decimal point.
    missing: list[str] = field(default_factory=list)
    labels: dict[Code, str] = field(default_factory=dict)
    #: The decimal mark, if the column was text that showed one.
    decimal: str | None = None
    #: The lowest and the highest number of each range that the file declares to be missing.
    ranges: list[list[float]] = field(default_factory=list)
    #: The variable label, such as "Years of schooling".
    title: str = ""
    #: The values that the user says are real answers, whatever they look like.
    answers: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Fitted:
    """A column as a model was fitted to it."""

    values: pd.Series
    notes: Notes

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "biuf"

    @property
    def levels(self) -> list[object]:
        return [] if self.is_numeric else self.values.dropna().unique().tolist()


class Record(dict[str, object]):
    """pandas copies `attrs` deeply at every step, which a survey's many labels would slow."""

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)


def record_of(notes: Mapping[str, Notes]) -> Record:
    """The notes in JSON's types. Whatever is empty is left out."""
    columns = {}
    for name, each in notes.items():
        labels = [[code, label] for code, label in each.labels.items() if _is_code(code)]
        if filled := {k: value for k, value in (vars(each) | {"labels": labels}).items() if value}:
            columns[name] = filled
    return Record(columns=columns)


def _is_code(code: object) -> bool:
    is_number = isinstance(code, int | float) and not isinstance(code, bool)
    return isinstance(code, str) or (is_number and abs(code) <= sys.float_info.max)  # type: ignore[arg-type]


def _is_sound(key: str, value: object) -> bool:
    match key, value:
        case "missing" | "labels" | "ranges" | "answers", list(items):
            return all(_is_sound(f"one of {key}", item) for item in items)
        case "one of labels", [code, str()]:
            return _is_code(code)
        case ("one of missing" | "one of answers" | "title", str()) | (
            "one of ranges",
            [float(), float()],
        ):
            return True
    return key == "decimal" and value in (".", ",", None)


def fitted_columns(data: pd.DataFrame) -> dict[str, Fitted]:
    """The columns with their notes. These may come from a saved file, so all are checked."""
    match {"columns": {}} if data.attrs.get(READING) is None else data.attrs[READING]:
        case {"columns": dict(columns), **unknown} if not unknown and all(
            isinstance(fields, dict) and all(map(_is_sound, fields, fields.values()))
            for fields in columns.values()
        ):
            notes = {n: f | {"labels": dict(f.get("labels", ()))} for n, f in columns.items()}
            return {n: Fitted(values, Notes(**notes.get(n, {}))) for n, values in data.items()}
    raise InputError("The saved fit is damaged: its record of how the data were read is not valid.")
