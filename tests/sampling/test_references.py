"""Posteriors that were computed elsewhere, from the observed-data likelihood alone."""

import json

import arviz as az
import numpy as np
import pandas as pd
import pytest

import quantilezoo as qz
from tests.selection import slow_except

QUICK = ["tax-al-0.25", "engel-linear-0.25", "mroz-tobit-0.35", "mroz-logit", "visits-poisson"]
LONG = ["education-al-0.5", "tax-probit", "mroz-binary-0.5", "mroz-probit", "mroz-endogenous-al"]
LONG += ["education-gal-0.25", "education-gal-0.75", "mroz-endogenous-sn", "mroz-endogenous-aep"]
LONG += ["mroz-endogenous-aldp", "mroz-endogenous-sndp"]
MOST_ITERATIONS = {"education-al": 3, "education-gal": 5, "mroz-endogenous-aep": 20, "": 10}


def reference(shared, name):
    case = next(
        c for c in json.loads((shared / "references.json").read_text()) if c["name"] == name
    )
    priors = {
        key: getattr(qz.priors, kind)(*values) for key, (kind, *values) in case["priors"].items()
    }
    published = {"error": "al"} if case["model"].startswith(("Linear", "Tobit", "Endo")) else {}
    data = pd.read_csv(shared / case["data"])
    return case, getattr(qz, case["model"])(
        case["formula"], data, priors=priors, **published | case["args"]
    )


def assert_agrees(fit, case):
    slack = case.get("slack", 0.06)
    for variable, label, mean, sd in case["posterior"]:
        values = fit.idata.posterior[variable]
        if label is not None:
            values = (
                values.sel({values.dims[-1]: label})
                if isinstance(label, str)
                else values[..., label]
            )
        effective = az.ess(values.to_numpy())
        assert effective > 200
        assert abs(values.mean() - mean) / sd < slack + 4 / np.sqrt(effective)
        assert abs(values.std() / sd - 1) < slack + 3 / np.sqrt(effective)


@pytest.mark.parametrize("name", slow_except(QUICK + LONG, QUICK))
def test_auto(name, shared, run):
    case, model = reference(shared, name)
    fit = run(model, 2000, 1000)
    assert_agrees(fit, case)
    most = next(limit for start, limit in MOST_ITERATIONS.items() if name.startswith(start))
    inefficiency = fit.summary(robust=False)["inefficiency"].drop(
        ["n_clusters", "concentration"], errors="ignore"
    )
    assert inefficiency.max() <= most
    if case.get("dic"):
        assert fit.criteria()["dic"] == pytest.approx(case["dic"], abs=2)
    if "dic" in case:
        assert fit.log_marginal_likelihood() == pytest.approx(
            case["log_marginal_likelihood"], abs=0.2
        )


@pytest.mark.slow
def test_probit_by_metropolis(shared, run):
    case, model = reference(shared, "mroz-probit")
    fit = run(model, 2500, sampler="metropolis")
    assert_agrees(fit, case)
    assert 0.15 < float(fit.idata.sample_stats["beta_accept"].mean()) < 0.4
