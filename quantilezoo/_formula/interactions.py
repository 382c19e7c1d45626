"""What a column is multiplied by in a formula's terms."""

from functools import reduce

import numpy as np
import pandas as pd
from scipy import linalg

from quantilezoo._formula.model_frame import ModelFrame
from quantilezoo._formula.values import is_categorical, table_of
from quantilezoo._formula.variables import Variable


def multipliers(design: ModelFrame, name: str) -> set[tuple[Variable, ...]] | None:
    """The products of other variables that multiply functions of the column, if any do.

    None if it is combined with another column in some other way, as by a transform or a smooth.
    """
    formulas, found = design.formulas, set()
    slopes = (term for group in formulas.groups for term in group.varying)
    if any(name in each.values for term in slopes for each in term):
        return None
    if any(each.by and name in (each.by, *each.variable.values) for each in formulas.smooths):
        return None
    for term in (*formulas.regressors, *(formulas.offset or ())):
        reads = {each: set(each.values).intersection(design.predictors) for each in term}
        if any(name in columns and len(columns) > 1 for columns in reads.values()):
            return None
        if {name} in reads.values():
            found.add(tuple(each for each in term if reads[each] and name not in reads[each]))
    return found - {()}


def _columns(design: ModelFrame, variable: Variable) -> np.ndarray:
    table = table_of(values := design.variables[variable].fitted())
    return pd.get_dummies(table[:, 0]).to_numpy(float) if is_categorical(values) else table


def spanning_rows(
    design: ModelFrame, products: set[tuple[Variable, ...]]
) -> tuple[np.ndarray, np.ndarray]:
    """A few fitted rows, and each row's weights on them, as (row, one of the few).

    The weights give any row's `products` from theirs, and add up to 1. So when the column that
    those multiply goes from one value to another, they also give the change in the row's design.
    """

    def times(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (one[:, :, None] * other[:, None]).reshape(len(one), -1)

    blocks = [np.ones((len(design.frame), 1))]
    for term in sorted(products, key=lambda each: [variable.label for variable in each]):
        own = reduce(times, (_columns(design, variable) for variable in term))
        own = own - own.mean(axis=0)
        blocks.append(own / abs(own).max(axis=0).clip(1e-300))
    span = linalg.orth(np.hstack(blocks), 1e-12)
    few = linalg.qr(span.T, mode="r", pivoting=True)[1][: span.shape[1]]
    return few, span @ np.linalg.inv(span[few])
