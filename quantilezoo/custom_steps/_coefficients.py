"""Steps that draw regression coefficients as one Gaussian block.

The models give them a `Design`. If that has factors, the prior's precision is an arrowhead matrix,
and the basis is sparse.
"""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import spsolve

from quantilezoo._limits import require_memory
from quantilezoo._numerics.arrow import Arrow, cholesky
from quantilezoo._numerics.design import Design, Matrix
from quantilezoo.custom_steps._base import Input, Point, Stats, bind
from quantilezoo.custom_steps._conditional import ConditionalStep
from quantilezoo.custom_steps._kernels.selection import flip_indicators
from quantilezoo.custom_steps._model_density import Terms


def _normal_equations(inputs: Point) -> tuple[np.ndarray | Arrow, np.ndarray]:
    """The conditional precision Q, and Q times the conditional mean less the prior mean.

    Measuring from the prior mean avoids rounding error when the response is far from zero.
    """
    design: Any = inputs["design"]
    prior_precision = inputs["prior_precision"]
    size, weights = design.shape[1], inputs["precision"]
    residual = inputs["response"] - design @ (inputs["prior_mean"] * np.ones(size))
    if isinstance(prior_precision, Arrow):
        return prior_precision.plus(design, weights), design.totals(weights * residual)
    dense = design.dense if isinstance(design, Design) else design
    weighted = dense.T * weights
    total = weighted @ dense
    if np.ndim(prior_precision) == 2:
        total += prior_precision
    else:
        total.flat[:: size + 1] += prior_precision
    return total, weighted @ residual


@dataclass(kw_only=True, eq=False, repr=False)
class GaussianCoefficients(ConditionalStep):
    """Draw the coefficients of a weighted normal regression under a normal prior.

    Parameters
    ----------
    vars : variable or list of variables
        The coefficients. Several variables are taken end to end.
    design, response, precision : input
        The model is ``response ~ Normal(design @ coefficients, 1 / sqrt(precision))``.
    prior_mean, prior_precision : input
        The precision is a scalar, a diagonal or a matrix. Zero is a flat prior.
    basis : input, optional
        If given, the design and the prior refer to b, and the variables are ``basis @ b``.
        This keeps an ill-conditioned design accurate.
    correction : input, optional
        The log of the true conditional density over the Gaussian one. The draw then becomes a
        Metropolis-Hastings proposal, and the step reports ``<name>_accept``.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     beta = pm.Normal("beta", 0, 10, shape=2)
    ...     y = pm.Normal("y", beta, 1e-4, observed=[1, 2])
    ...     step = GaussianCoefficients(
    ...         beta, design=np.eye(2), response=[1, 2], precision=1e8, prior_precision=0.01
    ...     )
    >>> step.step({"beta": np.zeros(2)})[0]["beta"].round(2)
    array([1., 2.])
    """

    name = "gaussian_coefficients"
    requires = (
        "It needs response ~ Normal(design @ coefficients, 1 / sqrt(precision)), with any other "
        "part of the mean taken off the response, and a normal prior with prior_mean and "
        "prior_precision. A precision is 1 / sd**2. Any other factor belongs in correction."
    )
    design: Input
    response: Input
    precision: Input
    prior_precision: Input
    prior_mean: Input = 0.0
    basis: Input | None = None
    correction: Input | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        basis = (lambda _: self.basis) if sparse.issparse(self.basis) else self.basis
        self._basis = None if basis is None else bind(basis, self.model)
        self._correction = None if self.correction is None else bind(self.correction, self.model)
        self.statistic = f"{self.names[0]}_accept"
        if self.correction is not None:
            self.declare(self.statistic)

    def _noisy_solve(self, factor: np.ndarray, shift: np.ndarray) -> np.ndarray:
        whitened = lapack.dtrtrs(factor, shift, lower=True)[0]
        whitened += self.rng.standard_normal(len(shift))
        return lapack.dtrtrs(factor, whitened, lower=True, trans=1)[0]

    def _pieces(self, point: Point, flat: np.ndarray, names: list[str]) -> list[np.ndarray]:
        flat = self._basis(point) @ flat if self._basis else flat
        if len(names) == 1:
            return [flat]
        return np.split(flat, np.cumsum([np.size(point[name]) for name in names])[:-1])

    def propose(self, point: Point) -> Point:
        inputs = self.read(point)
        total, shift = _normal_equations(inputs)
        if isinstance(total, Arrow):
            flat = inputs["prior_mean"] + total.solve(shift, self.rng)
        else:
            flat = inputs["prior_mean"] + self._noisy_solve(cholesky(total), shift)
        return self.as_values(point, self._pieces(point, flat, self.names))

    def probe(self, point: Point) -> Point:
        return self.propose(point)

    def log_conditional(self, given: Point, point: Point) -> Terms:
        inputs, b = self.read(given), np.concatenate([*map(np.ravel, self.current(point))])
        if self._basis:
            basis = sparse.csc_array(self._basis(given))
            square = basis.shape[0] == basis.shape[1]
            b = spsolve(basis, b) if square else np.linalg.lstsq(basis.toarray(), b, rcond=None)[0]
        apart, prior = b - inputs["prior_mean"], inputs["prior_precision"]
        return [
            -inputs["precision"] * (inputs["response"] - inputs["design"] @ b) ** 2 / 2,
            -apart * (prior @ apart if np.ndim(prior) == 2 else prior * apart) / 2,
            np.asarray(self._correction(point) if self._correction else 0.0),
        ]

    def log_ratio(self, point: Point, proposal: Point) -> np.ndarray | float | None:
        """The log Metropolis-Hastings ratio, or None if the proposal is an exact draw."""
        if self._correction is None:
            return None
        return self._correction(point | proposal) - self._correction(point)

    def update(self, point: Point) -> tuple[Point, Stats]:
        proposal = self.propose(point)
        if (log_ratio := self.log_ratio(point, proposal)) is None:
            return proposal, {}
        accepted = log_ratio > -self.rng.standard_exponential()
        return proposal if accepted else {}, {self.statistic: float(accepted)}


