"""How columns and levels are written, and what the reader and a model tell each other of them."""

import keyword
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from numbers import Number
from typing import Any

#: The key in a frame's `attrs` under which the reader tells a model how it read the columns.
READING = "quantilezoo"
#: The keys under which it names, by column, two cells that became one number, and says that the
#: user wants any totals kept. A fit keeps neither.
MERGED, KEEP_TOTALS = "quantilezoo_merged", "quantilezoo_keep_totals"
#: The key under which maketables, and so a user, keeps the columns' variable labels there.
VARIABLE_LABELS = "variable_labels"
#: The kinds of file that a table for a paper can be.
TABLE_SUFFIXES = (".tex", ".docx", ".html", ".md", ".csv")


@dataclass
class Uses:
    """The names that may be columns, by what a model will do with them."""

    names: set[str] = field(default_factory=set)
    #: Whether any column may be needed, as when a dot stands for all. Then only `unused` are not.
    all_columns: bool = False
    unused: set[str] = field(default_factory=set)
    #: The response's column, unless it is an expression. `ordinal` repeats it for an ordinal model.
    response: str | None = None
    ordinal: str | None = None
    #: The column that orders the rows in time.
    time: str | None = None
    categorical: set[str] = field(default_factory=set)
    dates: set[str] = field(default_factory=set)
    #: The columns that must be numbers, each with a term or argument that uses it so.
    numeric: dict[str, str] = field(default_factory=dict)


def _notes_in(record: object) -> dict[str, Any] | None:
    """The notes by column in a record of how data were read, which may be damaged."""
    notes = record.get("columns") if isinstance(record, dict) else None
    return notes if isinstance(notes, dict) else None


def notes_on(name: Hashable, attrs: Mapping[Hashable, object]) -> dict[str, Any]:
    """How one column was read, from a frame's `attrs`."""
    notes = (_notes_in(attrs.get(READING)) or {}).get(str(name))
    return notes if isinstance(notes, dict) else {}


def in_text_order(levels: Sequence[Any]) -> bool:
    """Whether there are three or more labels, in the order that sorting them as text gives."""
    if len(levels) < 3 or not all(isinstance(level, str) for level in levels):
        return False
    return list(levels) in (sorted(levels), sorted(levels, key=str.casefold))


def titles_in(record: object) -> dict[str, str]:
    """Each column's variable label in such a record."""
    notes = (_notes_in(record) or {}).items()
    titles = {name: own.get("title") for name, own in notes if isinstance(own, dict)}
    return {name: title for name, title in titles.items() if isinstance(title, str)}


def titles_of(attrs: Mapping[Hashable, object]) -> dict[str, str]:
    """Each column's variable label in a frame's `attrs`. A user's own overrides the file's."""
    given = attrs.get(VARIABLE_LABELS)
    pairs = given.items() if isinstance(given, Mapping) else ()
    own = {str(name): title for name, title in pairs if isinstance(title, str) and title.strip()}
    return titles_in(attrs.get(READING)) | own


def record_for(columns: Sequence[str], attrs: Mapping[Hashable, object]) -> object:
    """What a model keeps of a frame's `attrs`. A saved fit must not tell of unused columns."""
    notes, titles = _notes_in(attrs.get(READING)), titles_of(attrs)
    if notes is None and not titles:
        return None
    kept = {name: notes[name] for name in columns if notes and name in notes}
    titled = {n: {**kept.get(n, {}), "title": titles[n]} for n in columns if n in titles}
    return {"columns": kept | titled}


def shown(value: object) -> str:
    """A value as a person would type it: 9 and not 9.0."""
    return value if isinstance(value, str) else str(value).removesuffix(".0")


def spelt(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def level_name(level: object) -> str:
    """A date is written without its midnight, whether it is still a date or has become text."""
    text = str(level)
    return text.removesuffix(" 00:00:00") if isinstance(level, datetime | str) else text


class Written(str):
    """Text in a formula that also equals the interval or the date that it spells."""

    def __eq__(self, level: object) -> bool:
        if isinstance(level, str | Number):
            return str(self) == level
        return level_name(level) == level_name(self)

    __hash__ = str.__hash__


def in_stage(label: str, first: int) -> str:
    """A term's label, marked if it belongs to a first stage."""
    return f"{label} (first stage)" if first else label
