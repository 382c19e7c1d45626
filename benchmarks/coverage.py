"""How often 95% intervals cover, the robust sd beside a bootstrap, and the bias from censoring."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

import quantilezoo as qz
from benchmarks._common import figure, header, row
from benchmarks.coverage_designs import QUANTILES, Design, designs, simulate

REPLICATIONS, RESAMPLES = 400, 200
#: The designs that get only half of the replications.
LESSER = (
    "1 row", "5 rows", "1 cluster", "20 clusters", "schools, stratified, curved", "schools, whole",
)  # fmt: skip
PAIRS = [(0.5, 0.1), (0.9, 0.5), (0.9, 0.1)]
CENSORED_SHARES, CENSORED_QUANTILES = (0.02, 0.1, 0.3, 0.5), (0.1, 0.25, 0.5, 0.75, 0.9)
LAWS = {
    "normal": stats.norm(),
    "t": stats.t(3),
    "skewed": stats.chi2(4, scale=0.35),
    "heteroskedastic": stats.norm(),
}


def fitted(data: Path | None, name: str, replication: int) -> qz.Fit:
    design = designs(data)[name]
    rng = np.random.default_rng([list(designs(data)).index(name), replication, 1])
    sample = design.draw(rng)
    model = qz.LinearQuantile(design.formula, sample, quantile=QUANTILES, **design.options)
    return model.fit(1000, 200, 1, cores=1, random_seed=rng, progressbar=False)


def _covers(table: pd.DataFrame, truth: np.ndarray) -> np.ndarray:
    lower, upper = (table[end].to_numpy().reshape(truth.shape) for end in ("lower", "upper"))
    return (lower < truth) & (truth < upper)


def measured(design: Design, fit: qz.Fit) -> dict[str, np.ndarray]:
    """Whether each interval covers, by quantile or by pair, and whether a true null is rejected."""
    truth, found = design.truth.set_axis(fit.model.terms, axis=1), {}
    summary, plain = fit.summary(), fit.summary(robust=False)
    for term in ["dummy"] if "dummy" in truth else truth.columns[1:]:
        own, posterior = (each.xs(f"beta[{term}]", level="parameter") for each in (summary, plain))
        found[f"width of {term}"] = (own["upper"] - own["lower"]).to_numpy()
        found[f"slope of {term}"] = _covers(own, truth[term].to_numpy())
        found[f"plain slope of {term}"] = _covers(posterior, truth[term].to_numpy())
    if "dummy" in truth:
        return found
    predictions = _covers(fit.predict(design.new), design.regressors @ truth.to_numpy().T)
    found["prediction in the middle"], found["prediction near the edge"] = predictions
    name, change, moves = design.effect
    found["effect"] = _covers(fit.effects(name, change), truth.to_numpy() @ moves)
    gaps = [_covers(fit.contrast(a, b), (truth.loc[a] - truth.loc[b]).to_numpy()) for a, b in PAIRS]
    for term, own in zip(truth.columns[1:], np.transpose(gaps)[1:], strict=True):
        found[f"contrast of {term}"] = own
    if (truth.iloc[:, 1:].nunique() == 1).all():
        found["rejected"] = np.array([fit.equal_slopes().at["all", "p_value"] < 0.05])
    return found


def _replication(data: Path | None, name: str, replication: int) -> dict[str, np.ndarray]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return measured(designs(data)[name], fitted(data, name, replication))


def tables(found: dict[str, list[dict[str, np.ndarray]]]) -> None:
    """From each design's replications."""
    kinds = {
        ("slope", "prediction", "effect"): [f"at {quantile}" for quantile in QUANTILES],
        ("contrast",): [f"{first} less {second}" for first, second in PAIRS],
        ("rejected",): ["at the 5% level"],
        ("plain",): [f"at {quantile}" for quantile in QUANTILES],
    }
    for starts, columns in kinds.items():
        header("design", "of", *columns, "Monte Carlo error")
        for name, runs in found.items():
            for what in (what for what in runs[0] if what.startswith(starts)):
                shares = np.mean([each[what] for each in runs], axis=0)
                error = np.sqrt(shares * (1 - shares) / len(runs)).max()
                row(name, what, *(f"{share:.1%}" for share in shares), f"{100 * error:.1f}")
    header("design", *(f"median width of the slope's interval at {each}" for each in QUANTILES))
    for name, runs in found.items():
        if "width of x" in runs[0]:
            row(name, *map(figure, np.median([each["width of x"] for each in runs], axis=0)))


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
        model = qz.TobitQuantile("y ~ x", data, left=limit, quantile=quantile, error="al")
        fit = model.fit(300, 100, 1, cores=1, random_seed=0, progressbar=False)
    truth = slope + widening * LAWS[law].ppf(quantile)
    warned = any("censored range" in str(each.message) for each in seen)
    return fit.summary(robust=False).at["beta[x]", "mean"] / truth - 1, warned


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


def main(data: Path | None, only: list[str]) -> None:
    """`data` is the folder of `api_population.csv`, without which there are no surveys.

    If `only` chooses designs, nothing else is measured.
    """
    names = [name for name in designs(data) if any(word in name for word in only)]
    with ProcessPoolExecutor() as pool:
        runs = partial(pool.map, chunksize=10)
        every = {k: range(REPLICATIONS // (1 + k.startswith(LESSER))) for k in names}
        tables({k: list(runs(partial(_replication, data, k), n)) for k, n in every.items()})
        if only != [""]:
            return
        _censoring(pool)
        large = simulate("heteroskedastic", 30_000, np.random.default_rng(0))
        resampled = runs(partial(_resampled_slopes, large), range(RESAMPLES))
        bootstrap = np.std(list(resampled), axis=0, ddof=1)
    model = qz.LinearQuantile("y ~ x", large, quantile=QUANTILES)
    fit = model.fit(cores=1, random_seed=1, progressbar=False)
    sds = [fit.summary(robust=k)["sd"].xs("beta[x]", level="parameter") for k in (False, True)]
    header("quantile", "posterior sd over the bootstrap's", "robust sd over the bootstrap's")
    for quantile, reference in zip(QUANTILES, bootstrap, strict=True):
        row(quantile, *(f"{each[quantile] / reference:.2f}" for each in sds))