@dataclass(kw_only=True, eq=False, repr=False)
class SpikeAndSlabCoefficients(GaussianCoefficients):
    """Draw the indicators with the coefficients integrated out, and then the coefficients.

    The indicators are the last of `vars`, and `candidates` says which may flip. `prior_precision`
    is a matrix and gives the slab. The spike has `spike` times the slab's variance, and the
    inclusion rate has the beta prior `rate_prior`. The scan's order is random, which makes the
    whole move reversible, as a `correction` needs.
    """

    name = "spike_and_slab"
    candidates: np.ndarray
    spike: float
    rate_prior: tuple[float, float]

    def __post_init__(self) -> None:
        super().__post_init__()
        size, mend = len(self.candidates), "Use fewer terms, or another prior."
        require_memory(6.0 * size**2, f"Selecting among {size:,} terms", mend)

    def propose(self, point: Point) -> Point:
        inputs, at = self.read(point), self.candidates
        (found, shift), prior = _normal_equations(inputs), inputs["prior_precision"]
        slab_total = found.filled() if isinstance(found, Arrow) else found
        slab = prior.whole_diagonal()[at] if isinstance(prior, Arrow) else prior[at, at]
        indicators = point[self.names[-1]].astype(np.int64)
        included = indicators[at]

        def factor() -> np.ndarray:
            total = slab_total.copy()
            total[at, at] += (1 - included) * slab * (1 / self.spike - 1)
            return cholesky(total)

        inverse = lapack.dtrtri(factor(), lower=True)[0]
        covariance = inverse.T @ inverse
        order = self.rng.permutation(len(at))
        priors = slab, self.spike, self.rate_prior
        flip_indicators(self.rng, included, order, at, *priors, covariance, covariance @ shift)
        indicators[at] = included
        flat = inputs["prior_mean"] + self._noisy_solve(factor(), shift)
        return self.as_values(point, [*self._pieces(point, flat, self.names[:-1]), indicators])


@dataclass(kw_only=True, eq=False, repr=False)
class ReweightedCoefficients(GaussianCoefficients):
    """Metropolis-Hastings for coefficients whose residuals' signs set the weights.

    This is the conditional under two-piece normal errors. The proposal is the Gaussian at the
    current signs, so the ratio needs the reverse density too.
    """

    name = "reweighted_coefficients"
    basis: Matrix = field()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inverse = None if sparse.issparse(self.basis) else np.linalg.inv(self.basis)
        self.declare(self.statistic)

    def _in_basis(self, point: Point) -> np.ndarray:
        if self.inverse is None:
            return spsolve(sparse.csc_array(self.basis), point[self.names[0]])
        return self.inverse @ point[self.names[0]]

    def _log_flow(self, origin: Point, destination: Point) -> float:
        """The log of the density at `origin` times that of proposing `destination` from it."""
        inputs = self.read(origin)
        total, shift = _normal_equations(inputs)
        mean, prior = inputs["prior_mean"], inputs["prior_precision"]
        here, there = (self._in_basis(p) - mean for p in (origin, destination))
        residual = inputs["response"] - inputs["design"] @ (here + mean)
        energy = inputs["precision"] @ residual**2
        if isinstance(total, Arrow):
            energy += cast(Arrow, prior).quadratic(here)
            energy += total.quadratic(there - total.solve(shift))
            return total.log_size - 0.5 * energy
        factor, energy = cholesky(total), energy + here @ prior @ here
        jump = factor.T @ there - lapack.dtrtrs(factor, shift, lower=True)[0]
        return float(np.log(factor.diagonal()).sum() - 0.5 * (energy + jump @ jump))

    def log_ratio(self, point: Point, proposal: Point) -> float:
        moved = point | proposal
        return self._log_flow(moved, point) - self._log_flow(point, moved)
