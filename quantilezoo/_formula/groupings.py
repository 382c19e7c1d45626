"""The levels of a group term, and the design of its effects at the fitted rows and at new ones."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from quantilezoo._formula import frames
from quantilezoo._formula.conforming import level_places
from quantilezoo._formula.expanding import GroupFormula
from quantilezoo._labels import level_name
from quantilezoo._messages import Argument, Column, InputError, Message
from quantilezoo._numerics.design import Design, Factor
from quantilezoo._numerics.rows import Selection
from quantilezoo._warnings import listed

#: The codes for a row whose level the fit never saw, and for one that gets no group effect.
NEW, NONE = -1, -2


def levels_of(column: pd.Series, role: str) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the column's sorted levels, and their names."""
    if column.dtype.kind == "f" and (bad := (column % 1 != 0).to_numpy()).any():
        found = f" has fractions, such as {column[bad].iloc[0]:g} "
        mend = ", so it looks like a measurement. If its values are labels, make them text."
        raise InputError(role, Column(column.name), found, frames.in_rows(column.index, bad), mend)
    codes, values = pd.factorize(column, sort=True)
    whole = (int(v) if isinstance(v, float) and v % 1 == 0 else v for v in values.tolist())
    return codes, [*map(level_name, whole)]


class Grouping:
    """A group term such as (1 + days | subject).

    It keeps none of the data but its codes, since the samplers take it to other machines.
    """

    def __init__(self, term: GroupFormula, frame: pd.DataFrame, columns: list[str]) -> None:
        self.factor, self.correlated, self.stages = term.factor, term.correlated, term.stages
        self.name = ":".join(term.factor)
        self.named = repr(self.name) if term.factor[1:] else Column(self.name)
        #: The columns that vary by level, of which the intercept is called 1.
        self.columns = ["1" if name == "Intercept" else name for name in columns]
        own = [levels_of(frame[name], "The grouping column ") for name in term.factor]
        # A factor such as a:b numbers all the pairs, and has a level for each that occurs.
        self._shape = [len(names) for _, names in own]
        keys = np.ravel_multi_index([codes for codes, _ in own], self._shape)
        #: Each fitted row's level, and the names of the levels.
        self._keys, self.codes = np.unique(keys, return_inverse=True)
        places = np.unravel_index(self._keys, self._shape)
        names = (np.array(names, object)[at] for (_, names), at in zip(own, places, strict=True))
        self.levels = [*map(":".join, zip(*names, strict=True))]

    def __str__(self) -> str:
        varying = " + ".join(["0"] * ("1" not in self.columns) + self.columns)
        return f"({varying} {'|' if self.correlated else '||'} {self.name})"

    def codes_at(
        self, frame: pd.DataFrame, fitted: pd.DataFrame, groups: str | Selection
    ) -> np.ndarray:
        """The levels of the rows of `frame`. `groups` is as in `ModelFrame.rows`."""
        if not isinstance(groups, str):
            return self.codes[groups]
        if groups == "zero" or not set(self.factor) <= set(frame):
            return np.full(len(frame), NONE if groups == "zero" else NEW)
        if frame is fitted:
            return self.codes
        places = [level_places(frame[name], fitted[name]) for name in self.factor]
        keys = np.ravel_multi_index(places, self._shape, mode="clip")
        found = pd.Index(self._keys).get_indexer(np.where(np.min(places, axis=0) < 0, -1, keys))
        if groups == "fitted" and (unseen := found < 0).any():
            label = ":".join(level_name(frame[name].iloc[unseen.argmax()]) for name in self.factor)
            where = Message(f" has the level {label!r} ", frames.in_rows(frame.index, unseen))
            known = f", which the fit never saw. Its levels are {listed(self.levels)}. Pass "
            draw = Message(Argument("groups", "new"), " to draw an effect for it, or ")
            omit = Message(Argument("groups", "zero"), " to leave the effects out.")
            raise InputError(self.named, where, known, draw, omit)
        return found


def effects_design(terms: Sequence[tuple[Grouping, np.ndarray, np.ndarray]]) -> Design:
    """The design of the effects, from each grouping with its rows' codes and varying columns.

    The effects are ordered by column and then by level. After them all comes one more for each
    column, which the rows of a new level use.
    """
    factors, start = list[Factor](), 0
    size = sum(len(each.levels) * len(each.columns) for each, _, _ in terms)
    for grouping, codes, varying in terms:
        for name, column in zip(grouping.columns, varying.T, strict=True):
            unseen = np.where(codes == NEW, size + len(factors), -1)
            places = np.where(codes >= 0, start + codes, unseen)
            columns = slice(start, start := start + len(grouping.levels))
            values = None if name == "1" else column.copy()
            factors.append(Factor(f"{name}|{grouping.name}", columns, places, values))
    return Design(np.zeros((len(terms[0][1]), 0)), np.zeros(0, int), tuple(factors))
