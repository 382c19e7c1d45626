"""What each step of a Gibbs sweep conditions on, as functions of the chain's point."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from quantilezoo._numerics.kernels import arrivals
from quantilezoo.custom_dists import gal_to_p_alpha
from quantilezoo.custom_steps._base import Point
from quantilezoo.models._parts.laws import AL, GAL, Logistic, check_loss, mixture_constants
from quantilezoo.models._parts.regression import Regression


class Conditionals:
    """The parts that every regression has: its location, and the prior on its coefficients."""

    def __init__(self, regression: Regression) -> None:
        self.regression = r = regression
        self.columns = r.rows.x @ r.basis.forward
        self.basis = r.basis.forward
        self.prior_mean, self.fixed_precision = r.priors["beta"].in_basis(r.basis)

    def location(self, point: Point) -> np.ndarray:
        return self.regression.location(point, self.regression.rows)

    def design(self, point: Point) -> np.ndarray:
        return self.columns

    def standardised(self, point: Point) -> np.ndarray:
        return self.shrinkage.standardised(point["beta"])

    @property
    def shrinkage(self) -> Any:
        return self.regression.shrinkage

    def variance_rate(self, point: Point) -> np.ndarray:
        squares = self.standardised(point) ** 2
        if self.shrinkage.selects:
            squares /= np.where(point["inclusion"][self.shrinkage.terms], 1, self.shrinkage.prior.c)
        return self.shrinkage.prior.beta + squares / 2

    def prior_precision(self, point: Point) -> np.ndarray:
        if self.shrinkage is None:
            return self.fixed_precision
        at, precision = self.shrinkage.terms, self.fixed_precision.copy()
        precision[at, at] = (self.basis[at, at] / self.shrinkage.units) ** 2 / point["variances"]
        return precision


class LatentConditionals(Conditionals):
    """A latent value that is normal given its mixing variables."""

    def __init__(self, regression: Regression) -> None:
        super().__init__(regression)
        self.law, self.y = regression.law, regression.rows.y
        self.hidden, self.codes = regression.outcome.hidden(self.y)

    def sigma(self, point: Point) -> Any:
        return point.get("sigma", 1.0)

    def hidden_location(self, point: Point) -> np.ndarray:
        return self.location(point)[self.hidden]

    def _edges(self, point: Point) -> np.ndarray:
        batch: Point = {name: point[name][None] for name in ("beta", "delta") if name in point}
        return self.regression.outcome.edges(batch)[0]

    def lower(self, point: Point) -> np.ndarray:
        return self._edges(point)[self.codes]

    def upper(self, point: Point) -> np.ndarray:
        return self._edges(point)[self.codes + 1]

    def latent(self, point: Point) -> np.ndarray:
        if len(self.codes) in (0, len(self.y)):
            return point.get("latent", self.y)
        filled = self.y.copy()
        filled[self.hidden] = point["latent"]
        return filled

    def residual(self, point: Point) -> np.ndarray:
        return self.latent(point) - self.location(point)

    def _split(self, point: Point) -> tuple[Any, Any]:
        """The quantile of the error's AL part, and the rest of the error."""
        if not isinstance(self.law, GAL):
            return self.law.quantile, 0.0
        p, alpha = gal_to_p_alpha(point["gamma"], self.law.quantile)
        return p, alpha * point["shifts"]

    def al_quantile(self, point: Point) -> Any:
        return self._split(point)[0]

    def al_residual(self, point: Point) -> np.ndarray:
        return self.residual(point) - self._split(point)[1]

    def scale_rate(self, point: Point) -> float:
        priors, residual = self.regression.priors, self.residual(point)
        if "sigma2" in priors:
            return priors["sigma2"].beta + residual @ residual / 2
        return priors["sigma"].beta + check_loss(residual, self.law.quantile).sum()

    def response(self, point: Point) -> np.ndarray:
        """The latent value less the error's conditional mean."""
        if isinstance(self.law, Logistic):
            return (self.y - 0.5) / point["weights"]
        if not isinstance(self.law, AL):
            return self.latent(point)
        p, shift = self._split(point)
        return self.latent(point) - shift - mixture_constants(p)[0] * point["weights"]

    def precision(self, point: Point) -> Any:
        if isinstance(self.law, Logistic):
            return point["weights"]
        if not isinstance(self.law, AL):
            return self.sigma(point) ** -2
        return 1 / (
            mixture_constants(self.al_quantile(point))[1] * self.sigma(point) * point["weights"]
        )


