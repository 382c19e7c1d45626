"""The average change in the prediction when a raw variable changes."""

from collections.abc import Hashable, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from quantilezoo._labels import level_name
from quantilezoo._messages import Argument, Column, InputError, Phrase
from quantilezoo._numerics.rows import Rows
from quantilezoo._warnings import listed
from quantilezoo.results._level import Level
from quantilezoo.results._prediction import average_prediction, cells, labelled
from quantilezoo.results._protocols import Design, Regression
from quantilezoo.results._statistics import STATISTICS, describe

Between = Sequence[Hashable] | np.ndarray | None
#: By label, the variable's values before and after. None stands for the observed ones.
_Contrasts = dict[str, tuple[object, object]]
_CHANGE, _BETWEEN = Argument("change"), Argument("between")


def check_variable(design: Design, name: str) -> None:
    usable = [column for column in design.predictors if column in design.second_stage_columns]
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
        mend = _BETWEEN, Phrase("=(from, to)", " FROM TO"), " and not ", _CHANGE
        raise InputError(Column(name), " has levels, so give ", *mend, ".")
    return _shifted(column, 1 if change is None else change)


def _rows_with(r: Regression, design: Design, name: str, values: object) -> Rows:
    fitted = design.rows()
    if values is None:
        return fitted
    each = [values] * len(fitted) if isinstance(values, tuple) else values  # one label of parts
    column = design.conform_column(pd.Series(each, design.frame.index, name=name))
    changed = design.rows(design.frame.assign(**{name: column.array}))
    # A control variable stands for what is unobserved about a row, which the change leaves be.
    return changed.having(**{name: getattr(fitted, name) for name in r.unobserved})


def effects(
    levels: list[Level], name: str, change: float | None, between: Between, prob: float
) -> pd.DataFrame:
    design = levels[0].model._design
    check_variable(design, name)
    contrasts = _contrasts(design, name, change, between)
    r, baseline = levels[0].regression, next(iter(contrasts.values()))[0]
    before = average_prediction(levels, _rows_with(r, design, name, baseline))
    tables = [
        describe(average_prediction(levels, _rows_with(r, design, name, after)) - before, prob).T
        for _, after in contrasts.values()
    ]
    names = cells(levels)
    index = labelled({"contrast": list(contrasts), **names})
    return pd.DataFrame(
        np.vstack(tables), index if names else index.get_level_values(0), STATISTICS
    )
