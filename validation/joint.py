"""The joint model with proper priors, and a simulator that shares no code with it."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

import quantilezoo as qz
from quantilezoo import priors as pr
from validation.cases import Truth, censor
from validation.effects import Effects

KNOTS, LEVELS = np.array([0.08, 0.3, 0.5, 0.75, 0.9]), [0.05, 0.4, 0.8]
_MIDDLE, _ROWS = 2, 60
_PRIORS = {
    "beta": pr.Normal(0, 1),
    "log_spread": pr.Normal(-0.5, 0.4),
    "spread_sd": pr.Gamma(3, 10),
    "tilt_sd": pr.Gamma(3, 20),
}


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

    def build(self, data: pd.DataFrame, **changes: Any) -> Any:
        priors = {k: v for k, v in _PRIORS.items() if self.regressors or k != "tilt_sd"}
        formula = f"y ~ {' + '.join(['1', *self.regressors])}{self.effects.formula}"
        arguments = {"quantile": LEVELS, "knots": KNOTS, "priors": priors | self.effects.priors(1)}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qz.DataWarning)
            return qz.JointQuantile(formula, data, **arguments | self.arguments | changes)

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
        x, level = data[list(self.regressors)].to_numpy(), _PRIORS["log_spread"]
        truth: Truth = {"median": rng.normal(size=1 + x.shape[1])}
        truth["spread_sd"], logs = _walk(rng, rng.normal(level.mu, level.sigma, 1), "spread_sd")
        truth["spread"] = np.exp(logs[:, 0])
        spreads, design = truth["spread"] * self._ratios(truth, x, rng), np.c_[np.ones(_ROWS), x]
        rises = np.column_stack([integral(spreads, np.full(_ROWS, logit(p))) for p in LEVELS])
        truth["beta"] = truth["median"] + np.linalg.lstsq(design, rises)[0].T
        latent = design @ truth["median"] + integral(spreads, rng.logistic(size=_ROWS))
        latent += self.effects.simulate(truth, data, 1, rng)[0]
        data["y"] = censor(latent, self.arguments, data, rng)
        return truth, data.assign(exact=data["y"] == latent)

    def simulate(self, rng: np.random.Generator) -> tuple[Truth, Any]:
        """Parameters from the prior, and the model of their data if enough rows are exact."""
        while not (found := self._once(rng))[1]["exact"].sum() >= 25:
            pass
        truth, model = found[0], self.build(found[1])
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
}
