"""Rough estimates, which scale the default priors and start the search for the mode."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Rows
from quantilezoo.models._parts.laws import Law, check_loss
from quantilezoo.models._parts.outcomes import Continuous, Ordinal, Outcome


@dataclass(frozen=True)
class Guess:
    beta: np.ndarray
    #: The latent value's typical level and spread, ignoring the regressors.
    centre: float
    spread: float
    #: Roughly, the information about its location that a row holds.
    information: Any
    sigma: float = 1.0
    delta: np.ndarray = field(default_factory=lambda: np.zeros(0))


def least_squares(x: np.ndarray, basis: Basis, y: np.ndarray, weights: Any = None) -> np.ndarray:
    """Ridge regression where the basis is not orthogonal, as the terms may outnumber the rows."""
    columns = x @ basis.forward
    level = np.average(y, weights=weights) * basis.constant
    weighted = columns.T if weights is None else columns.T * weights
    gram = weighted @ columns
    if not basis.orthogonal:
        penalised = np.flatnonzero(np.arange(len(gram)) != basis.intercept)
        gram[penalised, penalised] += len(gram)
    return level + basis.forward @ np.linalg.solve(gram, weighted @ (y - x @ level))


def continuous_guess(x: np.ndarray, y: np.ndarray, basis: Basis, quantile: float) -> Guess:
    beta = least_squares(x, basis, y)
    residual = y - x @ beta
    shift = np.quantile(residual, quantile)
    sigma = float(check_loss(residual - shift, quantile).mean())
    with np.errstate(divide="ignore"):
        information = quantile * (1 - quantile) / np.square(sigma)
    centre, spread = float(np.quantile(y, quantile)), float(y.std())
    return Guess(beta + shift * basis.constant, centre, spread, information, sigma)


def _ordinal(outcome: Ordinal, law: Law, rows: Rows, basis: Basis) -> Guess:
    """Match the shares of the categories, with every slope at zero."""
    counts = np.bincount(rows.y, minlength=len(outcome.categories)) + 0.5
    cuts = law.ppf(counts.cumsum()[:-1] / counts.sum())
    sigma = np.ptp(outcome.fixed) / (cuts[1] - cuts[0]) if outcome.free_scale else 1.0
    centre, spread = outcome.fixed[0] - sigma * cuts[0], sigma * law.sd
    delta = np.log(sigma * np.diff(cuts))[len(outcome.fixed) - 1 :]
    return Guess(centre * basis.constant, centre, spread, spread**-2, sigma, delta)


def _counts(rows: Rows, basis: Basis) -> Guess:
    """Iteratively reweighted least squares, with counts padded so that it cannot run away."""
    offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
    padded = rows.y + 0.01 * min(rows.y.mean(), 1.0) + 1e-6
    eta = np.log(padded + 0.5)
    for _ in range(30):
        mean = np.exp(eta)
        beta = least_squares(rows.x, basis, eta - offset + padded / mean - 1, mean)
        move = rows.x @ beta + offset - eta
        eta = eta + np.clip(move, -2, 2)
        if abs(move).max() < 1e-6:
            break
    centre = np.log(padded.sum()) - np.logaddexp.reduce(offset)
    return Guess(beta, float(centre), 1.0, np.exp(eta))


def guess(outcome: Outcome, law: Law, rows: Rows, basis: Basis) -> Guess:
    if isinstance(outcome, Ordinal):
        return _ordinal(outcome, law, rows, basis)
    if not isinstance(outcome, Continuous):
        return _counts(rows, basis)
    found = continuous_guess(rows.x, rows.y, basis, law.quantile)
    # Censoring hides much of the latent spread.
    seen = 1 - len(outcome.hidden(rows.y)[0]) / len(rows)
    spread = found.spread / np.sqrt(max(seen, 1 / len(rows)))
    return Guess(found.beta, found.centre, spread, found.information, found.sigma)
