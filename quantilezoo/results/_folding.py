"""A term with many levels as one line of a table, and as one item of a message."""

from collections import Counter
from collections.abc import Iterable, Mapping

import pandas as pd

from quantilezoo._warnings import listed

#: A message names up to this many of a term's levels.
_MOST_NAMED = 3
#: What the columns of `folded` mean.
EXPLAINED = (
    "A term with many levels gets one line: the number of its coefficients, the lowest, median and "
    "highest of their means and the sd among those, and the worst ess_bulk and r_hat. summary(), "
    "CSV and JSON have every level."
)


def in_brief(names: Iterable[str], folds: Mapping[str, str]) -> str:
    """Names for a message. `folds` gives the term of any that is one level of many."""
    names = list(names)
    counts = Counter(folds[name] for name in names if name in folds)
    many = {term: count for term, count in counts.items() if count > _MOST_NAMED}
    singly = listed(name for name in names if folds.get(name) not in many)
    together = (f"{count:,} levels of {term!r}" for term, count in many.items())
    return " and ".join(filter(None, [singly, *together]))


def folded(summary: pd.DataFrame, folds: Mapping[str, str]) -> pd.DataFrame:
    """One line for each term with many levels among these rows of a summary."""
    groups = summary.groupby(summary.index.map(folds), sort=False)
    means = groups["mean"]
    spread = {"lowest": means.min(), "median": means.median(), "highest": means.max()}
    worst = {"ess_bulk": groups["ess_bulk"].min(), "r_hat": groups["r_hat"].max()}
    return pd.DataFrame({"levels": means.size(), **spread, "sd": means.std(), **worst})
