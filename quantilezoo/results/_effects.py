"""The average change in the prediction when a raw variable changes."""

from collections.abc import Hashable, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from quantilezoo._labels import level_name
from quantilezoo._messages import Argument, Column, InputError, Message, Phrase
from quantilezoo._numerics import indexed
from quantilezoo._numerics.rows import Rows, Selection
from quantilezoo._warnings import listed, warn
from quantilezoo.results._effects_by_level import (
    MOST_CELLS,
    RobustShifts,
    bins_for,
    shifted_effects,
)
from quantilezoo.results._level import Level, is_linear
from quantilezoo.results._prediction import (
    at_the_means,
    average_prediction,
    cells,
    labelled,
    mean_row,
)
from quantilezoo.results._protocols import Design, Regression
from quantilezoo.results._robust import Robust, cautions
from quantilezoo.results._robust.averages import Averages
from quantilezoo.results._statistics import STATISTICS, describe

Between = Sequence[Hashable] | np.ndarray | None
#: By label, the variable's values before and after. None stands for the observed ones.
_Contrasts = dict[str, tuple[object, object]]
_CHANGE, _BETWEEN = Argument("change"), Argument("between")
_ONE_PAIR = _BETWEEN, Phrase("=(from, to)", " FROM TO")
_SLOW = 10 * MOST_CELLS


def check_variable(design: Design, name: str) -> None:
    usable = [column for column in design.predictors if column in design.second_stage_columns]
    if name in design.group_columns:
        table = Phrase("group_effects()", "the groups command")
        raise InputError(
            Column(name),
            " only says which group a row is in. For each level's effect, see ",
            table,
            ".",
        )
    if name in design.predictors and name not in usable:
        raise InputError(Column(name), " is an instrument, which has no effect of its own.")
    if name not in usable:
        raise InputError(
            Column(name), f" is not a variable of the model. It has {listed(usable, 30)}."
        )


def _shifted(column: pd.Series, change: float) -> _Contrasts:
    """A date moves by days, and a period by periods."""
    in_periods = isinstance(column.dtype, pd.PeriodDtype)
    if not (in_periods or column.dtype.kind in "mM"):
        if not isinstance(change, Real) or not np.isfinite(float(change)):
            raise InputError(_CHANGE, f" must be a finite number, not {change!r}.")
        return {f"{change:+g}": (None, column.to_numpy() + change)}
    if not isinstance(change, Real) or change % 1:
        raise InputError(_CHANGE, f" must be a whole number of days or periods, not {change!r}.")
    steps = int(change)
    unit = "" if in_periods else f" day{'s' * (abs(steps) != 1)}"
    later = column.array + (steps if in_periods else pd.Timedelta(days=steps))
    return {f"{steps:+d}{unit}": (None, later)}


def _contrasts(design: Design, name: str, change: float | None, between: Between) -> _Contrasts:
    column = design.frame[name]
    if change is not None and between is not None:
        raise InputError("Give ", _CHANGE, " or ", _BETWEEN, ", not both.")
    if between is not None:
        if (
            isinstance(between, str)
            or np.asarray(between).size != 2
            or pd.isna(list(between)).any()
        ):
            raise InputError(_BETWEEN, f" must be two values, from and to, not {between!r}.")
        return {"{} to {}".format(*between): tuple(between)}
    has_levels = name in design.factors or column.dtype == bool
    is_dummy = column.dtype.kind in "if" and set(column.unique()) == {0, 1}
    if change is None and (has_levels or is_dummy):
        first, *others = column.drop_duplicates().sort_values().tolist()
        show = level_name if has_levels else "{:g}".format
        return {f"{show(first)} to {show(level)}": (first, level) for level in others}
    if has_levels:
        mend = *_ONE_PAIR, " and not ", _CHANGE
        raise InputError(Column(name), " has levels, so give ", *mend, ".")
    return _shifted(column, 1 if change is None else change)


def _rows_with(
    r: Regression, design: Design, name: str, values: object, which: Selection = slice(None)
) -> Rows:
    fitted, frame = design.rows()[which], design.frame.iloc[which]
    if values is None:
        return fitted
    each = [values] * len(fitted) if isinstance(values, tuple) else values  # one label of parts
    column = design.conform_column(pd.Series(each, frame.index, name=name))
    changed = design.rows(frame.assign(**{name: column.array}), which)
    # A control variable stands for what is unobserved about a row, so it keeps its fitted value.
    return changed.having(**{name: getattr(fitted, name) for name in r.unobserved})


def _only_shifts(design: Design, name: str) -> bool:
    """Whether no term reads the variable together with another."""
    terms = *design.formulas.regressors, *(design.formulas.offset or ())
    reads = ({c for each in term for c in each.values if c in design.predictors} for term in terms)
    return all(columns == {name} for columns in reads if name in columns)


