"""The update of every term's coefficients, as one Gaussian block."""

import numpy as np
from scipy.linalg import block_diag

from quantilezoo.custom_steps.internal import Point
from quantilezoo.models._parts.part import Sweep, Update


def gaussian_update(sweep: Sweep) -> Update:
    r, form = sweep.regression, sweep.form
    blocks = [term.block(r) for term in r.terms]
    ends = np.cumsum([len(block.basis) for block in blocks])
    places = [*map(slice, [0, *ends[:-1]], ends)]

    def design(point: Point) -> np.ndarray:
        columns = [block.columns(point) for block in blocks]
        return np.hstack(columns) if len(blocks) > 1 else columns[0]

    def prior_precision(point: Point) -> np.ndarray:
        found = np.zeros((ends[-1], ends[-1]))
        for block, place in zip(blocks, places, strict=True):
            found[place, place] = block.prior_precision(point)
        return found

    def less_offset(point: Point) -> np.ndarray:
        return form.response(point) - r.rows.offset

    step = r.coefficient_prior.gaussian_step(
        sweep,
        [sweep.model[term.parameters[0].name] for term in r.terms],
        design=design,
        response=less_offset if "offset" in r.rows else form.response,
        precision=form.precision,
        prior_mean=np.concatenate([block.prior_mean for block in blocks]),
        prior_precision=prior_precision,
        basis=block_diag(*(block.basis for block in blocks)),
        correction=form.correction,
    )
    return Update(step, [*form.reads, *(name for block in blocks for name in block.reads)])
