"""What the caller knows of the columns beforehand, and what reading learns about them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

#: What a file stores for a labelled value. Stata's missing values are codes such as ".a".
Code = str | float
Labels = Mapping[Code, str]


@dataclass
class Notes:
    """How a column was read: all that is needed to read it alike in another file."""

    #: The codes and labels that mean missing. Numbers are written with a decimal point.
    missing: list[str] = field(default_factory=list)
    labels: dict[Code, str] = field(default_factory=dict)
    #: The decimal mark, if the column was text that showed one.
    decimal: str | None = None
    #: The lowest and the highest number of each range that the file declares to be missing.
    ranges: list[list[float]] = field(default_factory=list)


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
        return self.values.dropna().unique().tolist() if self.values.dtype.kind == "O" else []


@dataclass(frozen=True)
class Purpose:
    """What the columns are for."""

    #: Columns that are not needed, although all the others are.
    unused: Collection[str] = ()
    #: Columns that will be taken as categories or clusters, whatever they hold.
    categorical: Collection[str] = ()
    #: Columns that will be taken as dates, if they are text that looks like them.
    dates: Collection[str] = ()
    #: The response of an ordinal model.
    ordinal: str | None = None
    #: Columns that must come out with the type that they had in a fit.
    fitted: Mapping[str, Fitted] = field(default_factory=dict)
