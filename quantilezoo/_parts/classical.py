"""Classical quantile regression on many rows, where a nearly exact minimum is enough."""

import numpy as np
from scipy.optimize import minimize

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.design import Design
from quantilezoo._numerics.rows import effective_size
from quantilezoo._parts.kernels.check_loss import total_and_gradient

#: Rows are many from this number on, if each term also has the second number of them.
_MANY_ROWS, _ROWS_EACH = 5000, 200
#: With more terms, a normal law never comes close enough to the posterior to propose from.
_MOST_TERMS = 150
#: The search stops when no coordinate seems further from the minimum than so many sampling sds.
_TOLERANCE = 0.1


def has_many_rows(x: Design, basis: Basis) -> bool:
    """Whether the check loss is nearly quadratic over the range of the estimates' errors."""
    rows, terms = x.shape
    return basis.orthogonal and terms <= _MOST_TERMS and rows >= max(_MANY_ROWS, _ROWS_EACH * terms)


def classical_fit(
    x: Design,
    basis: Basis,
    y: np.ndarray,
    weights: np.ndarray,
    p: float,
    start: np.ndarray,
    sparsity: float,
    halves: np.ndarray | float = 0.0,
) -> np.ndarray:
    """The coefficients that minimise the check loss at the quantile `p`, by L-BFGS from `start`.

    The kink is rounded off over the sampling sd of a fitted value, or over a row's `halves` if that
    is more. `sparsity` is a guess at one over the errors' density at the quantile.
    """
    sd = sparsity * np.sqrt(p * (1 - p) / effective_size(weights))
    bandwidth, forward = sd * np.sqrt(x.shape[1]), sd * basis.forward
    halves = np.maximum(np.full(len(y), bandwidth), halves)
    # The rounding error of a huge residual would hide what the other rows gain.
    residuals = (y - x @ start).clip(-1e6 * sparsity, 1e6 * sparsity)
    # In these units the loss has a curvature of about 1 in every direction.
    weights = weights * (sparsity / sd**2 / weights.sum())

    def loss(u: np.ndarray) -> tuple[float, np.ndarray]:
        shifts = x @ (forward @ u)
        total, slopes, _ = total_and_gradient(residuals, shifts, p, 1.0, halves, weights, bandwidth)
        return -total, -(x.totals(slopes) @ forward)

    options = {"gtol": _TOLERANCE, "ftol": 0.0, "maxfun": 100, "maxcor": 20}
    found = minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return start + forward @ found.x
