"""Which rows a term rests on, from the design alone."""

import numpy as np

from quantilezoo._numerics.basis import Basis


def information_on_terms(x: np.ndarray, basis: Basis) -> np.ndarray:
    """As (row, term), each row's squared weight in the term's least-squares estimate.

    A slope rests on the rows at the ends of its range, and a dummy on its own rows, however few
    they are. Each column is right up to a factor. Under a shrinkage prior the basis is only
    centred, so each term is taken as if it were the only one.
    """
    return np.square(x @ basis.forward @ basis.forward.T)