class EndogenousConditionals(LatentConditionals):
    """Adds the control variable as a last regressor, and the first stage."""

    def __init__(self, regression: Regression) -> None:
        super().__init__(regression)
        self.stage = regression.first_stage
        self.first_columns = regression.rows.z @ self.stage.basis.forward
        eta = regression.priors["eta"]
        self.basis = block_diag(self.basis, 1.0)
        self.prior_mean = np.append(self.prior_mean, eta.mean)
        self.fixed_precision = block_diag(self.fixed_precision, eta.root**2)

    def control(self, point: Point) -> np.ndarray:
        return self.regression.control(point, self.regression.rows)

    def design(self, point: Point) -> np.ndarray:
        return np.column_stack([self.columns, self.control(point)])

    def first_scale(self, point: Point) -> Any:
        return point["scales" if self.stage.mixture else "phi"]

    def first_loss(self, point: Point) -> np.ndarray:
        return self.stage.loss(self.control(point), point["alpha"])

    def first_scale_rate(self, point: Point) -> float:
        return self.regression.priors["phi"].beta + self.first_loss(point).sum()

    def stacked_design(self, point: Point) -> np.ndarray:
        """Each row speaks of the first-stage coefficients twice, once in each stage."""
        return np.vstack([self.first_columns, point["eta"] * self.first_columns])

    def stacked_response(self, point: Point) -> np.ndarray:
        rows = self.regression.rows
        own = rows.d
        if self.stage.family == "al":
            own = own - mixture_constants(point["alpha"])[0] * point["first_stage_weights"]
        borrowed = rows.x @ point["beta"] + point["eta"] * rows.d - self.response(point)
        return np.concatenate([own, borrowed])

    def stacked_precision(self, point: Point) -> np.ndarray:
        alpha, scale = point["alpha"], self.first_scale(point)
        if self.stage.family == "al":
            own = 1 / (mixture_constants(alpha)[1] * scale * point["first_stage_weights"])
        else:
            own = 4 * (alpha - (self.control(point) <= 0)) ** 2 / scale
        return np.concatenate([own, self.precision(point)])


class CountConditionals(Conditionals):
    """A normal stand-in for the Poisson likelihood, and the error of standing in.

    Rows with counts up to `largest` get waiting times. The others, whose likelihood is nearly
    normal already, get its quadratic, so their cost does not grow with them. That is taken at the
    point's `expansion`.
    """

    def __init__(self, regression: Regression, largest: float) -> None:
        super().__init__(regression)
        rows = regression.rows
        self.offset = 0.0 if rows.offset is None else rows.offset
        self.small = rows.y <= largest
        self.counts = rows.y[self.small].astype(np.int64)
        self.owner = np.repeat(np.flatnonzero(self.small), self.counts + 1)

    def small_location(self, point: Point) -> np.ndarray:
        return self.location(point)[self.small]

    def _by_row(self, point: Point, values: Any) -> np.ndarray:
        if not len(self.owner):
            return np.zeros(len(self.small))
        weights = values / arrivals.VARIANCES[point["components"]]
        return np.bincount(self.owner, weights, len(self.small))

    def large_location(self, point: Point) -> np.ndarray:
        return self.location(point)[~self.small]

    def _quadratic(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        centre = point.get("expansion", np.zeros(0))
        mean = np.exp(centre)
        return mean, centre + self.regression.rows.y[~self.small] / mean - 1

    def precision(self, point: Point) -> np.ndarray:
        found = self._by_row(point, 1.0)
        found[~self.small] = self._quadratic(point)[0]
        return found

    def response(self, point: Point) -> np.ndarray:
        times = point["arrivals"] - arrivals.MEANS[point["components"]] if len(self.owner) else 0.0
        found = self._by_row(point, times) / self.precision(point)
        found[~self.small] = self._quadratic(point)[1]
        return found - self.offset

    def correction(self, point: Point) -> float:
        if not point.get("corrected", True):
            return 0.0
        eta, (mean, working) = self.location(point), self._quadratic(point)
        large = eta[~self.small]
        with np.errstate(over="ignore"):
            exact = self.regression.rows.y[~self.small] @ large - np.exp(large).sum()
        total = exact + mean @ (large - working) ** 2 / 2
        if len(self.owner):
            total += arrivals.mixture_log_error(point["arrivals"] - eta[self.owner])
        return float(total)
