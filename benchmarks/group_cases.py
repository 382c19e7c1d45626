"""Models with group effects: ours, two written by hand for nutpie, and Bambi's.

Those by hand have the same priors as ours, and are written for speed: their regressors are
standardised and added one by one, and their likelihoods are written out. Bambi has its own default
priors.
"""

import json
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix

import quantilezoo as qz
from benchmarks.contenders import Draws, Sampler, by_nutpie, first_chain, median_rates
from quantilezoo.priors import InverseGamma, Normal

_COUNTED = "beta", "sigma", "delta", "group_sd", "group_correlation", "group_effect"


@dataclass(frozen=True)
class Case:
    data: str
    model: str
    common: str
    #: Each grouping, with the variable of its slope if it has one.
    groups: dict[str, str | None]
    #: The sds of the priors on the coefficients and on the groups' sds.
    widths: tuple[float, float]
    arguments: dict[str, float] = field(default_factory=dict)
    sigma: tuple[float, float] | None = None

    @property
    def formula(self) -> str:
        terms = (f"(1{f' + {slope}' if slope else ''} | {g})" for g, slope in self.groups.items())
        return " + ".join([self.common, *terms])


_LINEAR = partial(Case, model="LinearQuantile")
_PUPILS = {"common": "MathAch ~ SES + Sex + Minority", "groups": {"School": None}}
_SOUP = partial(Case, "soup", common="SURENESS ~ PROD", groups={"RESP": None}, widths=(5, 2))
CASES = {
    **{
        f"schools, {p}": _LINEAR(
            "schools", **_PUPILS, widths=(20, 5), arguments={"quantile": p}, sigma=(2, 2)
        )
        for p in (0.1, 0.25)
    },
    "wagepan, 0.5": _LINEAR(
        "wagepan",
        common="lwage ~ educ + exper + union + married + black + hisp",
        groups={"nr": None},
        widths=(5, 1),
        arguments={"quantile": 0.5},
        sigma=(2, 0.2),
    ),
    "sleep, slopes": _LINEAR(
        "sleep",
        common="Reaction ~ Days",
        groups={"Subject": "Days"},
        widths=(500, 50),
        arguments={"quantile": 0.5},
        sigma=(2, 10),
    ),
    "soup, ordinal": _SOUP(model="OrdinalQuantile", arguments={"quantile": 0.25}),
    "soup, probit": _SOUP(model="OrdinalProbit"),
    "aggression, crossed": Case(
        "aggression", "Logit", "yes ~ Anger + Gender", {"id": None, "item": None}, (3, 2)
    ),
    "ticks, nested": Case(
        "ticks",
        "Poisson",
        "TICKS ~ C(YEAR) + cHEIGHT",
        {"LOCATION": None, "LOCATION:BROOD": None},
        (3, 2),
    ),
}


def model_of(case: Case, data: pd.DataFrame) -> Any:
    priors = {"beta": Normal(0, case.widths[0]), "group_sd": qz.priors.HalfNormal(case.widths[1])}
    if case.sigma:
        priors["sigma"] = InverseGamma(*case.sigma)
    if case.model.startswith("Ordinal"):
        priors["delta"] = Normal(0, 1)
    if any(case.groups.values()):
        priors["group_correlation"] = qz.priors.LKJ(2)
    published = {"error": "al"} if case.model == "LinearQuantile" else {}  # as the peers fit it
    return getattr(qz, case.model)(case.formula, data, priors=priors, **case.arguments, **published)


def ours(case: Case, data: pd.DataFrame, tune: int, draws: int) -> Sampler:
    def sample(seed: int, tune: int = tune, draws: int = draws) -> tuple[Draws, float]:
        # A new model has kept nothing from an earlier seed.
        fit = model_of(case, data).fit(draws, tune, 1, 1, random_seed=seed, progressbar=False)
        posterior = fit.idata.posterior
        return first_chain(posterior, _COUNTED), posterior.attrs["sampling_time"]

    sample(0, 40, 4)
    return sample


def _effects(case: Case, data: pd.DataFrame, centred: bool) -> tuple[Any, list[str]]:
    """Their share of the location, and the names of their variables."""
    import pymc as pm

    total, names = 0, []
    for k, (grouping, slope) in enumerate(case.groups.items()):
        codes = data.groupby(grouping.split(":")).ngroup().to_numpy()

        def normal(name: str, mean: Any, sd: Any, size: int = int(codes.max()) + 1) -> Any:
            names.append(name)
            if centred:
                return pm.Normal(name, mean, sd, shape=size)
            return pm.Deterministic(name, mean + sd * pm.Normal(f"standard {name}", shape=size))

        sd = pm.HalfNormal(f"sd {k}", case.widths[1])
        levels = normal(f"levels {k}", 0, sd)
        total += levels[codes]
        names.append(f"sd {k}")
        if slope:
            own = pm.HalfNormal(f"slope sd {k}", case.widths[1])
            rho = 2 * pm.Beta(f"correlation {k}", 2, 2) - 1
            slopes = normal(f"slopes {k}", rho * own / sd * levels, own * (1 - rho**2) ** 0.5)
            total += slopes[codes] * data[slope].to_numpy(float)
            names.extend([f"slope sd {k}", f"correlation {k}"])
    return total, names


