"""How often plain and robust 95% intervals cover a slope, and robust_sd beside a bootstrap."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

import quantilezoo as qz
from benchmarks._common import header, row

QUANTILES = [0.1, 0.5, 0.9]
ERRORS = ("constant", "heteroskedastic", "clustered")
REPLICATIONS, RESAMPLES = 400, 200


def simulate(errors: str, rows: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The data, and the true slope at each quantile. Clusters have ten rows."""
    x, noise, cluster = rng.uniform(0, 2, rows), rng.normal(size=rows), np.arange(rows) // 10
    if errors == "clustered":
        x = (x + rng.uniform(0, 2, rows // 10)[cluster]) / 2
        noise = np.sqrt(0.7) * noise + np.sqrt(0.3) * rng.normal(size=rows // 10)[cluster]
    widening = 0.75 * (errors == "heteroskedastic")
    data = pd.DataFrame({"y": 1 + x + (1 + widening * x) * noise, "x": x, "cluster": cluster})
    return data, 1 + widening * ndtri(QUANTILES)


def _slopes(data: pd.DataFrame, cluster: str | None, **options: object) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qz.ConvergenceWarning)
        model = qz.LinearQuantile("y ~ x", data, quantile=QUANTILES, cluster=cluster)
        fit = model.fit(cores=1, progressbar=False, **options)
    return fit.summary(robust=True).xs("beta[x]", level="parameter")


def _covers(errors: str, replication: int) -> np.ndarray:
    rng = np.random.default_rng([ERRORS.index(errors), replication])
    data, truth = simulate(errors, 500, rng)
    cluster = "cluster" if errors == "clustered" else None
    found = _slopes(data, cluster, draws=2000, tune=100, chains=1, random_seed=rng)
    ends = [(found[f"{kind}lower"], found[f"{kind}upper"]) for kind in ("", "robust_")]
    return np.array([(lower < truth) & (truth < upper) for lower, upper in ends])


def _resampled_slopes(data: pd.DataFrame, seed: int) -> list[float]:
    from statsmodels.regression.quantile_regression import QuantReg

    sample = data.sample(frac=1, replace=True, random_state=seed)
    model = QuantReg(sample["y"].to_numpy(), np.column_stack([np.ones(len(sample)), sample["x"]]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [model.fit(q=quantile, p_tol=1e-5).params[1] for quantile in QUANTILES]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        header("errors", *(f"{kind} at {q}" for kind in ("plain", "robust") for q in QUANTILES))
        for errors in ERRORS:
            covered = list(pool.map(partial(_covers, errors), range(REPLICATIONS), chunksize=10))
            row(errors, *(f"{share:.1%}" for share in np.mean(covered, axis=0).ravel()))
        data = simulate("heteroskedastic", 30_000, np.random.default_rng(0))[0]
        resampled = pool.map(partial(_resampled_slopes, data), range(RESAMPLES), chunksize=10)
        bootstrap = np.std(list(resampled), axis=0, ddof=1)
    found = _slopes(data, None, random_seed=1)
    header("quantile", "sd over the bootstrap's", "robust_sd over the bootstrap's")
    for quantile, reference in zip(QUANTILES, bootstrap, strict=True):
        row(quantile, *(f"{found.at[quantile, k] / reference:.2f}" for k in ("sd", "robust_sd")))
