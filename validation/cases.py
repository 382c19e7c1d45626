"""Every kind of model with proper priors, and a simulator of each that shares no code with it."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import quantilezoo as qz
from quantilezoo import priors as pr
from validation.effects import Effects

Truth = dict[str, Any]
QUANTILE = 0.3
_CONTINUOUS = "LinearQuantile", "TobitQuantile", "EndogenousQuantile"
_SCALE = pr.InverseGamma(5, 2)


@dataclass(frozen=True)
class Case:
    model: str
    arguments: dict[str, Any] = field(default_factory=dict)
    beta: Any = field(default_factory=lambda: pr.Normal(0, 1))
    categories: int = 2
    #: The number of levels of each factor.
    factors: tuple[int, ...] = ()
    effects: Effects = field(default_factory=Effects)
    #: The least number of rows, and whether the last regressor is a dummy for four of them.
    rows: int = 0
    rare: bool = False

    @property
    def shrinks(self) -> bool:
        return not isinstance(self.beta, pr.Normal)

    @property
    def terms(self) -> int:
        """With no intercept, the first factor keeps its first level."""
        return 3 + sum(self.factors) - len(self.factors) + bool(self.shrinks and self.factors)

    @property
    def first_stage(self) -> str:
        return self.arguments.get("first_stage", "")

    @property
    def formula(self) -> str:
        # A shrinkage prior gives an intercept a data-scaled prior, which cannot be simulated from.
        start = "y ~ 0 + x0 + x1" if self.shrinks else "y ~ x1"
        start += "".join(f" + C(g{k})" for k in range(len(self.factors)))
        return start + self.effects.formula + (" + [d ~ w]" if self.first_stage else " + x2")

    @property
    def priors(self) -> dict[str, Any]:
        found, fixed = {"beta": self.beta}, len(self.arguments.get("cutpoints", [0]))
        if fixed > 1 or self.model in _CONTINUOUS:
            found["sigma2" if self.model == "OrdinalProbit" else "sigma"] = _SCALE
        if self.arguments.get("error") == "gal":
            found["gamma"] = pr.ScaledBeta(3, 5)
        if self.categories - 1 > fixed:
            found["delta"] = pr.Normal(0.2, 0.4)
        if self.first_stage:
            found |= {"eta": pr.Normal(0.3, 0.7), "phi": _SCALE}
            found |= {} if self.first_stage == "normal" else {"alpha": pr.ScaledBeta(5, 4)}
            others = self.terms - 1
            found["first_stage_beta"] = pr.Normal([0] * others + [1.5], [1] * others + [0.5])
        if self.first_stage == "aep":
            found["zeta"] = pr.Normal([1.2, 1.8], 0.4)
        if self.first_stage.endswith("dp"):
            found |= {"phi": pr.InverseGamma(2.5, 1), "concentration": pr.Gamma(2, 2)}
        return found | self.effects.priors(1 + bool(self.first_stage))

    def build(self, data: pd.DataFrame, **changes: Any) -> Any:
        arguments = self.arguments | {"priors": self.priors}
        if self.model.endswith("Quantile"):
            arguments["quantile"] = QUANTILE
        if self.model in _CONTINUOUS:  # A remedy depends on the data, as no prior may here.
            arguments.setdefault("error", "al")
        if self.model.startswith("Ordinal"):
            arguments["categories"] = list(range(self.categories))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qz.DataWarning)
            return getattr(qz, self.model)(self.formula, data, **arguments | changes)


_GAL, _TWO = {"error": "gal"}, {"cutpoints": (0, 1.5)}
_SPIKE = pr.SpikeAndSlab(3, 2, c=0.001, a=2, b=2)
CASES = {
    "linear-al": Case("LinearQuantile"),
    "linear-gal": Case("LinearQuantile", _GAL),
    "tobit-al": Case("TobitQuantile", {"left": 0, "right": 3}),
    "tobit-gal": Case("TobitQuantile", {"left": 0} | _GAL),
    "tobit-al-by-row": Case("TobitQuantile", {"left": "floor", "censored": "cut"}),
    "ordinal-al-brackets": Case("OrdinalQuantile", {"cutpoints": (-1, 0, 2)}, categories=4),
    "ordinal-al": Case("OrdinalQuantile", categories=4),
    "ordinal-al-two-fixed": Case("OrdinalQuantile", _TWO, categories=4),
    "ordinal-gal": Case("OrdinalQuantile", _TWO | _GAL, categories=4),
    "binary-al": Case("BinaryQuantile"),
    "ordinal-probit": Case("OrdinalProbit", categories=4),
    "ordinal-probit-two-fixed": Case("OrdinalProbit", _TWO, categories=3),
    "probit": Case("Probit"),
    "logit": Case("Logit"),
    "poisson": Case("Poisson", {"offset": "exposure"}),
    **{
        f"endogenous-{name}": Case("EndogenousQuantile", {"first_stage": name, "left": 0})
        for name in ("normal", "al", "sn", "aep", "aldp", "sndp")
    },
    "endogenous-al-gal": Case("EndogenousQuantile", {"first_stage": "al"} | _GAL),
    "linear-spike-and-slab": Case("LinearQuantile", beta=_SPIKE),
    "linear-lasso": Case("LinearQuantile", beta=pr.Lasso(4, 2)),
    "probit-adaptive-lasso": Case("Probit", beta=pr.AdaptiveLasso(4, 2)),
    "logit-normal-inverse-gamma": Case("Logit", beta=pr.NormalInverseGamma(3, 2)),
    "tobit-gal-spike-and-slab": Case("TobitQuantile", {"left": 0} | _GAL, beta=_SPIKE),
    "poisson-spike-and-slab": Case(
        "Poisson", {"offset": "exposure"}, beta=pr.SpikeAndSlab(5, 1, c=0.001, a=2, b=2)
    ),
}
#: These have factors that are kept as an index, and four rows a level.
WITH_FACTORS = {
    "factor-linear-al": Case("LinearQuantile", factors=(20,)),
    "factor-tobit-gal": Case("TobitQuantile", {"left": 0} | _GAL, factors=(20,)),
    "factor-poisson": Case("Poisson", {"offset": "exposure"}, pr.Normal(0, 0.6), factors=(20,)),
    "factors-ordinal-al": Case("OrdinalQuantile", categories=4, factors=(20, 21)),
    "factor-endogenous-al": Case("EndogenousQuantile", {"first_stage": "al"}, factors=(20,)),
    "factor-endogenous-sndp": Case("EndogenousQuantile", {"first_stage": "sndp"}, factors=(20,)),
    "factor-probit-lasso": Case("Probit", beta=pr.Lasso(4, 2), factors=(20,)),
    "factor-linear-spike-and-slab": Case("LinearQuantile", beta=_SPIKE, factors=(20,)),
}
#: "auto" visits only the rows near the fitted plane in these.
WITH_MANY_ROWS = {
    "many-rows": Case("LinearQuantile", rows=5000),
    "many-rows-rare-dummy": Case("LinearQuantile", rows=5000, rare=True),
    "many-rows-factor": Case("LinearQuantile", factors=(20,), rows=5000),
}
_EIGHT, _SLOPE = Effects((8,)), Effects((8,), slopes=("x1",))
_EXPOSED = {"offset": "exposure"}
#: These have group effects or a smooth. A linear model's smooth has a learning rate, under which
#: no posterior is calibrated in this sense, so the smooths are in other models.
WITH_EFFECTS = {
    "intercepts-linear-al": Case("LinearQuantile", effects=_EIGHT),
    "intercepts-ordinal-al": Case("OrdinalQuantile", categories=4, effects=_EIGHT),
    "intercepts-tobit-gal": Case("TobitQuantile", {"left": 0} | _GAL, effects=_EIGHT),
    "intercepts-spike-and-slab": Case("LinearQuantile", beta=_SPIKE, effects=_EIGHT),
    "intercepts-factor-probit": Case("Probit", factors=(20,), effects=_EIGHT),
    "intercepts-endogenous-al": Case("EndogenousQuantile", {"first_stage": "al"}, effects=_EIGHT),
    "intercepts-endogenous-normal": Case(
        "EndogenousQuantile", {"first_stage": "normal"}, effects=_EIGHT
    ),
    "intercepts-endogenous-sndp": Case(
        "EndogenousQuantile", {"first_stage": "sndp"}, effects=_EIGHT
    ),
    "slopes-linear-al": Case("LinearQuantile", effects=_SLOPE),
    "slopes-two-ordinal-probit": Case(
        "OrdinalProbit", categories=4, effects=Effects((6,), slopes=("x1", "x2"))
    ),
    "slopes-apart-binary-lasso": Case(
        "BinaryQuantile",
        beta=pr.Lasso(4, 2),
        effects=Effects((8,), slopes=("x1",), correlated=False),
    ),
    "slopes-endogenous-sn": Case(
        "EndogenousQuantile", {"first_stage": "sn", "left": 0}, effects=_SLOPE
    ),
    "crossed-logit": Case("Logit", effects=Effects((8, 5))),
    "crossed-linear-al": Case("LinearQuantile", effects=Effects((8, 5), slopes=("x1",))),
    "nested-poisson": Case(
        "Poisson", _EXPOSED, pr.Normal(0, 0.6), effects=Effects((4, 12), nested=True)
    ),
    "smooth-tobit-al": Case("TobitQuantile", {"left": 0}, effects=Effects(smooth=True)),
    "smooth-intercepts-probit": Case("Probit", effects=Effects((8,), smooth=True)),
    "smooth-endogenous-aep": Case(
        "EndogenousQuantile", {"first_stage": "aep"}, effects=Effects(smooth=True)
    ),
}


def _coefficients(prior: Any, rng: np.random.Generator, size: int) -> Truth:
    if isinstance(prior, pr.Normal):
        return {"beta": rng.normal(prior.mu, prior.sigma, size)}
    if isinstance(prior, pr.Lasso | pr.AdaptiveLasso):
        rate = rng.gamma(prior.alpha, 1 / prior.beta, 1 if isinstance(prior, pr.Lasso) else size)
        return {"beta": rng.laplace(0, 1 / rate, size)}
    sd = np.sqrt(prior.beta / rng.gamma(prior.alpha, size=size))
    if isinstance(prior, pr.NormalInverseGamma):
        return {"beta": rng.normal(0, sd)}
    included = rng.random(size) < rng.beta(prior.a, prior.b)
    return {
        "beta": rng.normal(0, sd * np.where(included, 1, np.sqrt(prior.c))),
        "inclusion": included,
    }


def _al(rng: np.random.Generator, p: float, size: int) -> np.ndarray:
    return rng.exponential(1 / p, size) - rng.exponential(1 / (1 - p), size)


def _g(gamma: float) -> float:
    return special.erfcx(abs(gamma) / np.sqrt(2))


def _errors(case: Case, truth: Truth, rng: np.random.Generator, size: int) -> np.ndarray:
    if case.model.endswith("Probit"):
        return rng.normal(size=size)
    if case.model == "Logit":
        return rng.logistic(size=size)
    if "gamma" not in case.priors:
        return _al(rng, QUANTILE, size)
    low, high = (optimize.brentq(lambda x, t=t: _g(x) - t, 0, 50) for t in (1 - QUANTILE, QUANTILE))
    prior = case.priors["gamma"]
    truth["gamma"] = gamma = -low + (low + high) * rng.beta(prior.a, prior.b)
    p = (gamma < 0) + (QUANTILE - (gamma < 0)) / _g(gamma)
    return abs(gamma) / ((gamma > 0) - p) * abs(rng.normal(size=size)) + _al(rng, p, size)


def chinese_restaurant(rng: np.random.Generator, concentration: float, size: int) -> np.ndarray:
    labels = np.zeros(size, int)
    for i in range(1, size):
        fresh = rng.random() < concentration / (concentration + i)
        labels[i] = labels[:i].max() + 1 if fresh else labels[rng.integers(i)]
    return labels


def _first_stage_errors(
    case: Case, truth: Truth, rng: np.random.Generator, size: int
) -> np.ndarray:
    priors = case.priors
    if case.first_stage == "normal":
        truth["phi"] = priors["phi"].beta / rng.gamma(priors["phi"].alpha)
        return rng.normal(0, np.sqrt(truth["phi"]), size)
    truth["alpha"] = alpha = rng.beta(priors["alpha"].a, priors["alpha"].b)
    phi = priors["phi"].beta / rng.gamma(priors["phi"].alpha, size=size)
    if "concentration" in priors:
        prior = priors["concentration"]
        truth["concentration"] = rng.gamma(prior.alpha, 1 / prior.beta)
        labels = chinese_restaurant(rng, truth["concentration"], size)
        phi, truth["n_clusters"] = phi[labels], labels.max() + 1
    else:
        truth["phi"] = phi = phi[0]
    if case.first_stage.startswith("al"):
        return phi * _al(rng, alpha, size)
    left = rng.random(size) < alpha
    if case.first_stage.startswith("sn"):
        return abs(rng.normal(size=size)) * np.sqrt(phi) / (2 * (alpha - left))
    mu, sd = np.array(priors["zeta"].mu), priors["zeta"].sigma
    truth["zeta"] = stats.truncnorm.rvs(-mu / sd, np.inf, mu, sd, random_state=rng)
    zeta = np.where(left, *truth["zeta"])
    side = np.where(left, -alpha, 1 - alpha) * phi / special.gamma(1 + 1 / zeta)
    return side * rng.gamma(1 / zeta) ** (1 / zeta)


def censor(
    latent: np.ndarray, arguments: dict[str, Any], data: pd.DataFrame, rng: np.random.Generator
) -> np.ndarray:
    """What is seen of a continuous response. Any columns that it needs are added to the data."""
    if "censored" not in arguments:
        return np.clip(latent, arguments.get("left", -np.inf), arguments.get("right", np.inf))
    floor, end = rng.choice([-np.inf, -1, 0], len(latent)), rng.uniform(0.5, 5, len(latent))
    data[arguments["left"]], data[arguments["censored"]] = floor, 1 * (latent > end)
    return np.clip(latent, floor, end)


def _response(
    case: Case, truth: Truth, location: np.ndarray, data: pd.DataFrame, rng: np.random.Generator
) -> np.ndarray:
    priors, arguments = case.priors, case.arguments
    if "sigma" in priors or "sigma2" in priors:
        truth["sigma"] = (_SCALE.beta / rng.gamma(_SCALE.alpha)) ** (
            1 if "sigma" in priors else 0.5
        )
    latent = location + truth.get("sigma", 1) * _errors(case, truth, rng, len(location))
    if case.model in ("LinearQuantile", "TobitQuantile", "EndogenousQuantile"):
        return censor(latent, arguments, data, rng)
    cuts = np.array(arguments.get("cutpoints", [0.0]))
    if "delta" in priors:
        gaps = case.categories - 1 - len(cuts)
        truth["delta"] = rng.normal(priors["delta"].mu, priors["delta"].sigma, gaps)
        cuts = np.append(cuts, cuts[-1] + np.exp(truth["delta"]).cumsum())
    return np.searchsorted(cuts, latent)


def _simulate_once(case: Case, rng: np.random.Generator, size: int) -> tuple[Truth, pd.DataFrame]:
    data = pd.DataFrame(rng.normal(0.3, 1, (size, 4)), columns=["x0", "x1", "x2", "w"])
    if case.rare:
        data["x2"] = 1.0 * (np.arange(size) < 4)
    truth = _coefficients(case.beta, rng, case.terms)
    columns = [data["x0"] if case.shrinks else np.ones(size), data["x1"]]
    for k, levels in enumerate(case.factors):
        data[f"g{k}"] = codes = rng.permutation(size) % levels
        columns += [codes == level for level in range(k > 0 or not case.shrinks, levels)]
    last, added = data["x2"], case.effects.simulate(truth, data, 1 + bool(case.first_stage), rng)
    extra = added[0]
    if case.first_stage:
        first, eta = case.priors["first_stage_beta"], case.priors["eta"]
        truth["first_stage_beta"] = rng.normal(first.mu, first.sigma)
        truth["eta"] = rng.normal(eta.mu, eta.sigma)
        control = _first_stage_errors(case, truth, rng, size)
        fitted = np.column_stack([*columns, data["w"]]) @ truth["first_stage_beta"]
        data["d"] = last = fitted + added[1] + control
        extra = extra + truth["eta"] * control
    location = np.column_stack([*columns, last]) @ truth["beta"] + extra
    if case.model == "Poisson":
        data["exposure"] = rng.uniform(0, 1.5, size)
        data["y"] = rng.poisson(np.exp(np.minimum(location + data["exposure"], 30)))
    else:
        data["y"] = _response(case, truth, location, data, rng)
    return truth, data


def simulate(case: Case, rng: np.random.Generator, size: int = 40) -> tuple[Truth, pd.DataFrame]:
    """Parameters from the prior and data from them, again until the model accepts the data.

    Selecting on the data alone leaves every posterior, and so the calibration, as it is.
    """
    while True:
        truth, data = _simulate_once(case, rng, max(size, case.rows, 4 * sum(case.factors)))
        distinct = data["y"].nunique()
        varied = distinct >= case.categories + ("left" in case.arguments)
        within = (data.groupby(name)["y"].nunique().max() > 1 for name in data.filter(regex="^h"))
        if varied and all(within) and (case.rows or data["y"].sum() < 3000):
            return truth, data
