"""How a factor's level is written for a reader."""

from datetime import datetime


def level_name(level: object) -> str:
    """A date is written without its midnight, whether it is still a date or has become text."""
    text = str(level)
    return text.removesuffix(" 00:00:00") if isinstance(level, datetime | str) else text
