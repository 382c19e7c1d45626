"""Unconstrained coordinates in which a regression's posterior is close to normal."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.rows import Draws
from quantilezoo.models._parts.defaults import first_stage_width
from quantilezoo.models._parts.guess import Guess
from quantilezoo.models._parts.normal_prior import NormalPrior
from quantilezoo.models._parts.regression import Regression

#: Logits are cut off here, where the parameter is within rounding of its bound.
LOGIT_LIMIT = 20.0


class Whitening:
    """Coefficients as `origin + forward @ u`, with u roughly standard normal a posteriori."""

    def __init__(
        self, x: np.ndarray, basis: Basis, guess: Guess, prior: NormalPrior, diagonal: bool
    ) -> None:
        columns = x @ basis.forward
        information = (columns.T * guess.information) @ columns
        prior_root = prior.root @ basis.forward
        if diagonal:
            root = np.diag(np.sqrt(information.diagonal() + (prior_root**2).sum(axis=0)))
        else:
            information += np.diag(1e-10 * information.diagonal())
            root = np.linalg.qr(np.vstack([np.linalg.cholesky(information).T, prior_root]), "r")
        self.forward, self.inverse = basis.forward @ np.linalg.inv(root), root @ basis.inverse
        self.origin = guess.beta

    def decode(self, u: Any) -> Any:
        return self.origin + u @ self.forward.T

    def encode(self, value: np.ndarray) -> np.ndarray:
        return (value - self.origin) @ self.inverse.T


class Coordinates:
    """Maps (draw, coordinate) arrays to parameters and back.

    Beyond logs and logits, four changes straighten the ridges of these posteriors:

    - An ordinal location is measured from a mean of the cut-points, weighted toward those with
      many rows on both sides. A rare lowest category leaves the first one almost free.
    - With GAL errors, the coordinates are the error's standard deviation and the location of
      its mean, which the data pin down whatever gamma is.
    - The first stage's coordinates are its width and, roughly, the location of its mean.
    - The second stage's are its reduced form: the coefficients once the part of the control
      variable that the regressors explain is folded into them, and eta times the size of the rest.
    """

    def __init__(self, regression: Regression) -> None:
        self.regression = r = regression
        ends = np.cumsum([int(np.prod(shape)) for shape in r.shapes.values()])
        self.slices = dict(zip(r.shapes, map(slice, [0, *ends[:-1]], ends), strict=True))
        diagonal = r.shrinkage is not None
        self.whitenings = {
            "beta": Whitening(r.rows.x, r.basis, r.guess, r.priors["beta"], diagonal)
        }
        if "delta" in self.slices:
            below = np.bincount(r.rows.y).cumsum()[:-1] / len(r.rows)
            weights = below * (1 - below)
            self.gap_shares = weights[::-1].cumsum()[: r.outcome.free_gaps][::-1] / weights.sum()
        if r.first_stage is not None:
            self.whitenings["first_stage_beta"] = Whitening(
                r.rows.z, r.first_stage.basis, r.first_guess, r.priors["first_stage_beta"], False
            )
            self.width = first_stage_width(r.first_guess)
            lean = {"al": 1.0, "sn": 0.64, "aep": 0.75}[r.first_stage.family]
            self.lean = lean * self.width * r.first_stage.basis.constant
            self._reduce()
        self.log_volume = sum(np.linalg.slogdet(w.forward)[1] for w in self.whitenings.values())

    def _reduce(self) -> None:
        """The control variable is `both @ (1, -first_stage_beta)`: regress `both` on x."""
        r = self.regression
        both = np.column_stack([r.rows.d, r.rows.z])
        if r.basis.orthogonal:
            columns = r.rows.x @ r.basis.forward
            self.explained = r.basis.forward @ (columns.T @ both) / len(both)
        else:  # a shrinkage prior would resist any move but the intercept's
            self.explained = np.outer(r.basis.constant, both.mean(axis=0))
        self.unexplained = np.linalg.qr(both - r.rows.x @ self.explained, "r") / np.sqrt(len(both))

    def _control_parts(self, first_stage_beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = np.empty((len(first_stage_beta), self.explained.shape[1]))
        weights[:, 0], weights[:, 1:] = 1.0, -first_stage_beta
        floor = self.width**2 / len(self.regression.rows)  # keeps a weak instrument regular
        size = np.sqrt(np.square(weights @ self.unexplained.T).sum(axis=1) + floor)
        return weights @ self.explained.T, size / self.regression.guess.spread

    def _cutpoint_shift(self, delta: np.ndarray) -> np.ndarray:
        r = self.regression
        return np.outer((np.exp(delta) - np.exp(r.guess.delta)) @ self.gap_shares, r.basis.constant)

    def _part(self, u: np.ndarray, name: str) -> np.ndarray:
        where = self.slices[name]
        return u[:, where] if self.regression.shapes[name] else u[:, where.start]

    def _place(self, u: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
        logits = self._part(u, name)
        place = expit(np.minimum(np.maximum(logits, -LOGIT_LIMIT), LOGIT_LIMIT))
        return place, np.where(abs(logits) < LOGIT_LIMIT, np.log(place * (1 - place)), -np.inf)

    def decode(self, u: np.ndarray) -> tuple[Draws, np.ndarray]:
        """The parameters, and the log Jacobian of the map."""
        r, jacobian = self.regression, np.full(len(u), self.log_volume)
        draws = {name: w.decode(self._part(u, name)) for name, w in self.whitenings.items()}
        if "delta" in self.slices:
            draws["delta"] = self._part(u, "delta").copy()
            draws["beta"] += self._cutpoint_shift(draws["delta"])
        if "sigma" in self.slices:
            draws["sigma"] = np.exp(self._part(u, "sigma"))
            if "gamma" in self.slices:
                (low, high), (place, stretch) = r.law.bounds, self._place(u, "gamma")
                draws["gamma"] = low + (high - low) * place
                mean, sd = r.law.mean_and_sd(draws["gamma"])
                draws["sigma"] /= sd
                draws["beta"] -= (draws["sigma"] * mean)[:, None] * r.basis.constant
                jacobian += stretch + np.log(high - low)
            jacobian += np.log(draws["sigma"])
        if r.first_stage is not None:
            draws["alpha"], stretch = self._place(u, "alpha")
            draws["first_stage_beta"] -= (1 - 2 * draws["alpha"])[:, None] * self.lean
            explained, size = self._control_parts(draws["first_stage_beta"])
            draws["eta"] = self._part(u, "eta") / size
            draws["beta"] -= draws["eta"][:, None] * explained
            jacobian += stretch - np.log(size)
            if "phi" in self.slices:
                unit = r.first_stage.unit_scale(draws["alpha"])
                draws["phi"] = unit * np.exp(self._part(u, "phi"))
                jacobian += np.log(draws["phi"])
            if "zeta" in self.slices:
                draws["zeta"] = np.exp(self._part(u, "zeta"))
                jacobian += self._part(u, "zeta").sum(axis=1)
        return draws, jacobian

    def encode(self, draws: Draws) -> np.ndarray:
        r, parts = self.regression, dict(draws)
        if "gamma" in self.slices:
            (low, high), (mean, sd) = r.law.bounds, r.law.mean_and_sd(draws["gamma"])
            parts["gamma"] = logit((draws["gamma"] - low) / (high - low))
            parts["sigma"] = draws["sigma"] * sd
            parts["beta"] = draws["beta"] + (draws["sigma"] * mean)[:, None] * r.basis.constant
        if "delta" in self.slices:
            parts["beta"] = parts["beta"] - self._cutpoint_shift(draws["delta"])
        if r.first_stage is not None:
            explained, size = self._control_parts(draws["first_stage_beta"])
            parts["beta"] = parts["beta"] + draws["eta"][:, None] * explained
            parts["eta"], parts["alpha"] = draws["eta"] * size, logit(draws["alpha"])
            shift = (1 - 2 * draws["alpha"])[:, None] * self.lean
            parts["first_stage_beta"] = draws["first_stage_beta"] + shift
            if "phi" in self.slices:
                parts["phi"] = draws["phi"] / r.first_stage.unit_scale(draws["alpha"])
        for name in self.slices:
            if name in self.whitenings:
                parts[name] = self.whitenings[name].encode(parts[name])
            elif name in ("sigma", "phi", "zeta"):
                parts[name] = np.log(parts[name])
        return np.column_stack([parts[name] for name in self.slices])

    def rough(self) -> tuple[np.ndarray, np.ndarray]:
        """A first guess at the posterior's centre, and at each coordinate's spread."""
        r = self.regression
        values: dict[str, Any] = {"beta": r.guess.beta, "sigma": r.guess.sigma, "gamma": 0.0}
        values["delta"] = r.guess.delta
        if r.first_stage is not None:
            values |= {"eta": 0.0, "alpha": 0.5, "zeta": [1.5, 1.5]}
            values["first_stage_beta"] = r.first_guess.beta
            values["phi"] = r.first_stage.unit_scale(0.5) * self.width ** (1 / r.first_stage.power)
        centre = self.encode({name: np.array([values[name]], float) for name in self.slices})[0]
        spread = np.full(len(centre), min(0.3, 2 / np.sqrt(len(r.rows))))
        for name in self.whitenings:
            spread[self.slices[name]] = 1.0
        return centre, spread
