"""The joint model with proper priors, and a simulator that shares no code with it."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

import quantilezoo as qz
from quantilezoo import priors as pr
from quantilezoo._parts.laws.joint.law import Joint
from validation.cases import Truth, censor
from validation.effects import SMOOTH_KNOTS, Effects, bends

KNOTS, LEVELS = np.array([0.08, 0.3, 0.5, 0.75, 0.9]), [0.05, 0.4, 0.8]
_MIDDLE, _ROWS = 2, 60
_PRIORS = {
    "beta": pr.Normal(0, 1),
    "log_spread": pr.Normal(-0.5, 0.4),
    "spread_sd": pr.Gamma(3, 10),
    "tilt_sd": pr.Gamma(3, 20),
}
_SCALE_SD = 0.5
_FIRST_STAGE = {
    "first_stage_beta": pr.Normal([0, 0, 1.5], [1, 1, 0.5]),
    "eta": pr.Normal(0.3, 0.7),
    "phi": pr.InverseGamma(5, 2),
}


class _JointEndogenous(qz.EndogenousQuantile):
    """Under the joint law whatever its data are, and at the simulator's knots."""

    def _laws(self, quantile: Any, error: str) -> Joint:
        self._shown = quantile
        return Joint(KNOTS)


def integral(spreads: np.ndarray, z: np.ndarray, knots: np.ndarray = KNOTS) -> np.ndarray:
    """From 0 to each z, of the line through each row of spreads. Trapezoids are exact for it."""
    found = []
    for own, end in zip(*np.broadcast_arrays(spreads, z[:, None]), strict=True):
        grid = np.unique(np.clip(np.r_[logit(knots), 0, end[0]], *sorted([0, end[0]])))
        found.append(np.sign(end[0]) * np.trapezoid(np.interp(grid, logit(knots), own), grid))
    return np.array(found)


def _walk(rng: np.random.Generator, middle: np.ndarray, name: str) -> tuple[float, np.ndarray]:
    size = rng.gamma(_PRIORS[name].alpha, 1 / _PRIORS[name].beta)
    sds = size * np.sqrt(np.diff(logit(KNOTS), prepend=logit(KNOTS[0])))
    found = (sds[:, None] * rng.normal(size=(len(KNOTS), len(middle)))).cumsum(axis=0)
    return size, found - found[_MIDDLE] + middle


