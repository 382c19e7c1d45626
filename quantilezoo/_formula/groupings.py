"""The levels of a group term, and its design at the fitted rows and at new ones."""

from collections.abc import Mapping, Sequence
from copy import copy
from itertools import combinations

import numpy as np
import pandas as pd

from quantilezoo._formula import frames
from quantilezoo._formula.conforming import level_places
from quantilezoo._formula.formulas.groups import GroupTerm
from quantilezoo._formula.formulas.operators import Value
from quantilezoo._formula.formulas.variables import Terms, Variable
from quantilezoo._formula.matrices import Matrix
from quantilezoo._formula.values import is_categorical, unwrapped
from quantilezoo._formula.vetting import refuse_twin_levels
from quantilezoo._labels import level_name, spelt
from quantilezoo._messages import Argument, Column, InputError, Message
from quantilezoo._numerics import indexed
from quantilezoo._numerics.forest import is_nested
from quantilezoo._warnings import listed, warn

#: The codes for a row whose level the fit never saw, and for one that gets no group effect.
NEW, NONE = -1, -2
_MOST_COLUMNS = 10
#: A slope's variable whose mean is this many of its sds from zero is better centred.
_FAR = 5.0


def levels_of(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's level among the sorted ones, and their names."""
    codes, values = pd.factorize(column, sort=True)
    whole = (int(v) if isinstance(v, float) and v % 1 == 0 else v for v in values.tolist())
    return codes, [*map(level_name, whole)]


def refuse_fractions(column: pd.Series, role: str) -> None:
    if column.dtype.kind == "f" and (bad := (column % 1 != 0).to_numpy()).any():
        raise InputError(
            f"{role} ",
            Column(column.name),
            f" has fractions, such as {column[bad].iloc[0]:g} ",
            frames.in_rows(column.index, bad),
            ", so it looks like a measurement. If its values are labels, make them text.",
        )


class Grouping:
    """A group term such as (1 + days | subject). `varying` has the columns left of the bar."""

    def __init__(self, term: GroupTerm, frame: pd.DataFrame, varying: Matrix) -> None:
        self.factor, self.correlated, self.stages = term.factor, term.correlated, term.stages
        self.name, self.varying = ":".join(term.factor), varying
        #: The intercept is called 1.
        self.columns = ["1" if name == "Intercept" else name for name in varying.names]
        self._fitted = [frame[name] for name in term.factor]
        #: Each fitted row's level, and the names of the levels.
        self.codes, self.levels = levels_of(self._fitted[0])
        #: For each further column of a factor such as a:b, its number of values, and the sorted
        #: keys of the combinations that occur. They give new rows their levels.
        self._pairs: list[tuple[int, np.ndarray]] = []
        for column in self._fitted[1:]:
            codes, names = levels_of(column)
            keys, self.codes = np.unique(self.codes * len(names) + codes, return_inverse=True)
            pairs = zip(*np.divmod(keys, len(names)), strict=True)
            self.levels = [f"{self.levels[first]}:{names[second]}" for first, second in pairs]
            self._pairs.append((len(names), keys))

    def without_data(self) -> "Grouping":
        """For the sampler, which may be sent to other machines and needs only the levels."""
        found = copy(self)
        del found._fitted, found.varying
        return found

    def __str__(self) -> str:
        varying = " + ".join(["0"] * ("1" not in self.columns) + self.columns)
        return f"({varying} {'|' if self.correlated else '||'} {self.name})"

    @property
    def named(self) -> Message:
        return Message(repr(self.name) if self.factor[1:] else Column(self.name))

    def codes_at(self, frame: pd.DataFrame, groups: str) -> np.ndarray:
        """The levels of new rows. `groups` is as in `Fit.predict`."""
        if groups == "zero" or not set(self.factor) <= set(frame):
            return np.full(len(frame), NONE if groups == "zero" else NEW)
        found, *others = (level_places(frame[each.name], each) for each in self._fitted)
        for codes, (size, keys) in zip(others, self._pairs, strict=True):
            found = pd.Index(keys).get_indexer(np.where(codes < 0, -1, found * size + codes))
        if groups == "fitted" and (unseen := found < 0).any():
            label = ":".join(level_name(frame[name].iloc[unseen.argmax()]) for name in self.factor)
            raise InputError(
                *(self.named, f" has the level {label!r} ", frames.in_rows(frame.index, unseen)),
                f", which the fit never saw. Its levels are {listed(self.levels)}. Pass ",
                *(Argument("groups", "new"), " to draw an effect for it, or "),
                *(Argument("groups", "zero"), " to leave the effects out."),
            )
        return found

    def values(self, frame: pd.DataFrame | None = None) -> list[np.ndarray | None]:
        """The values of each column that varies by level, with None for the intercept."""
        found = np.asarray(self.varying.values if frame is None else self.varying.at(frame))
        return [None if n == "1" else c.copy() for n, c in zip(self.columns, found.T, strict=True)]

    def check(self) -> None:
        for column in self._fitted:
            refuse_fractions(column, "The grouping column")
        refuse_twin_levels(self.named, pd.Index(self.levels))
        if len(self.levels) == 1:
            raise InputError(
                self.named, f" has one level, so nothing can vary by it. Leave {self} out."
            )
        if len(self.columns) > _MOST_COLUMNS or isinstance(self.varying.values, indexed.Indexed):
            raise InputError(
                f"A group term of {self.name!r} has {len(self.columns)} columns, and the limit is "
                f"{_MOST_COLUMNS}. For an effect at each level of a within each level of g, write "
                "(1 | g:a)."
            )
        for name, values in zip(self.columns, self.values(), strict=True):
            if values is not None and is_nested(self.codes, values):
                raise InputError(
                    f"In {self}, {name!r} never varies within a level of ",
                    self.named,
                    ", so no level can have a slope of its own. Keep it among the common terms.",
                )
            if (
                values is not None
                and "1" in self.columns
                and abs(values.mean()) > _FAR * values.std()
            ):
                warn(
                    f"In {self}, the intercepts are the heights where {name!r} is 0, which is far "
                    f"from its mean of {values.mean():.4g}. Their sd then says little, and the "
                    f"chains mix slowly. Write center({name}) there."
                )


def effects_design(
    groupings: Sequence[Grouping], codes: Sequence[np.ndarray], frame: pd.DataFrame | None
) -> indexed.Indexed | None:
    """The design of the group effects, ordered by varying column and then by level.

    After all the fitted effects comes one more for each column, which rows of a new level use.
    """
    factors, start = list[indexed.Factor](), 0
    size = sum(len(each.levels) * len(each.columns) for each in groupings)
    for grouping, own in zip(groupings, codes, strict=True):
        for name, values in zip(grouping.columns, grouping.values(frame), strict=True):
            places = np.where(own >= 0, start + own, np.where(own == NEW, size + len(factors), -1))
            columns = slice(start, start := start + len(grouping.levels))
            factors.append(indexed.Factor(f"{name}|{grouping.name}", columns, places, values))
    if not factors:
        return None
    return indexed.Indexed(np.zeros((len(codes[0]), 0)), np.zeros(0, int), tuple(factors))


def refuse_twins(groupings: Sequence[Grouping]) -> None:
    """Refuse two terms that give the same groups the same effect: only the sum is identified."""
    for one, other in combinations(groupings, 2):
        shared = [name for name in one.columns if name in other.columns]
        if shared and len(one.levels) == len(other.levels) and is_nested(one.codes, other.codes):
            what = "an intercept" if shared[0] == "1" else f"a slope of {shared[0]!r}"
            why = "Write (0 + x | g) for a slope alone."
            if one.name != other.name:
                why = f"{one.name!r} and {other.name!r} divide the rows alike, so keep one."
            raise InputError(f"{one} and {other} both give each level {what}. {why}")


def refuse_dummies(grouping: Grouping, terms: Terms, fitted: Mapping[Variable, Value]) -> None:
    """Dummies that give every level an intercept leave nothing for its group effect."""
    for term in terms if "1" in grouping.columns else ():
        if all(each in fitted and is_categorical(fitted[each]) for each in term):
            labels = pd.DataFrame({k: np.asarray(unwrapped(fitted[v])) for k, v in enumerate(term)})
            if is_nested(labels.groupby(list(labels)).ngroup().to_numpy(), grouping.codes):
                name = ":".join(each.label for each in term)
                raise InputError(
                    f"The term {name!r} already gives every level of ",
                    grouping.named,
                    f" an intercept of its own, so nothing is left for {grouping}. Keep one: "
                    "dummies "
                    f"such as C({spelt(grouping.factor[0])}) leave each level free, and group "
                    "effects draw the levels towards each other.",
                )
