"""Compile each function of a distribution once, and evaluate it on rows of arguments."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt


@cache
def _compile(build, method, n_inputs, gradient, mode):
    value, *params = inputs = [pt.dvector() for _ in range(n_inputs)]
    rv = build(*params)
    result = getattr(pm, method)(rv, value.astype(rv.dtype))
    outputs = [result, *pytensor.grad(result.sum(), params)] if gradient else [result]
    return pytensor.function(inputs, outputs)


def _run(build, method, rows, gradient):
    columns = np.atleast_2d(np.asarray(rows, dtype=float)).T.copy()
    function = _compile(build, method, len(columns), gradient, str(pytensor.config.mode))
    with np.errstate(all="ignore"):
        return np.column_stack(function(*columns))


def values(build, method, rows):
    """`pm.<method>(build(*params), value)` for each row `(value, *params)`."""
    return _run(build, method, rows, False)[:, 0]


def values_and_slopes(build, method, rows):
    """The same, and a column with the derivative in each parameter."""
    table = _run(build, method, rows, True)
    return table[:, 0], table[:, 1:]
