"""Identifiers that were read as numbers, so that two of them, such as 1.1 and 1.10, became one."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from quantilezoo._formula.frames import bad_column
from quantilezoo._labels import MERGED
from quantilezoo._messages import Argument, Phrase

_AGAIN = Phrase(" Read the file again with qz.read, and pass ", " Pass ")


def _lost_tenth(column: pd.Series) -> float | None:
    """A value such as 3.1, if 3.8, 3.9 and 3.11 show that what follows the point is a count."""
    hundredths = np.unique(column.to_numpy(float)) * 100
    if not np.allclose(hundredths, hundredths := hundredths.round(), rtol=2e-7, atol=0):
        return None
    whole, part = np.divmod(hundredths, 100)
    if ((part > 0) & (part < 10)).any():  # Beside 3.09, the number 3.1 can only be 3.10.
        return None
    counts = (100 * w + np.array([*range(10, 100, 10), 11]) for w in whole[part == 11])
    return next((each[0] / 100 for each in counts if np.isin(each, hundredths).all()), None)


def refuse_merged(source: pd.DataFrame, names: Iterable[str | None]) -> None:
    """`names` are the columns whose values say which cluster, group or period a row is in."""
    for name in (n for n in dict.fromkeys(names) if n in source and source[n].dtype.kind in "iuf"):
        as_text = Argument("text", [name])
        if pair := source.attrs.get(MERGED, {}).get(name):
            found = f"had both {pair[0]!r} and {pair[1]!r} in its file, which are one as numbers."
            same = " if they differ, or ", Argument("codes", [name]), " if they are the same."
            raise bad_column(name, found, _AGAIN, as_text, *same)
        if source[name].dtype.kind == "f" and (first := _lost_tenth(source[name].dropna())):
            found = (
                f"counts on from {first + 0.8:.1f} to {first + 0.01:.2f}, so {first:.1f} and "
                f"{first:.2f} have become one number."
            )
            mend = ". A file that stores them as numbers must be saved with them as text."
            raise bad_column(name, found, _AGAIN, as_text, mend)
