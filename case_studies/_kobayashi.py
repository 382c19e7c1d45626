"""The six models of Kobayashi (2017), under the paper's priors."""

from typing import Any

import pandas as pd

import quantilezoo as qz
from quantilezoo.priors import Gamma, InverseGamma, Normal

KOBAYASHI = 'Kobayashi (2017), "Bayesian endogenous Tobit quantile regression"'
MODELS = ("Tobit", "AL", "SN", "AEP", "ALDP", "SNDP")

# The paper gives each normal prior by its variance, and Normal takes a standard deviation.
_DEFAULT = {
    "eta": Normal(0, 5**0.5),
    "sigma": InverseGamma(0.1, 0.1),
    "phi": InverseGamma(0.1, 0.1),
    "ALDP": InverseGamma(2, 0.5),
    "SNDP": InverseGamma(1.5, 1.5),
}
#: The defaults and the alternatives of Section 4.3. "ALDP" and "SNDP" are the base measures.
PRIORS = {
    "default": _DEFAULT,
    "diffuse": _DEFAULT | {"eta": Normal(0, 5), "phi": InverseGamma(0.01, 0.01)},
    "very-diffuse": _DEFAULT
    | {"eta": Normal(0, 10), "sigma": InverseGamma(1e-3, 1e-3), "phi": InverseGamma(1e-3, 1e-3)},
    "base-1": _DEFAULT | {"ALDP": InverseGamma(2.5, 0.6), "SNDP": InverseGamma(2, 2)},
    "base-2": _DEFAULT | {"ALDP": InverseGamma(3, 0.7), "SNDP": InverseGamma(2.5, 2.5)},
}


def build(
    name: str,
    equation: str,
    endogenous: str,
    instrument: str,
    data: pd.DataFrame,
    quantile: Any,
    priors: str = "default",
) -> Any:
    """One of `MODELS`. `equation` is the formula without its endogenous regressor."""
    chosen = PRIORS[priors]
    given = {"beta": Normal(0, 10), "sigma": chosen["sigma"]}
    if name == "Tobit":
        return qz.TobitQuantile(
            f"{equation} + {endogenous}", data, quantile=quantile, error="al", priors=given
        )
    given |= {"eta": chosen["eta"], "first_stage_beta": Normal(0, 10), "phi": chosen["phi"]}
    if name.endswith("DP"):
        given |= {"phi": chosen[name], "concentration": Gamma(2, 2)}
    return qz.EndogenousQuantile(
        f"{equation} + [{endogenous} ~ {instrument}]",
        data,
        first_stage=name.lower(),
        left=0,
        quantile=quantile,
        error="al",
        priors=given,
    )
