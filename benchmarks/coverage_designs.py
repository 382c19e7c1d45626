"""The ways in which the coverage benchmark draws a sample, and the truth behind each."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtri

QUANTILES = [0.1, 0.5, 0.9]
ROWS = 500


class Design(NamedTuple):
    formula: str
    draw: Callable[[np.random.Generator], pd.DataFrame]
    #: The model's arguments that describe the design.
    options: dict[str, object]
    #: The true coefficients, with a row for each quantile and a column for each term.
    truth: pd.DataFrame
    #: Two rows to predict at, and their regressors.
    new: pd.DataFrame
    regressors: np.ndarray
    #: The variable whose effect is measured, its change, and the regressors' mean change.
    effect: tuple[str, float, np.ndarray]


def simulate(errors: str, rows: int, rng: np.random.Generator, size: int = 10) -> pd.DataFrame:
    """Clusters have `size` rows."""
    x, noise, cluster = rng.uniform(0, 2, rows), rng.normal(size=rows), np.arange(rows) // size
    if errors == "clustered":
        x = (x + rng.uniform(0, 2, rows // size)[cluster]) / 2
        noise = np.sqrt(0.7) * noise + np.sqrt(0.3) * rng.normal(size=rows // size)[cluster]
    widening = 0.75 * (errors == "heteroskedastic")
    return pd.DataFrame({"y": 1 + x + (1 + widening * x) * noise, "x": x, "cluster": cluster})


def simulated(errors: str, curved: bool = False, size: int = 10) -> Design:
    """If it is `curved`, 3 x^2 is added, so that the effect of x differs much between rows."""

    def draw(rng: np.random.Generator) -> pd.DataFrame:
        data = simulate(errors, ROWS, rng, size)
        return data.assign(y=data["y"] + 3 * curved * data["x"] ** 2)

    z, terms, x = ndtri(QUANTILES), 2 + curved, np.array([1.0, 1.75])
    truth = {"Intercept": 1 + z, "x": 1 + 0.75 * (errors == "heteroskedastic") * z, "I(x**2)": 3.0}
    return Design(
        "y ~ x" + " + I(x**2)" * curved,
        draw,
        {"cluster": "cluster"} if errors == "clustered" else {},
        pd.DataFrame(truth, QUANTILES).iloc[:, :terms],
        pd.DataFrame({"x": x}),
        x[:, None] ** np.arange(terms),
        ("x", 0.2, np.array([0, 0.2, 1.2**2 - 1])[:terms]),  # The mean of x is 1.
    )


def two_way(firms: int, years: int, shared: float) -> Design:
    """A panel. The firms and the years each have that share of the variance of x and the error."""

    def draw(rng: np.random.Generator) -> pd.DataFrame:
        firm, year = np.divmod(np.arange(firms * years), years)

        def variable() -> np.ndarray:
            common = rng.normal(size=firms)[firm] + rng.normal(size=years)[year]
            return np.sqrt(shared) * common + np.sqrt(1 - 2 * shared) * rng.normal(size=len(firm))

        x = 1 + 0.5 * variable()
        return pd.DataFrame({"y": 1 + x + variable(), "x": x, "firm": firm, "year": year})

    return simulated("constant")._replace(draw=draw, options={"cluster": ["firm", "year"]})


def series(overlap: int, indexed: bool = True) -> Design:
    """200 quarters of a persistent x. Each error is the sum of the last `overlap` shocks."""

    def draw(rng: np.random.Generator) -> pd.DataFrame:
        x = 1 + 0.22 * lfilter([1], [1, -0.9], rng.normal(size=300))[100:]
        errors = np.convolve(rng.normal(size=199 + overlap), np.ones(overlap), "valid")
        index = pd.period_range("1970Q1", periods=200, freq="Q") if indexed else None
        return pd.DataFrame({"y": 1 + x + errors / np.sqrt(overlap), "x": x}, index)

    return simulated("constant")._replace(draw=draw)


def with_dummy(rows: int, errors: str, clustered: bool) -> Design:
    """The dummy is 1 in so many rows, and has no effect."""
    plain = simulated(errors)
    return plain._replace(
        formula="y ~ x + dummy",
        draw=lambda rng: plain.draw(rng).assign(dummy=1 * (np.arange(ROWS) < rows)),
        options={"cluster": "cluster"} if clustered else {},
        truth=plain.truth.assign(dummy=0.0),
    )


def _stratified(schools: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """As the published sample was drawn, so the weights are 44, 20 and 15."""
    sizes = {"E": 100, "M": 50, "H": 50}
    return pd.concat(
        own.sample(sizes[kind], random_state=rng).assign(weight=len(own) / sizes[kind])
        for kind, own in schools.groupby("stype")
    )


def _in_two_stages(schools: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Sixty draws of a district in proportion to its size, and then of up to six of its schools."""
    districts, parts = schools["dnum"].to_numpy(), []
    for district in rng.choice(districts, 60):
        parts.append(rng.permutation(np.flatnonzero(districts == district))[:6])
    sizes = np.array([len(each) for each in parts])
    design = {"draw": np.arange(60).repeat(sizes), "weight": 1 / sizes.repeat(sizes)}
    return schools.iloc[np.concatenate(parts)].assign(**design).reset_index(drop=True)


