"""Tables that are just large enough for the likelihood of the rows near the fitted plane."""

import numpy as np
import pandas as pd

import quantilezoo as qz

ROWS = 6000


def table(seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=ROWS),
            "income": rng.lognormal(0, 1.5, ROWS),
            "rare": 1.0 * (np.arange(ROWS) < 6),
            "stamp": 1.7e9 + rng.uniform(0, 1e5, ROWS),
            "level": rng.integers(20, size=ROWS),
            "firm": rng.integers(150, size=ROWS),
            "day": np.arange(ROWS) // 20,
            "weight": rng.lognormal(0, 0.7, ROWS),
        }
    )
    errors = np.exp(0.3 * data.x) * (rng.normal(size=ROWS) + rng.normal(size=150)[data.firm] / 2)
    data["y"] = 1 + data.x + 0.1 * data.income + data.rare + errors
    return data.assign(rounded=(2 * data.y).round() / 2, cut=data.y.clip(0), low=data.y.clip(-3))


#: The class, the formula and the arguments.
MODELS = {
    "plain": (qz.LinearQuantile, "y ~ x", {}),
    "published": (qz.LinearQuantile, "y ~ x + stamp", {"error": "al"}),
    "skewed": (qz.LinearQuantile, "y ~ x + income + rare", {}),
    "factor": (qz.LinearQuantile, "y ~ x + C(level)", {}),
    "weights": (qz.LinearQuantile, "y ~ x", {"weights": "weight"}),
    "clusters": (qz.LinearQuantile, "y ~ x", {"cluster": "firm"}),
    "time": (qz.LinearQuantile, "y ~ x", {"time": "day"}),
    "heaps": (qz.LinearQuantile, "rounded ~ x", {}),
    "repeats": (qz.LinearQuantile, "rounded ~ I(x > 0) + I(income > 1)", {}),
    "left out": (qz.TobitQuantile, "cut ~ x", {"left": 0}),
    "censored": (qz.TobitQuantile, "low ~ I(x > 0)", {"left": -3, "error": "al"}),
    "prior": (qz.LinearQuantile, "y ~ x", {"priors": {"beta": qz.priors.Normal(0, 0.02)}}),
}


def model_of(name, quantile=0.2):
    kind, formula, arguments = MODELS[name]
    return kind(formula, table(), quantile=quantile, **arguments)
