"""Group effects: intercepts and slopes that vary by a factor's level, around the common ones.

A term that is in both stages of an endogenous model has correlated effects in the two. Otherwise
the first stage's would serve as an instrument, though they may well share causes with the response.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from quantilezoo._labels import in_stage
from quantilezoo._messages import InputError, Message, ModelName
from quantilezoo._numerics.correlations import correlated, pairs_of
from quantilezoo._numerics.forest import Strand, is_nested
from quantilezoo._numerics.indexed import Factor, indexed
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.hierarchies.base import PREFIXES, Family, Hierarchy
from quantilezoo._parts.hierarchies.blocks import Column
from quantilezoo._parts.reported import GroupTerm, Varying
from quantilezoo._warnings import listed, warn

if TYPE_CHECKING:
    from quantilezoo._parts.outcomes.base import Outcome
    from quantilezoo._parts.regression import Regression

#: The bias of a slope is warned of from this `_thinness` on. docs/groups.md has the figures.
_THIN = 0.3


class Grouping(Protocol):
    """A term such as (1 + days | subject). `_formula/groupings.py` explains each member."""

    name: str
    levels: list[str]
    columns: list[str]
    correlated: bool
    stages: tuple[int, ...]
    codes: np.ndarray


def _thinness(quantile: float, rows: float) -> float:
    """The quantile's asymmetry, over the number of a group's rows that lie beyond it."""
    return abs(1 - 2 * quantile) / (rows * min(quantile, 1 - quantile))


class Groups(Hierarchy):
    title, by_level = "group effects", True
    effect, sd = ("group_effect", "group_level"), ("group_sd", "group_term")

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        #: Each column's grouping, and its name within the term.
        self._sources: dict[tuple[int, int], tuple[Grouping, str]] = {}
        blocks, ends = list[list[Column]](), [0, 0]
        for grouping in groupings:
            own = []
            for stage in sorted(grouping.stages, reverse=True):
                for name in grouping.columns:
                    number = sum(key[0] == stage for key in self._sources)
                    where = slice(ends[stage], ends[stage] + len(grouping.levels))
                    own.append(Column(f"{name}|{grouping.name}", stage, where, number))
                    self._sources[stage, number], ends[stage] = (grouping, name), where.stop
            step = 1 if grouping.correlated else len(grouping.columns)
            blocks += [own[start::step] for start in range(step)]
        super().__init__(blocks)
        self.groupings, self.chains = groupings, self._chains()
        self.family_sizes = [sum(each.size for each in chain) for chain in self.chains]

    def grouping_of(self, column: Column) -> Grouping:
        return self._sources[column.stage, column.number][0]

    def _chains(self) -> list[list[Column]]:
        """The columns, in runs of which each is nested in the next."""
        found = list[list[Column]]()
        for block in sorted(self.blocks.blocks, key=lambda block: -block[0].size):
            codes = self.grouping_of(block[0]).codes
            fitting = (c for c in found if is_nested(self.grouping_of(c[-1]).codes, codes))
            if (chain := next(fitting, None)) is None:
                found.append(chain := [])
            chain += block
        return found

    def _factor(self, rows: Rows, column: Column) -> Factor:
        design = getattr(rows, PREFIXES[column.stage] + self.effect[0])
        return indexed(design).factors[column.number]

    def families(self, rows: Rows) -> list[Family]:
        def strand(column: Column) -> Strand:
            factor, before = self._factor(rows, column), column.stage * self.blocks.sizes[0]
            return Strand(factor.codes + before, factor.values, column.stage)

        return [Family([*map(strand, chain)]) for chain in self.chains]

    def units(self, rows: Rows, stage: int) -> np.ndarray:
        """For each column, the effect that would typically move a row's location by 1.

        An intercept is the height at zero, so its unit grows as the slopes' variables lie further
        from zero.
        """
        columns = self.blocks.columns[stage]
        values = {each.number: self._factor(rows, each).values for each in columns}
        slopes = {n: (own.mean(), own.std()) for n, own in values.items() if own is not None}

        def unit(column: Column) -> float:
            if column.number in slopes:
                return 1 / slopes[column.number][1]
            grouping = self.grouping_of(column)
            beside = (n for n in slopes if self._sources[stage, n][0] is grouping)
            return float(np.sqrt(1 + sum(np.divide(*slopes[n]) ** 2 for n in beside)))

        return np.array([*map(unit, columns)])

    def _term_of(self, column: Column) -> str:
        return self._sources[column.stage, column.number][1]

    def _pairs(self) -> list[tuple[str, Column, Column]]:
        """Each correlation's label and columns."""

        def name(column: Column) -> str:
            return in_stage(self._term_of(column), column.stage)

        pairs = ((own[j], own[i]) for own in self.blocks.blocks for j, i in pairs_of(len(own)))
        return [(f"{name(a)},{name(b)}|{self.grouping_of(a).name}", a, b) for a, b in pairs]

    def coords(self) -> Mapping[str, Sequence[object]]:
        found = {}
        for stage in self.stages:
            columns, prefix = self.blocks.columns[stage], PREFIXES[stage]
            found[prefix + self.sd[1]] = [each.label for each in columns]
            found[prefix + self.effect[1]] = [
                f"{each.label}[{level}]"
                for each in columns
                for level in self.grouping_of(each).levels
            ]
        pairs = [label for label, _, _ in self._pairs()]
        return found | ({self.correlation[1]: pairs} if pairs else {})

    def describe(self, r: "Regression") -> dict[str, str]:
        def line(grouping: Grouping) -> str:
            sizes = np.bincount(grouping.codes)
            span = f"{sizes.min():,}" + f" to {sizes.max():,}" * bool(np.ptp(sizes))
            return f"{grouping.name} ({len(sizes):,} levels of {span} row{'s' * (span != '1')})"

        return {"groups": ", ".join(dict.fromkeys(map(line, self.groupings)))}

    def refuse_unidentified(self, rows: Rows, outcome: "Outcome", named: str) -> None:
        """Refuse group effects that cannot be told from the error, or that would fit perfectly.

        Only counts have no error term, so only they can have an intercept for every row.
        """
        for each in self.groupings:
            if len(each.levels) == len(rows) and (not outcome.law.discrete or each.columns[1:]):
                raise InputError(
                    f"{each.name!r} has a level for every row, so its effects cannot be told from "
                    "the error. Only a Poisson model takes such an intercept, for overdispersion."
                )
            for stage in each.stages if len(each.levels) < len(rows) else ():
                if "1" in each.columns and is_nested(each.codes, rows.d if stage else rows.y):
                    raise InputError(
                        *(["The endogenous variable"] if stage else ["The response ", named]),
                        f" never varies within a level of {each.name!r}, so the group effects "
                        "would fit it perfectly. Keep one row for each level instead.",
                    )

    def warn_of_small_groups(self, quantiles: Sequence[float]) -> None:
        """Warn where small groups bias an outer quantile's estimates towards the median's."""
        second = [each for each in self.groupings if 0 in each.stages]
        for finest in sorted(second, key=lambda each: -len(each.levels))[:1]:
            rows = len(finest.codes) / len(finest.levels)
            if thin := [q for q in quantiles if _thinness(q, rows) > _THIN]:
                least = min(min(q, 1 - q) for q in thin) * rows
                doubt = (
                    f"The estimates at the quantile {listed(thin)} may be biased towards those at "
                    f"the median: a level of {finest.name!r} has {rows:.1f} rows on average, so "
                    f"about {least:.1f} lie beyond its own quantile. No interval, robust or not, "
                    "allows for that. Use "
                )
                mend = (
                    ", which has no such bias, or a more central quantile. Or leave the group "
                    "effects out and cluster by the groups, which gives the quantile of the whole "
                    "population."
                )
                warn(Message(doubt, ModelName("JointQuantile"), mend))

    # The results.

    def terms(self) -> list[GroupTerm]:
        found = []
        for column in (*self.blocks.columns[0], *self.blocks.columns[1]):
            grouping, prefix = self.grouping_of(column), PREFIXES[column.stage]
            label = in_stage(column.label, column.stage)
            variables = prefix + self.effect[0], column.where, prefix + self.sd[0], column.number
            found.append(GroupTerm(label, *variables, grouping.levels, np.bincount(grouping.codes)))
        return found

    def varying(self) -> dict[str, Varying]:
        """By the label of each sd, each correlation and each of `terms`."""
        found = {}
        for column in (*self.blocks.columns[0], *self.blocks.columns[1]):
            grouping, term = self.grouping_of(column).name, self._term_of(column)
            # An sd's label leaves out its stage, which its variable's name has.
            found[column.label] = Varying(grouping, [(term, False)])
            if column.stage:
                found[in_stage(column.label, column.stage)] = Varying(grouping, [(term, True)])
        for label, *pair in self._pairs():
            terms = [(self._term_of(each), bool(each.stage)) for each in pair]
            found[label] = Varying(self.grouping_of(pair[0]).name, terms)
        return found

    def with_new_levels(self, draws: Draws, rng: np.random.Generator) -> Draws:
        """The effects with one more for each column, at the end, drawn from their prior."""
        count, found = len(draws["beta"]), dict[tuple[int, int], np.ndarray]()
        for block, root in self.blocks.roots(draws.get(self.correlation[0], np.zeros(0))):
            # The draws come in antithetic pairs, so that the new effects' mean is all but zero.
            noise = rng.standard_normal((len(block), (count + 1) // 2, 1)).repeat(2, axis=1)
            noise = noise[:, :count] * (-1.0) ** np.arange(count)[:, None]
            for column, value in zip(block, correlated(root, list(noise)), strict=True):
                sds = draws[PREFIXES[column.stage] + self.sd[0]]
                found[column.stage, column.number] = value * sds[:, [column.number]]
        return {
            name: np.hstack(
                [draws[name], *(found[stage, c.number] for c in self.blocks.columns[stage])]
            )
            for stage, name in zip(self.stages, self.effect_names, strict=True)
        }

    def prior_variances(self, point: Draws, rows: Rows) -> np.ndarray:
        """The prior variance of what the effects add to each row's location in the second stage."""
        total = np.zeros(len(rows))
        for block, root in self.blocks.roots(point.get(self.correlation[0], np.zeros(0))):
            loadings = np.zeros((len(block), len(rows)))
            for column, entries in zip(block, root, strict=True):
                if column.stage == 0:
                    factor, sd = self._factor(rows, column), point[self.sd[0]][column.number]
                    values = (
                        sd * (factor.codes >= 0) * (1 if factor.values is None else factor.values)
                    )
                    loadings[: len(entries)] += np.hstack(entries)[:, None] * values
            total += np.square(loadings).sum(axis=0)
        return total
