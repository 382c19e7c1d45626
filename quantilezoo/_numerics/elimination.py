"""Solving for the many effects that follow the other coefficients."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

Solver = Callable[[np.ndarray], np.ndarray]

#: If two crossed groupings both have more effects than this, a sparse factorisation would have too
#: much fill-in, and the system is solved by iteration.
MOST_CROSSED = 1000


def solver(matrix: sparse.sparray, roughly: bool = False) -> Solver:
    """The inverse of a positive definite matrix times some columns, `roughly` by iteration."""
    if not roughly:
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
        return splu(matrix.tocsc(), **options, options={"SymmetricMode": True}).solve
    scaling = sparse.diags_array(1 / matrix.diagonal())

    def solve(columns: np.ndarray) -> np.ndarray:
        found = [cg(matrix, each, rtol=1e-7, maxiter=200, M=scaling)[0] for each in columns.T]
        return np.reshape(found, columns.T.shape).T

    return solve
