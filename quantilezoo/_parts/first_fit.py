"""A quick classical fit of one quantile, which shows what the data need for a right answer.

It minimises the check loss by reweighted least squares (Hunter and Lange, 2000), with a ridge
penalty on any group effects and smooths. With many rows and neither of those, L-BFGS is quicker.
Under censoring only the rows whose fitted quantile is clear of their limits count, which gives the
estimator of Powell (1986).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.far_values import winsorised
from quantilezoo._numerics.rows import Rows, effective_size
from quantilezoo._parts.classical import classical_fit, has_many_rows
from quantilezoo._parts.guess import Guess, check_loss, least_squares
from quantilezoo._parts.learning_rate import sparsity, weighted_quantiles
from quantilezoo._parts.terms.hierarchy import Hierarchy
from quantilezoo._parts.terms.pilot import ridges_of
from quantilezoo.custom_steps.internal import Point

#: The first rounds fit the middle of the uncensored values. The quantile then moves to its own
#: place, over so many rounds if there is censoring, and the search stops after the most.
_CENTRAL, _MOVING, _MOST_ROUNDS = 4, 12, 60
#: The search stops when a round moves the rows by under this share of the sparsity.
_TOLERANCE, _CENSORED_TOLERANCE = 5e-3, 5e-4
#: The weight of a row that does not count. It holds still any term that no other row informs.
_IDLE = 1e-6
#: A fitted quantile is clear of a limit from this many of its sds on. Nearer, the rows that are
#: censored there would bound it on one side, which would bias it and narrow its interval.
_MARGIN = 3.0
#: In a small sample the margin narrows, as far as the first, to lose at most the second share of
#: the rows that lie within their limits.
_LEAST_MARGIN, _MOST_LOST = 1.0, 0.3

Limits = tuple[np.ndarray | float, np.ndarray | float]


class FirstFit:
    """The fit of `y` at `quantile`. `control` is an endogenous model's control variable.

    With many rows and no censoring it starts from `neighbour`, which gives a nearby quantile's fit.

    Attributes
    ----------
    location : array
        Each row's fitted quantile.
    kept : array of bool
        The rows whose fitted quantile is clear of their limits.
    sparsity : float
        One over the errors' density at the quantile, which is Tukey's sparsity.
    freedom : float
        The degrees of freedom of the group effects and smooths.
    beta : array or None
        The coefficients, if the rows are many.
    """

    def __init__(
        self,
        y: np.ndarray,
        rows: Rows,
        basis: Basis,
        quantile: float,
        hierarchies: Sequence[Hierarchy] = (),
        limits: Limits = (-np.inf, np.inf),
        control: np.ndarray | None = None,
        neighbour: "Callable[[], FirstFit] | None" = None,
    ) -> None:
        left, right = limits
        below, above = np.mean(y <= left), np.mean(y >= right)
        #: Those that censor some row.
        self.limits = left if below else -np.inf, right if above else np.inf
        self.y, self.quantile, self.hierarchies = y, quantile, hierarchies
        self._x, self._mass, self._basis, self._control = rows.x, rows.mass, basis, control
        if control is not None:  # Fitting it in turn with the terms needs it orthogonal to them.
            self._control = control - rows.x @ least_squares(rows.x, basis, control)
        self._ridges = ridges_of(hierarchies, rows, stage=0)
        middle, censored = float(below + 1 - above) / 2, bool(below or above)
        if censored and not (below if quantile < middle else above):
            middle = quantile  # It is further from the limit than the middle is.
        self.kept, self.freedom, self.sparsity = np.ones(len(y), bool), 0.0, float(y.std())
        self.beta: np.ndarray | None = None
        if has_many_rows(rows.x, basis) and not self._ridges and control is None:
            start = neighbour().beta if neighbour and not censored else None
            self.beta = least_squares(rows.x, basis, winsorised(y)) if start is None else start
            self._common = self.location = rows.x @ self.beta
        else:
            self._common = self.location = np.full(len(y), np.quantile(y, middle))
        if self.beta is None or censored:
            self._follow(middle, censored)
        else:
            self._shift(quantile)
            self._measure(quantile, select=False)
            self._improve(quantile)
            self._measure(quantile, select=False)

    def _follow(self, middle: float, censored: bool) -> None:
        """Fit the quantile `middle`, move from it to the one that is wanted, and settle there."""
        quantile = self.quantile
        path = [middle] * _CENTRAL + [*np.linspace(middle, quantile, 1 + _MOVING * censored)]
        tolerance = _CENSORED_TOLERANCE if censored else _TOLERANCE
        for number in range(_MOST_ROUNDS):
            before, tau = self.location, path[number] if number < len(path) - 1 else quantile
            if number <= len(path):
                self._shift(tau)
            self._measure(tau, select=number >= _CENTRAL)
            if not self.kept.any():
                return
            self._improve(tau)
            moved = abs(self.location - before)[self.kept].mean()
            if number > len(path) and moved < tolerance * self.sparsity:
                break
        self._measure(quantile, select=True)

    @property
    def residuals(self) -> np.ndarray:
        return self.y - self.location

    @property
    def _clearance(self) -> np.ndarray:
        """How far each row's fitted quantile lies inside its limits."""
        left, right = self.limits
        return np.minimum(self.location - left, right - self.location)

    def _sd(self, tau: float) -> float:
        """The sampling sd of a typical row's fitted quantile."""
        share = (self._x.shape[1] + self.freedom) / max(int((self._clearance > 0).sum()), 1)
        return float(self.sparsity * np.sqrt(tau * (1 - tau) * min(share, 0.5)))

    def _shift(self, tau: float) -> None:
        """Move the intercept so that the share `tau` of the kept rows lies below the fit."""
        own, mass = self.residuals[self.kept], self._mass[self.kept]
        shift = weighted_quantiles(own, tau, mass)
        if self.beta is not None:
            self.beta = self.beta + shift * self._basis.constant
        step = shift * (self._x @ self._basis.constant)
        self.location, self._common = self.location + step, self._common + step

    def _measure(self, tau: float, select: bool) -> None:
        """Estimate the sparsity, and if asked to `select`, choose the rows to keep."""
        own, mass = self.residuals[self.kept], self._mass[self.kept]
        self.sparsity = sparsity(own, tau, mass) or float(abs(own).mean()) or self.sparsity
        if select:
            gaps, sd = self._clearance, self._sd(tau)
            inside = gaps[gaps > _LEAST_MARGIN * sd]
            most = np.quantile(inside, _MOST_LOST, method="lower") if len(inside) else np.inf
            self.kept = gaps >= min(_MARGIN * sd, most)

    def _improve(self, tau: float) -> None:
        """Minimise the kept rows' check loss, or with few rows a quadratic that lies above it."""
        if self.beta is not None:
            problem = self._x, self._basis, self.y, self._mass * self.kept, tau
            self.beta = classical_fit(*problem, self.beta, self.sparsity)
            self._common = self.location = self._x @ self.beta
            return
        sizes = np.maximum(abs(self.residuals), self._sd(tau) / 2)
        weights = self._mass * self.sparsity / (2 * sizes) * np.where(self.kept, 1.0, _IDLE)
        residual = self.kept * (self.residuals + (2 * tau - 1) * sizes)
        target = self.location + residual
        own = residual + self._common
        self._common = self._x @ least_squares(self._x, self._basis, own, weights)
        residual = own - self._common
        if (control := self._control) is not None:
            residual -= control * (weights @ (control * residual)) / (weights @ control**2)
        for ridge in self._ridges:
            ridge.refit(residual, weights)
            ridge.rescale(tau * (1 - tau) * self.sparsity**2)
        self.location = target - residual
        self.freedom = float(sum(ridge.freedom.sum() for ridge in self._ridges))

    @property
    def size(self) -> float:
        """The number of equally weighted rows that the kept ones are worth."""
        return effective_size(self._mass[self.kept]) if self.kept.any() else 0.0

    @property
    def loss(self) -> float:
        """The kept rows' mean check loss, which the posterior's sigma is close to."""
        losses = check_loss(self.residuals, self.quantile)
        return float(np.average(losses[self.kept], weights=self._mass[self.kept]))

    @property
    def scale(self) -> float:
        """The sigma at which the likelihood's curvature equals the variance of its score."""
        return self.quantile * (1 - self.quantile) * self.sparsity

    @property
    def winsorised_y(self) -> np.ndarray:
        """The response, with each far residual moved to the nearest that is not."""
        residuals = self.residuals
        return np.where((near := winsorised(residuals)) == residuals, self.y, self.location + near)

    def guess(self, whole: Guess, rate: float) -> Guess:
        """Where chains start, if the likelihood has the power `rate`. `whole` scales the priors."""
        information = rate / (self.sparsity * self.loss) * np.where(self.kept, 1.0, _IDLE)
        common = self.location - sum(ridge.added() for ridge in self._ridges)
        beta = least_squares(self._x, self._basis, common)
        return replace(whole, beta=beta, information=information, sigma=self.loss)

    def guesses(self, hierarchy: Hierarchy) -> Point:
        """The effects and the sds of one of the hierarchies, by name."""
        found: Point = {}
        for ridge in self._ridges:
            if ridge.hierarchy is hierarchy:
                ridge.record(found, self.quantile * (1 - self.quantile) * self.sparsity**2)
        return found
