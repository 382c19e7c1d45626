"""How often 95% intervals cover, robust_sd beside a bootstrap, and the bias from censoring."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

import quantilezoo as qz
from benchmarks._common import header, row

QUANTILES = [0.1, 0.5, 0.9]
ERRORS = ("constant", "heteroskedastic", "clustered")
REPLICATIONS, RESAMPLES = 400, 200
#: By what informs a dummy: its rows, and the errors. Clusters have ten rows.
DUMMIES = {
    "1 row": (1, "constant"),
    "2 rows": (2, "constant"),
    "5 rows": (5, "constant"),
    "1 cluster, whose errors are independent": (10, "constant"),
    "1 cluster, whose errors share a part": (10, "clustered"),
}
CENSORED_SHARES, CENSORED_QUANTILES = (0.02, 0.1, 0.3, 0.5), (0.1, 0.25, 0.5, 0.75, 0.9)
LAWS = {
    "normal": stats.norm(),
    "t": stats.t(3),
    "skewed": stats.chi2(4, scale=0.35),
    "heteroskedastic": stats.norm(),
}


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


def _covers_dummy(name: str, replication: int) -> np.ndarray:
    """For a dummy that has no effect."""
    rows, errors = DUMMIES[name]
    rng = np.random.default_rng([len(ERRORS) + list(DUMMIES).index(name), replication])
    data = simulate(errors, 500, rng)[0].assign(dummy=1 * (np.arange(500) < rows))
    cluster = "cluster" if "cluster" in name else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = qz.LinearQuantile("y ~ x + dummy", data, quantile=QUANTILES, cluster=cluster)
        fit = model.fit(1000, 200, 1, cores=1, random_seed=rng, progressbar=False)
        found = fit.summary(robust=True).xs("beta[dummy]", level="parameter")
    return np.array((found["robust_lower"] < 0) & (found["robust_upper"] > 0))


def _tobit_bias(case: tuple[str, float, float, float]) -> tuple[float, bool]:
    """The slope's relative bias, and whether `fit` warns.

    The rows are quasi-random, so that one sample stands for the population.
    """
    law, slope, share, quantile = case
    points = stats.qmc.Sobol(2, seed=0).random(8192)
    widening = 0.2 * (law == "heteroskedastic")
    x = (points[:, 0] - 0.5) * np.sqrt(12) if widening else ndtri(points[:, 0])
    latent = slope * x + (1 + widening * x) * LAWS[law].ppf(points[:, 1])
    limit = np.quantile(latent, share)
    data = pd.DataFrame({"x": x, "y": np.maximum(latent, limit)})
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        model = qz.TobitQuantile("y ~ x", data, left=limit, quantile=quantile)
        fit = model.fit(300, 100, 1, cores=1, random_seed=0, progressbar=False)
    truth = slope + widening * LAWS[law].ppf(quantile)
    warned = any("censored range" in str(each.message) for each in seen)
    return fit.summary().at["beta[x]", "mean"] / truth - 1, warned


def _censoring(pool: ProcessPoolExecutor) -> None:
    cases = list(product(LAWS, (0.5, 1, 2), CENSORED_SHARES, CENSORED_QUANTILES))
    found = dict(zip(cases, pool.map(_tobit_bias, cases), strict=True))
    header("rows censored", *(f"bias at {quantile}" for quantile in CENSORED_QUANTILES))
    for share in CENSORED_SHARES:
        cells = (found["normal", 1, share, quantile] for quantile in CENSORED_QUANTILES)
        row(f"{share:.0%}", *(f"{bias:z.0%}{' (warns)' * warned}" for bias, warned in cells))
    header("`fit`", "designs", "median size of the bias", "largest")
    for name, warns in (("warns", True), ("is quiet", False)):
        sizes = [abs(bias) for bias, warned in found.values() if warned == warns]
        row(name, len(sizes), f"{np.median(sizes):.1%}", f"{max(sizes):.1%}")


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
        header("the dummy is 1 in", *(f"robust at {quantile}" for quantile in QUANTILES))
        for name in DUMMIES:
            covered = list(pool.map(partial(_covers_dummy, name), range(REPLICATIONS)))
            row(name, *(f"{share:.1%}" for share in np.mean(covered, axis=0)))
        _censoring(pool)
        data = simulate("heteroskedastic", 30_000, np.random.default_rng(0))[0]
        resampled = pool.map(partial(_resampled_slopes, data), range(RESAMPLES), chunksize=10)
        bootstrap = np.std(list(resampled), axis=0, ddof=1)
    found = _slopes(data, None, random_seed=1)
    header("quantile", "sd over the bootstrap's", "robust_sd over the bootstrap's")
    for quantile, reference in zip(QUANTILES, bootstrap, strict=True):
        row(quantile, *(f"{found.at[quantile, k] / reference:.2f}" for k in ("sd", "robust_sd")))