def _whole_districts(schools: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Sixty districts with equal chances, although one of the 757 has 9% of the schools."""
    chosen = rng.choice(schools["dnum"].unique(), 60, replace=False)
    return schools[schools["dnum"].isin(chosen)]


def _surveyed(
    schools: pd.DataFrame, draw: Callable, options: dict, product: bool = False
) -> Design:
    """The truth is the population's classical quantile regression."""
    from statsmodels.regression.quantile_regression import QuantReg

    def regressors(frame: pd.DataFrame) -> pd.DataFrame:
        columns = {"Intercept": 1.0, "meals": frame["meals"], "ell": frame["ell"]}
        return pd.DataFrame(columns | {"meals:ell": frame["meals"] * frame["ell"]}).iloc[
            :, : 3 + product
        ]

    classical = QuantReg(schools["api00"], regressors(schools))
    truth = pd.DataFrame([classical.fit(q, max_iter=10_000).params for q in QUANTILES], QUANTILES)
    new = pd.DataFrame({"meals": [50, 85], "ell": [20, 50]})
    change = regressors(schools.assign(meals=schools["meals"] + 10)) - regressors(schools)
    formula, effect = f"api00 ~ meals {'*' if product else '+'} ell", change.mean().to_numpy()
    at = regressors(new).to_numpy()
    return Design(formula, partial(draw, schools), options, truth, new, at, ("meals", 10, effect))


@cache
def designs(data: Path | None) -> dict[str, Design]:
    """A design's place here is part of its seeds, so new ones go last."""
    found = {errors: simulated(errors) for errors in ("constant", "heteroskedastic", "clustered")}
    found |= {
        "1 row": with_dummy(1, "constant", False),
        "2 rows": with_dummy(2, "constant", False),
        "5 rows": with_dummy(5, "constant", False),
        "1 cluster, whose errors are independent": with_dummy(10, "constant", True),
        "1 cluster, whose errors share a part": with_dummy(10, "clustered", True),
        "curved": simulated("heteroskedastic", curved=True),
        "curved, clustered": simulated("clustered", curved=True),
        "20 clusters": simulated("clustered", size=25),
    }
    related = {
        "two ways, 40 by 25": two_way(40, 25, 0.25),
        "two ways, 60 by 12": two_way(60, 12, 0.25),
        "two ways, independent": two_way(40, 25, 0.0),
        "overlapping": series(4),
        "overlapping, no time": series(4, indexed=False),
        "independent periods": series(1),
        "independent periods, no time": series(1, indexed=False),
    }
    if data is None or not (path := data / "api_population.csv").exists():
        return found | related
    surveyed = partial(_surveyed, pd.read_csv(path))
    strata = {"weights": "weight", "strata": "stype"}
    return found | {
        "schools, stratified": surveyed(_stratified, strata),
        "schools, two stages": surveyed(_in_two_stages, {"weights": "weight", "cluster": "draw"}),
        "schools, stratified, curved": surveyed(_stratified, strata, product=True),
        "schools, whole districts": surveyed(_whole_districts, {"cluster": "dnum"}),
        **related,
    }
