"""The weighted cross products of a factor's dummies. A row's code is its column, or -1."""

import numpy as np

from quantilezoo._numerics.kernels import kernel


@kernel
def add_with_dense(
    total: np.ndarray, codes: np.ndarray, weights: np.ndarray, dense: np.ndarray, at: np.ndarray
) -> None:
    """Add the products with `dense` to the columns `at` of `total`."""
    for i in range(codes.size):
        if codes[i] >= 0:
            for k in range(at.size):
                total[codes[i], at[k]] += weights[i] * dense[i, k]


@kernel
def add_with_dummies(
    total: np.ndarray, codes: np.ndarray, weights: np.ndarray, other: np.ndarray, at: np.ndarray
) -> None:
    """Add the products with the dummies of the codes `other`, whose columns `at` translates."""
    for i in range(codes.size):
        if codes[i] >= 0 and other[i] >= 0:
            total[codes[i], at[other[i]]] += weights[i]
