"""The table of group effects, and the draws of levels that a fit never saw."""

from dataclasses import replace

import numpy as np
import pandas as pd

from quantilezoo._messages import InputError
from quantilezoo.results._level import Level, by_tau
from quantilezoo.results._mixing import ess_and_r_hat
from quantilezoo.results._protocols import Groups, GroupTerm
from quantilezoo.results._robust import Robust, cautions
from quantilezoo.results._robust.by_group.residuals import WithEffects
from quantilezoo.results._statistics import CACHED_CELLS, STATISTICS, describe

CHOICES = "fitted", "new", "zero"


def groups_of_fit(level: Level) -> Groups:
    if (found := level.regression.groups) is None:
        raise InputError("The model has no group effects. A formula adds them as in (1 | school).")
    return found


def with_new_levels(level: Level) -> Level:
    """The fit with effects drawn for unseen levels. The seed is fixed, so that results repeat."""
    if (groups := level.regression.groups) is None:
        return level
    extended = groups.with_new_levels(level.draws, rng := np.random.default_rng(0))
    extended |= level.joint.with_new_levels(level.draws, rng) if level.joint else {}
    return replace(level, extended=extended)


def _of_term(level: Level, term: GroupTerm, prob: float, robust: Robust | None) -> pd.DataFrame:
    draws, parts = level.draws[term.variable][:, term.where], []
    margin = robust and robust.margin(level)
    effects = margin and WithEffects(margin)
    for start in range(0, draws.shape[1], step := max(8, CACHED_CELLS // level.size)):
        values = draws[:, start : start + step]
        chains = values.T.reshape(values.shape[1], level.dataset.sizes["chain"], -1)
        found = [*describe(values, prob), *ess_and_r_hat(chains).T]
        if margin and effects:
            prior = np.full(values.shape[1], level.means[term.sd][term.number] ** 2)
            spread = margin.spread(effects.gradients(values[effects.some], prior))
            reach = spread.reach(prob)
            found[1:4] = np.sqrt(spread.variance), found[0] - reach, found[0] + reach
        parts.append(np.column_stack(found))
    columns = [*STATISTICS, "ess_bulk", "r_hat"]
    table = pd.DataFrame(np.vstack(parts), pd.Index(term.levels), columns)
    table.insert(len(STATISTICS), "rows", term.rows)
    return table


def group_effects(levels: list[Level], prob: float, robust: Robust | None) -> pd.DataFrame:
    terms, tables = groups_of_fit(levels[0]).terms(), []
    for level in levels:
        own = {term.label: _of_term(level, term, prob, robust) for term in terms}
        tables.append(pd.concat(own, names=["term", "level"]))
    if robust:
        cautions.warn_of_few_units(robust)
    return by_tau(levels, tables)
