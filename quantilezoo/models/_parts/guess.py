"""Rough estimates, which scale the default priors and start the search for the mode."""

from dataclasses import dataclass

import numpy as np

from quantilezoo._numerics.basis import Basis


@dataclass(frozen=True)
class Guess:
    beta: np.ndarray
    #: The latent value's typical level and spread, ignoring the regressors.
    centre: float
    spread: float
    #: Roughly, the information about its location that a row holds.
    information: np.ndarray | float
    sigma: float = 1.0


def check_loss(residual: np.ndarray, quantile: np.ndarray | float) -> np.ndarray:
    return np.maximum(quantile * residual, (quantile - 1) * residual)


def least_squares(
    x: np.ndarray, basis: Basis, y: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Ridge regression where the basis is not orthogonal, as the terms may outnumber the rows."""
    columns = x @ basis.forward
    level = np.average(y, weights=weights) * basis.constant
    weighted = columns.T if weights is None else columns.T * weights
    gram = weighted @ columns
    if not basis.orthogonal:
        penalised = np.flatnonzero(np.arange(len(gram)) != basis.intercept)
        gram[penalised, penalised] += len(gram)
    return level + basis.forward @ np.linalg.solve(gram, weighted @ (y - x @ level))


def quantile_guess(x: np.ndarray, y: np.ndarray, basis: Basis, quantile: float) -> Guess:
    beta = least_squares(x, basis, y)
    residual = y - x @ beta
    shift = np.quantile(residual, quantile)
    sigma = float(check_loss(residual - shift, quantile).mean())
    with np.errstate(divide="ignore"):
        information = quantile * (1 - quantile) / np.square(sigma)
    centre, spread = float(np.quantile(y, quantile)), float(y.std())
    return Guess(beta + shift * basis.constant, centre, spread, information, sigma)
