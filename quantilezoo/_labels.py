"""How a column's name and a factor's level are written."""

import keyword
from datetime import datetime
from numbers import Number

#: The key in a frame's `attrs` under which the reader tells a model how it read the columns.
READING = "quantilezoo"


def spelt(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def level_name(level: object) -> str:
    """A date is written without its midnight, whether it is still a date or has become text."""
    text = str(level)
    return text.removesuffix(" 00:00:00") if isinstance(level, datetime | str) else text


class Written(str):
    """Text in a formula that also equals the band or the date that it spells."""

    def __eq__(self, level: object) -> bool:
        if isinstance(level, str | Number):
            return str(self) == level
        return level_name(level) == level_name(self)

    __hash__ = str.__hash__
