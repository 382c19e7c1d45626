"""What a part tells the results about its variables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: The ArviZ group that holds the group effects, if only some of their draws were kept.
THINNED = "group_effects"


class Reported(NamedTuple):
    """A variable of the posterior that has rows in the summary."""

    name: str
    #: Those of a vector's entries that are free, if not all are.
    entries: Sequence[int] | None = None
    #: Whether it is a smooth function of the data, as a robust variance needs.
    smooth: bool = True
    #: An indicator or a count may rightly never move.
    discrete: bool = False
    first_stage: bool = False
    #: The bounds of a shape, or of group effects' sd or correlation, which may well lie near one.
    bounds: tuple[float, float] | None = None
    #: False if it is diagnosed and has a robust variance, but no table shows it.
    shown: bool = True


class GroupTerm(NamedTuple):
    """Effects that share an sd, such as ``1|School``."""

    label: str
    #: The effects' variable and their slice of it, and then their sd's variable and its index
    #: there.
    variable: str
    where: slice
    sd: str
    number: int
    #: The levels' names, and each one's number of rows.
    levels: list[str]
    rows: np.ndarray


class Varying(NamedTuple):
    """What a group sd or a correlation is about."""

    grouping: str
    #: One term for an sd and two for a correlation, each with whether it is a first stage's.
    terms: list[tuple[str, bool]]
