"""Steps that draw regression coefficients as one Gaussian block."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from quantilezoo._numerics.kernels.selection import flip_indicators
from quantilezoo.custom_steps._base import ConditionalStep, Input, Point, Stats, bind


def _cholesky(precision: np.ndarray) -> np.ndarray:
    factor, failed = lapack.dpotrf(precision, lower=True)
    if failed:
        raise np.linalg.LinAlgError(
            "The coefficients' conditional precision is not positive definite: the design is "
            "collinear, or the prior is too wide for what the data can tell."
        )
    return factor


def _normal_equations(inputs: Point) -> tuple[np.ndarray, np.ndarray]:
    """The conditional precision, and it times the mean's distance from the prior's.

    Measuring from the prior mean keeps the digits of a response far from zero.
    """
    design, prior_precision = inputs["design"], inputs["prior_precision"]
    size, weighted = design.shape[1], design.T * inputs["precision"]
    total = weighted @ design
    if np.ndim(prior_precision) == 2:
        total += prior_precision
    else:
        total.flat[:: size + 1] += prior_precision
    return total, weighted @ (inputs["response"] - design @ (inputs["prior_mean"] * np.ones(size)))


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
    ...     step = GaussianCoefficients(
    ...         beta, design=np.eye(2), response=[1, 2], precision=1e8, prior_precision=0.01
    ...     )
    >>> step.step({"beta": np.zeros(2)})[0]["beta"].round(2)
    array([1., 2.])
    """

    name = "gaussian_coefficients"
    design: Input
    response: Input
    precision: Input
    prior_precision: Input
    prior_mean: Input = 0.0
    basis: Input | None = None
    correction: Input | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._basis = None if self.basis is None else bind(self.basis, self.model)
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
        flat = inputs["prior_mean"] + self._noisy_solve(_cholesky(total), shift)
        return self.as_values(point, self._pieces(point, flat, self.names))

    def log_ratio(self, point: Point, proposal: Point) -> np.ndarray | float | None:
        """That of Metropolis and Hastings, unless the proposal is an exact draw."""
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
    """Draw the indicators, the last variable, with the coefficients integrated out; then those.

    `prior_precision` is a matrix and gives the slab. The scan's order is random, which makes
    the whole move reversible, as a `correction` needs.
    """

    name = "spike_and_slab"
    candidates: np.ndarray
    spike: float
    rate_prior: tuple[float, float]

    def propose(self, point: Point) -> Point:
        inputs, at = self.read(point), self.candidates
        slab_total, shift = _normal_equations(inputs)
        slab = inputs["prior_precision"][at, at]
        indicators = point[self.names[-1]].astype(np.int64)
        included = indicators[at]

        def factor() -> np.ndarray:
            total = slab_total.copy()
            total[at, at] += (1 - included) * slab * (1 / self.spike - 1)
            return _cholesky(total)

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
    basis: np.ndarray = field()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inverse = np.linalg.inv(self.basis)
        self.declare(self.statistic)

    def _log_flow(self, origin: Point, destination: Point) -> float:
        """The log of the density at `origin` times that of proposing `destination` from it."""
        inputs = self.read(origin)
        total, shift = _normal_equations(inputs)
        factor, mean = _cholesky(total), inputs["prior_mean"]
        here, there = (self.inverse @ p[self.names[0]] - mean for p in (origin, destination))
        residual = inputs["response"] - inputs["design"] @ (here + mean)
        energy = inputs["precision"] @ residual**2 + here @ inputs["prior_precision"] @ here
        jump = factor.T @ there - lapack.dtrtrs(factor, shift, lower=True)[0]
        return float(np.log(factor.diagonal()).sum() - 0.5 * (energy + jump @ jump))

    def log_ratio(self, point: Point, proposal: Point) -> float:
        moved = point | proposal
        return self._log_flow(moved, point) - self._log_flow(point, moved)
