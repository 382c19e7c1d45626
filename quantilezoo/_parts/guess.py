"""Quick initial estimates, which scale the default priors and start the search for the mode."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from quantilezoo._numerics.arrow import Arrow
from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.design import Design


@dataclass(frozen=True)
class Guess:
    """Initial estimates for one regression. `beta` has its coefficients, and `sigma` its scale."""

    beta: np.ndarray
    #: The centre and the sd of the response, or of its latent value, ignoring the regressors.
    centre: float
    spread: float
    #: Each row's approximate Fisher information about its location.
    information: np.ndarray | float
    sigma: float = 1.0

    def within(self, whole: "Guess") -> "Guess":
        """This guess, made net of the effects, with the whole response's centre and spread."""
        return replace(self, centre=whole.centre, spread=whole.spread)


def check_loss(residual: np.ndarray, quantile: np.ndarray | float) -> np.ndarray:
    return np.maximum(quantile * residual, (quantile - 1) * residual)


def least_squares(
    x: Design, basis: Basis, y: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Ridge regression where the basis is not orthogonal, as the terms may outnumber the rows."""
    at_mean = np.average(y, weights=weights) * basis.constant
    if weights is None and basis.orthogonal and not x.factors:
        return at_mean + basis.forward @ (x.totals(y - x @ at_mean) @ basis.forward) / len(x)
    columns, size = basis.columns(x), x.shape[1]
    penalised = np.flatnonzero((np.arange(size) != basis.intercept) & (not basis.orthogonal))
    if columns.factors:
        each, forward = 1.0 if weights is None else weights, basis.working.forward
        penalty = sparse.csr_array(np.sqrt(size) * basis.inverse[penalised] @ forward)
        total = Arrow.of_prior(penalty, columns).plus(columns, each)
        return at_mean + forward @ total.solve(columns.totals(each * (y - x @ at_mean)))
    weighted = columns.dense.T if weights is None else columns.dense.T * weights
    gram = weighted @ columns.dense
    gram[penalised, penalised] += size
    return at_mean + basis.forward @ np.linalg.solve(gram, weighted @ (y - x @ at_mean))


def quantile_guess(x: Design, y: np.ndarray, basis: Basis, quantile: float) -> Guess:
    """Least squares, with the intercept moved to the `quantile` of the residuals."""
    beta = least_squares(x, basis, y)
    residual = y - x @ beta
    shift = np.quantile(residual, quantile)
    sigma = float(check_loss(residual - shift, quantile).mean())
    with np.errstate(divide="ignore"):
        information = quantile * (1 - quantile) / np.square(sigma)
    centre, spread = float(np.quantile(y, quantile)), float(y.std())
    return Guess(beta + shift * basis.constant, centre, spread, information, sigma)
