"""The update of every term's coefficients, as one Gaussian block."""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from quantilezoo._numerics.arrow import Arrow
from quantilezoo._numerics.indexed import Design, beside
from quantilezoo._parts.part import Sweep, Update
from quantilezoo.custom_steps.internal import Point


def _diagonally(first: np.ndarray | Arrow, second: np.ndarray | Arrow) -> np.ndarray | Arrow:
    second = second.filled() if isinstance(second, Arrow) else second
    if isinstance(first, Arrow):
        return first.beside(second)
    size = len(first)
    found = np.zeros((size + len(second),) * 2)
    found[:size, :size], found[size:, size:] = first, second
    return found


def gaussian_update(sweep: Sweep) -> Update:
    r, form = sweep.regression, sweep.form
    blocks = [term.block(r) for term in r.terms]
    bases = [block.basis for block in blocks]

    def design(point: Point) -> Design:
        return reduce(beside, [block.columns(point) for block in blocks])

    def prior_precision(point: Point) -> np.ndarray | Arrow:
        return reduce(_diagonally, [block.prior_precision(point) for block in blocks])

    def less_known(point: Point) -> np.ndarray:
        known = sum(each.contribution(point, r.rows) for each in r.hierarchies)
        return form.response(point) - known - (r.rows.offset if "offset" in r.rows else 0.0)

    step = r.coefficient_prior.gaussian_step(
        sweep,
        [sweep.model[term.parameters[0].name] for term in r.terms],
        design=design,
        response=less_known if "offset" in r.rows or r.hierarchies else form.response,
        precision=form.precision,
        prior_mean=np.concatenate([block.prior_mean for block in blocks]),
        prior_precision=prior_precision,
        basis=sparse.block_diag(bases, "csr") if sparse.issparse(bases[0]) else block_diag(*bases),
        correction=form.correction,
    )
    return Update(step, [*form.reads, *(name for block in blocks for name in block.reads)])
