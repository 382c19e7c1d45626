"""What a saved fit remembers of how its file was read. docs/files.md specifies the record."""

import sys
from collections.abc import Mapping

from quantilezoo.cli._reading import Notes


def record_of(notes: Mapping[str, Notes]) -> dict[str, object]:
    """The notes in JSON's types. Whatever is empty is left out."""
    columns = {}
    for name, each in notes.items():
        labels = [[code, label] for code, label in each.labels.items() if _is_code(code)]
        fields = {
            "missing": each.missing,
            "labels": labels,
            "decimal": each.decimal,
            "ranges": each.ranges,
        }
        if filled := {key: value for key, value in fields.items() if value}:
            columns[name] = filled
    return {"columns": columns}


def _is_code(code: object) -> bool:
    return isinstance(code, str) or (
        isinstance(code, int | float)
        and not isinstance(code, bool)
        and abs(code) <= sys.float_info.max
    )


def _is_label(pair: object) -> bool:
    match pair:
        case [code, str()]:
            return _is_code(code)
    return False


def _is_range(ends: object) -> bool:
    match ends:
        case [float(), float()]:
            return True
    return False


def _notes_from(fields: object) -> Notes | None:
    if not isinstance(fields, dict) or fields.keys() - vars(Notes()).keys():
        return None
    missing, labels, ranges = (fields.get(key, []) for key in ("missing", "labels", "ranges"))
    match missing, labels, ranges, fields.get("decimal"):
        case list(), list(), list(), ("." | "," | None) as decimal:
            sound = all(map(_is_label, labels)) and all(map(_is_range, ranges))
            if sound and all(isinstance(value, str) for value in missing):
                return Notes(list(missing), dict(labels), decimal, list(ranges))
    return None


def notes_in(record: object, path: str) -> dict[str, Notes]:
    """By column. The record comes from a file, so nothing about it is taken on trust."""
    match record:
        case None:
            return {}
        case {"columns": dict(columns), **unknown} if not unknown:
            notes = {name: found for name in columns if (found := _notes_from(columns[name]))}
            if len(notes) == len(columns):
                return notes
    raise ValueError(f"{path} is damaged: its record of how the data were read is not valid.")