def _log_likelihood(case: Case, y: np.ndarray, location: Any) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    p = case.arguments.get("quantile")
    if case.model == "LinearQuantile":
        error, sigma = y - location, pm.InverseGamma("sigma", *case.sigma)
        return -len(y) * pt.log(sigma) - (error * pt.switch(error > 0, p, p - 1)).sum() / sigma
    if case.model == "Logit":
        return -pt.softplus((1 - 2 * y) * location).sum()
    if case.model == "Poisson":
        return (y * location - pt.exp(location)).sum()

    def cdf(u: Any) -> Any:
        if p is None:
            return pt.erfc(-u / np.sqrt(2)) / 2
        tail = pt.exp(u * pt.switch(u > 0, -p, 1 - p))
        return pt.switch(u > 0, 1 - (1 - p) * tail, p * tail)

    codes = np.unique(y, return_inverse=True)[1]
    gaps = pt.exp(pm.Normal("delta", 0, 1, shape=int(codes.max()) - 1))
    edges = pt.concatenate([[-200.0, 0.0], pt.cumsum(gaps), [200.0]])
    return pt.log(cdf(edges[codes + 1] - location) - cdf(edges[codes] - location)).sum()


def by_hand(centred: bool, case: Case, data: pd.DataFrame, tune: int, draws: int) -> Sampler:
    import pymc as pm

    y, x = (each.to_numpy(float) for each in model_matrix(case.common, data))
    means, sds = x[:, 1:].mean(axis=0), x[:, 1:].std(axis=0)
    with pm.Model() as graph:
        slopes, level = pm.Normal("slopes", 0, case.widths[0] * sds), pm.Flat("level")
        intercept = pm.Deterministic("intercept", level - slopes @ (means / sds))
        pm.Potential("intercept prior", -((intercept / case.widths[0]) ** 2) / 2)
        effects, names = _effects(case, data, centred)
        columns = np.ascontiguousarray(((x[:, 1:] - means) / sds).T)
        location = level + effects + sum(slopes[k] * column for k, column in enumerate(columns))
        pm.Potential("y", _log_likelihood(case, y[:, 0], location))
    read = partial(first_chain, names=["intercept", "slopes", "sigma", "delta", *names])
    sample = by_nutpie(graph, read, tune, draws)
    sample(0)
    return sample


def by_bambi(case: Case, data: pd.DataFrame, tune: int, draws: int) -> Sampler:
    """Its slopes and intercepts are uncorrelated, which is the easier model."""
    import bambi

    options: dict[str, Any] = {"family": {"Logit": "bernoulli"}.get(case.model, "poisson")}
    if case.model == "LinearQuantile":
        p = case.arguments["quantile"]
        options = {"family": "asymmetriclaplace", "priors": {"kappa": float(np.sqrt(p / (1 - p)))}}
    elif case.model == "OrdinalProbit":
        options = {"family": "cumulative", "link": "probit"}
        data = data.assign(SURENESS=pd.Categorical(data["SURENESS"], ordered=True))
    elif case.model == "OrdinalQuantile":
        raise NotImplementedError("Bambi has no such model")
    if case.model == "Poisson":  # In metres, its chains start where the mean overflows.
        data = data.assign(cHEIGHT=data["cHEIGHT"] / data["cHEIGHT"].std())
    model = bambi.Model(case.formula, data, **options)
    model.build()
    graph = model.backend.model
    names = [each.name for each in graph.free_RVs]
    sample = by_nutpie(graph, partial(first_chain, names=names), tune, draws, stored=names)
    sample(0)
    return sample


CONTENDERS = {
    "ours": ours,
    "centred": partial(by_hand, True),
    "non-centred": partial(by_hand, False),
    "Bambi": by_bambi,
}


def rates(name: str, folder: str, seeds: int, contenders: list[str]) -> dict[str, Any]:
    case = CASES[name]
    if not (path := Path(folder, f"{case.data}.csv")).exists():
        return {"skipped": f"no {path.name} in --data"}
    if contenders[1:] and (lacking := [p for p in ("nutpie", "bambi") if not find_spec(p)]):
        return {"skipped": f"{lacking[0]} is not installed"}
    data, samplers = pd.read_csv(path), {}
    for contender in contenders:
        with suppress(NotImplementedError):
            samplers[contender] = CONTENDERS[contender](case, data, 1000, 1000)
    found = median_rates(samplers, seeds)
    return found | {"rate": found["ours"]}


if __name__ == "__main__":
    print(json.dumps(rates(sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4:])))
