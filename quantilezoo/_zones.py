"""Names of time zones, under which a saved fit can find them again."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import timezone, tzinfo

import pandas as pd


def _spellings(zone: tzinfo) -> Iterator[str]:
    if (offset := zone.utcoffset(None)) is not None:  # It has no summer time.
        yield str(timezone(offset))
        return
    yield str(zone)
    # dateutil's zones are written with the path of their file, as tzfile('/.../Europe/Paris').
    yield str(zone).removeprefix("tzfile('").removesuffix("')").rpartition("zoneinfo/")[2]


def zone_name(zone: tzinfo) -> str | None:
    """A name from which pandas can make the zone again, or None if there is none."""
    for name in _spellings(zone):
        with suppress(Exception):  # Each library of time zones has its own errors.
            # "tzlocal()" would stand for a different zone on each machine.
            if name != "tzlocal()" and pd.Timestamp(0, tz=name).tz is not None:
                return name
    return None