def _weighted(r: Regression, rows: Rows) -> Rows:
    return rows.having(weight=r.rows.weight) if "weight" in r.rows else rows


def _robustly(
    averages: Averages, before: Rows, after: Rows, values: np.ndarray, prob: float
) -> np.ndarray:
    """One contrast's robust sd and ends as (statistic, category), from its (draw, category)."""
    level = averages.level
    old, new = (level.regression.location(level.means, rows) for rows in (before, after))
    by_rows = averages.by_rows(at_the_means(level, new, after) - at_the_means(level, old, before))
    moves = mean_row(before).x, mean_row(after).x
    return averages.described(values[:, None], moves, by_rows, prob)[:, 0]


def _warned(found: np.ndarray, robust: Robust | None, moved: np.ndarray) -> np.ndarray:
    """Return `found`, after any warnings about the terms that the contrasts have `moved`."""
    if robust:
        cautions.warn_of_figures(robust, found[1], "effect", moved)
    return found


def _one_by_one(
    levels: list[Level], name: str, contrasts: _Contrasts, prob: float, robust: Robust | None
) -> np.ndarray:
    """The effects as (statistic, contrast, quantile and category), by a pass for each contrast."""
    r, design = levels[0].regression, levels[0].model._design
    cost = len(contrasts) * len(r.rows) * len(levels) * levels[0].size
    if len(contrasts) + 1 >= indexed.MANY_LEVELS and not is_linear(levels[0]) and cost > _SLOW:
        how = "has an effect that varies with each row's limit"
        how = how if _only_shifts(design, name) else "interacts with another variable"
        why = (
            f" {how}, so each of its {len(contrasts):,} contrasts takes a pass over all the rows "
            "and draws, which may be slow. For one contrast, give "
        )
        warn(Message(Column(name), why, *_ONE_PAIR, "."))
    baseline = next(iter(contrasts.values()))[0]
    moved = np.zeros(len(r.basis.constant), bool)
    before, found = _weighted(r, _rows_with(r, design, name, baseline)), []
    start = average_prediction(levels, before)
    averages = [Averages(level, robust) for level in levels] if robust else []
    for _, values in contrasts.values():
        after = _weighted(r, _rows_with(r, design, name, values))
        draws = average_prediction(levels, after) - start
        found.append(describe(draws, prob))
        if averages:
            pairs = zip(averages, np.split(draws, len(levels), axis=1), strict=True)
            more = [_robustly(each, before, after, own, prob) for each, own in pairs]
            found[-1][1:] = np.hstack(more)
            moved |= (mean_row(after).x != mean_row(before).x)[0]
    return _warned(np.stack(found, axis=1), robust, moved)


def _as_shifts(
    levels: list[Level], name: str, contrasts: _Contrasts, prob: float, robust: Robust | None
) -> np.ndarray:
    """The statistics of `_one_by_one` for all the levels of a factor, in one pass over the rows."""
    r, design = levels[0].regression, levels[0].model._design
    values = [next(iter(contrasts.values()))[0], *(after for _, after in contrasts.values())]
    before = _weighted(r, _rows_with(r, design, name, values[0]))
    rows = before.distinct()[0]
    shifts = _rows_with(r, design, name, values, np.zeros(len(values), int))
    if bins := bins_for(levels, rows, shifts):
        how = (
            f" has {len(values):,} levels, so their effects are averaged over {bins} bins of rows "
            "with like predictions, which is very nearly the average over the rows. For an exact "
            "contrast, give "
        )
        warn(Message(Column(name), how, *_ONE_PAIR, "."))
    found = []
    for level in levels:
        honest = robust and RobustShifts(Averages(level, robust), before, shifts)
        parts = []
        for tile, draws in shifted_effects(level, rows, shifts, bins):
            parts.append(describe(draws, prob))
            if honest:
                parts[-1][1:] = honest.described(tile, draws, prob)
        found.append(np.hstack(parts))
    moved = ~np.isclose(mean_row(shifts).x[0], mean_row(shifts[:1]).x[0], atol=0)
    return _warned(np.dstack(found), robust, moved)


def effects(
    levels: list[Level],
    name: str,
    change: float | None,
    between: Between,
    prob: float,
    robust: Robust | None = None,
) -> pd.DataFrame:
    design = levels[0].model._design
    contrasts = _contrasts(design, name, change, between)
    many = len(contrasts) + 1 >= indexed.MANY_LEVELS
    alike = _only_shifts(design, name) and not levels[0].scaled
    alike = alike and not levels[0].regression.outcome.limits_vary
    find = _as_shifts if many and alike else _one_by_one
    table = find(levels, name, contrasts, prob, robust).reshape(len(STATISTICS), -1).T
    names = cells(levels)
    index = labelled({"contrast": list(contrasts), **names})
    return pd.DataFrame(table, index if names else index.get_level_values(0), STATISTICS)
