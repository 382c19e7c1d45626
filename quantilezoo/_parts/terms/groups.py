"""Group effects: intercepts and slopes that vary by a factor's level, around the common ones.

A term that is in both stages of an endogenous model has correlated effects in the two. Otherwise
the first stage's would serve as an instrument, though they may well share causes with the response.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from quantilezoo._formula.groupings import Grouping
from quantilezoo._labels import in_stage
from quantilezoo._numerics.correlations import correlated, pairs_of
from quantilezoo._numerics.design import Factor
from quantilezoo._numerics.rows import Draws, Rows
from quantilezoo._parts.regression import Regression
from quantilezoo._parts.reported import GroupTerm, Varying
from quantilezoo._parts.terms.blocks import EffectColumn
from quantilezoo._parts.terms.hierarchy import PREFIXES, Hierarchy


class Groups(Hierarchy):
    title, by_level = "group effects", True
    effect, effect_dim = "group_effect", "group_level"
    sd, sd_dim = "group_sd", "group_term"

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        #: By each column's stage and number, its grouping and the regressor that it multiplies.
        self._groupings: dict[tuple[int, int], Grouping] = {}
        self._regressors: dict[tuple[int, int], str] = {}
        blocks, ends = list[list[EffectColumn]](), [0, 0]
        for grouping in groupings:
            own = []
            for stage in sorted(grouping.stages, reverse=True):
                for name in grouping.columns:
                    number = sum(own_stage == stage for own_stage, _ in self._groupings)
                    where = slice(ends[stage], ends[stage] + len(grouping.levels))
                    own.append(EffectColumn(f"{name}|{grouping.name}", stage, where, number))
                    self._groupings[stage, number], self._regressors[stage, number] = grouping, name
                    ends[stage] = where.stop
            step = 1 if grouping.correlated else len(grouping.columns)
            blocks += [own[start::step] for start in range(step)]
        super().__init__(blocks)
        self.groupings = groupings

    def grouping_of(self, column: EffectColumn) -> Grouping:
        return self._groupings[column.stage, column.number]

    def _factor(self, rows: Rows, column: EffectColumn) -> Factor:
        design = getattr(rows, PREFIXES[column.stage] + self.effect)
        return design.factors[column.number]

    def units(self, rows: Rows, stage: int) -> np.ndarray:
        """For each column, the effect that would typically move a row's location by 1.

        An intercept is the height at zero, so its unit grows as the slopes' variables lie further
        from zero.
        """
        columns = self.blocks.columns[stage]
        values = {each.number: self._factor(rows, each).values for each in columns}
        slopes = {n: own for n, own in values.items() if own is not None}

        def unit(column: EffectColumn) -> float:
            if column.number in slopes:
                return 1 / slopes[column.number].std()
            grouping = self.grouping_of(column)
            beside = (n for n in slopes if self._groupings[stage, n] is grouping)
            return float(
                np.sqrt(1 + sum((slopes[n].mean() / slopes[n].std()) ** 2 for n in beside))
            )

        return np.array([*map(unit, columns)])

    def _term_of(self, column: EffectColumn) -> str:
        return self._regressors[column.stage, column.number]

    def _pairs(self) -> list[tuple[str, EffectColumn, EffectColumn]]:
        """Each correlation's label and columns."""

        def name(column: EffectColumn) -> str:
            return in_stage(self._term_of(column), column.stage)

        pairs = ((own[j], own[i]) for own in self.blocks.blocks for j, i in pairs_of(len(own)))
        return [(f"{name(a)},{name(b)}|{self.grouping_of(a).name}", a, b) for a, b in pairs]

    def levels_of(self, column: EffectColumn) -> list[str]:
        return self.grouping_of(column).levels

    def coords(self) -> dict[str, list[str]]:
        pairs = [label for label, _, _ in self._pairs()]
        return super().coords() | ({self.correlation_dim: pairs} if pairs else {})

    def describe(self, r: Regression) -> dict[str, str]:
        def line(grouping: Grouping) -> str:
            sizes = np.bincount(grouping.codes)
            span = f"{sizes.min():,}" + f" to {sizes.max():,}" * bool(np.ptp(sizes))
            return f"{grouping.name} ({len(sizes):,} levels of {span} row{'s' * (span != '1')})"

        return {"groups": ", ".join(dict.fromkeys(map(line, self.groupings)))}

    # The results.

    def terms(self) -> list[GroupTerm]:
        found = []
        for column in chain(*self.blocks.columns):
            grouping, prefix = self.grouping_of(column), PREFIXES[column.stage]
            label = in_stage(column.label, column.stage)
            variables = prefix + self.effect, column.where, prefix + self.sd, column.number
            found.append(GroupTerm(label, *variables, grouping.levels, np.bincount(grouping.codes)))
        return found

    def varying(self) -> dict[str, Varying]:
        """By the label of each sd, each correlation and each of `terms`."""
        found = {}
        for column in chain(*self.blocks.columns):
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
        for block, root in self.roots(draws):
            # The draws come in antithetic pairs, so that the new effects' mean is all but zero.
            noise = rng.standard_normal((len(block), (count + 1) // 2, 1)).repeat(2, axis=1)
            noise = noise[:, :count] * (-1.0) ** np.arange(count)[:, None]
            for column, value in zip(block, correlated(root, list(noise)), strict=True):
                sds = draws[PREFIXES[column.stage] + self.sd]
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
        for block, root in self.roots(point):
            loadings = np.zeros((len(block), len(rows)))
            for column, entries in zip(block, root, strict=True):
                if column.stage == 0:
                    factor, sd = self._factor(rows, column), point[self.sd][column.number]
                    values = (
                        sd * (factor.codes >= 0) * (1 if factor.values is None else factor.values)
                    )
                    loadings[: len(entries)] += np.hstack(entries)[:, None] * values
            total += np.square(loadings).sum(axis=0)
        return total
