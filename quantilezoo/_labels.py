"""How a factor's level is written for a reader."""

from datetime import datetime
from numbers import Number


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