@dataclass(frozen=True)
class JointCase:
    arguments: dict[str, Any] = field(default_factory=dict)
    effects: Effects = field(default_factory=Effects)
    regressors: tuple[str, ...] = ("x1", "x2")
    #: Whether the first grouping, or else the smooth, has effects on the scale too.
    scaled: bool = False
    #: Whether x2 is endogenous, with the instrument w.
    endogenous: bool = False

    def build(self, data: pd.DataFrame, **changes: Any) -> Any:
        priors = {k: v for k, v in _PRIORS.items() if self.regressors or k != "tilt_sd"}
        priors |= self.effects.priors(1 + self.endogenous) | (
            _FIRST_STAGE if self.endogenous else {}
        )
        priors |= {"scale_sd": pr.HalfNormal(_SCALE_SD)} if self.scaled else {}
        formula = f"y ~ {' + '.join(['1', *self.regressors])}{self.effects.formula}"
        arguments: dict[str, Any] = {"quantile": LEVELS, "priors": priors}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qz.DataWarning)
            arguments |= self.arguments | changes
            if self.endogenous:
                return _JointEndogenous(formula.replace("x2", "[x2 ~ w]"), data, **arguments)
            return qz.JointQuantile(formula, data, **{"knots": KNOTS} | arguments)

    def _log_scales(self, truth: Truth, data: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        if not self.scaled:
            return np.zeros(len(data))
        truth["scale_sd"] = sd = abs(rng.normal(0, _SCALE_SD, 1))
        if self.effects.smooth:  # Its effects are simulated as their values at the rows.
            columns = bends(data["x1"].to_numpy(), SMOOTH_KNOTS)
            truth["scale_effect"] = columns @ rng.normal(0, sd, columns.shape[1])
            return truth["scale_effect"]
        truth["scale_effect"] = rng.normal(0, sd, self.effects.levels[0])
        return truth["scale_effect"][data["h0"]]

    def _control(
        self, truth: Truth, data: pd.DataFrame, added: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw x2 from its first stage, and return what its error adds to the response."""
        data["w"], first, phi = (
            rng.normal(size=len(data)),
            _FIRST_STAGE["first_stage_beta"],
            _FIRST_STAGE["phi"],
        )
        truth["first_stage_beta"], truth["eta"] = (
            rng.normal(first.mu, first.sigma),
            rng.normal(0.3, 0.7),
        )
        truth["phi"] = phi.beta / rng.gamma(phi.alpha)
        error, z = (
            rng.normal(0, np.sqrt(truth["phi"]), len(data)),
            np.c_[np.ones(len(data)), data[["x1", "w"]]],
        )
        data["x2"] = z @ truth["first_stage_beta"] + added + error
        return truth["eta"] * error

    def _ratios(self, truth: Truth, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each row's spread over the average row's, as (row, knot)."""
        if not (count := x.shape[1]):
            return np.ones((len(x), len(KNOTS)))
        white = np.linalg.qr(x - x.mean(axis=0))[0] * np.sqrt(len(x))
        while True:
            truth["tilt_sd"], tilts = _walk(rng, rng.normal(0, 0.5 / count**0.25, count), "tilt_sd")
            if (ratios := 1 + white @ tilts.T).min() > 0.5 / np.sqrt(len(x)):
                truth["tilt"] = ratios - 1
                return ratios

    def _once(self, rng: np.random.Generator) -> tuple[Truth, pd.DataFrame]:
        data = pd.DataFrame({"x1": rng.uniform(0, 3, _ROWS), "x2": rng.uniform(-1, 1, _ROWS)})
        truth: Truth = {"median": rng.normal(size=1 + len(self.regressors))}
        latent, *first = self.effects.simulate(truth, data, 1 + self.endogenous, rng)
        latent += self._control(truth, data, *first, rng) if self.endogenous else 0.0
        x, level = data[list(self.regressors)].to_numpy(), _PRIORS["log_spread"]
        truth["spread_sd"], logs = _walk(rng, rng.normal(level.mu, level.sigma, 1), "spread_sd")
        truth["spread"] = np.exp(logs[:, 0])
        spreads, design = truth["spread"] * self._ratios(truth, x, rng), np.c_[np.ones(_ROWS), x]
        rises = np.column_stack([integral(spreads, np.full(_ROWS, logit(p))) for p in LEVELS])
        truth["beta"] = truth["median"] + np.linalg.lstsq(design, rises)[0].T
        errors = integral(spreads, rng.logistic(size=_ROWS))
        latent += design @ truth["median"] + np.exp(self._log_scales(truth, data, rng)) * errors
        data["y"] = censor(latent, self.arguments, data, rng)
        return truth, data.assign(exact=data["y"] == latent)

    def simulate(self, rng: np.random.Generator) -> tuple[Truth, Any]:
        """Parameters from the prior, and the model of their data.

        The data are drawn again if few rows are exact, or if they chance to change the model.
        """
        while True:
            truth, data = self._once(rng)
            text = str(model := self.build(data)) if data["exact"].sum() >= 25 else "far values"
            if "far values" not in text and ("scale effects" in text) == self.scaled:
                break
        if self.scaled and self.effects.smooth:
            columns = model._regressions[0].rows.smooth_coefficient.dense
            truth["scale_effect"] = np.linalg.lstsq(columns, truth["scale_effect"])[0]
        if "tilt" in truth:  # It was simulated as its values at the rows.
            r = model._regressions[0]
            truth["tilt"] = np.linalg.lstsq(r.law.features(r.rows.x)[:, 1:], truth["tilt"])[
                0
            ].T.ravel()
        return truth, model


JOINT = {
    "joint": JointCase(),
    "joint-intercept": JointCase(regressors=()),
    "joint-censored": JointCase({"left": "floor", "censored": "cut"}),
    "joint-intercepts": JointCase({"left": 0}, Effects((12,))),
    "joint-slopes-crossed": JointCase(effects=Effects((8, 5), slopes=("x1",))),
    "joint-smooth": JointCase(effects=Effects(smooth=True)),
    "joint-scaled-intercepts": JointCase({"left": -1}, Effects((8,)), scaled=True),
    "joint-scaled-smooth": JointCase(effects=Effects(smooth=True), scaled=True),
    "joint-endogenous": JointCase({"left": "floor", "censored": "cut"}, endogenous=True),
    "joint-endogenous-intercepts": JointCase(effects=Effects((12,)), endogenous=True),
}
