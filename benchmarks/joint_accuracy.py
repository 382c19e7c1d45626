"""The joint model against the truth and against classical quantile regression, by simulation."""

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

import quantilezoo as qz
from benchmarks._common import header, row

LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
_LENGTHS = {"draws": 600, "tune": 300, "chains": 1, "progressbar": False}
_SAMPLES, _ROWS, _MANY_ROWS = 400, 500, 50_000
Curve = Callable[[np.ndarray], np.ndarray]


def _bimodal(levels: np.ndarray) -> np.ndarray:
    """The quantiles of 0.6 N(-2, 1) + 0.4 N(2, 0.7^2)."""
    grid = np.linspace(-9, 7, 20_001)
    return np.interp(levels, 0.6 * ndtr(grid + 2) + 0.4 * ndtr((grid - 2) / 0.7), grid)


class Design(NamedTuple):
    """The error's quantiles, and what each regressor's slope has beyond 1 at a level."""

    error: Curve
    slopes: tuple[Curve, ...]
    censored: bool = False

    def truth(self, levels: np.ndarray) -> np.ndarray:
        return np.column_stack([self.error(levels), *(1 + each(levels) for each in self.slopes)])

    def sample(self, rows: int, rng: np.random.Generator) -> pd.DataFrame:
        size = rows, len(self.slopes)
        x = rng.normal(size=size) if self.censored else rng.uniform(0, 2, size)
        own = self.truth(rng.random(rows))
        y = own[:, 0] + np.vecdot(own[:, 1:], x)
        return pd.DataFrame(x).add_prefix("x").assign(y=y.clip(0) if self.censored else y)


def _times(factor: float, curve: Curve) -> Curve:
    return lambda levels: factor * curve(levels)


_T, _FLAT = stats.t(3).ppf, np.zeros_like
DESIGNS = {
    "normal shift": Design(ndtri, (_FLAT,)),
    "normal scale": Design(ndtri, (_times(0.75, ndtri),)),
    "exponential": Design(stats.expon.ppf, (_times(0.5, stats.expon.ppf),)),
    "t(3)": Design(_T, (_times(0.5, _T),)),
    "four regressors": Design(ndtri, (_times(0.5, ndtri), _times(-0.2, ndtri), _FLAT, _FLAT)),
    "flat, then rising": Design(ndtri, (lambda levels: 8 * (levels - 0.5).clip(0) ** 2,)),
    "half censored": Design(ndtri, (_FLAT,), censored=True),
    "bimodal": Design(_bimodal, (_times(0.5, _bimodal),)),
}


def _joint(
    formula: str, data: pd.DataFrame, rng: np.random.Generator, censored: bool = False
) -> np.ndarray:
    """The means and the intervals' ends, as (statistic, level, term)."""
    warnings.simplefilter("ignore")
    model = qz.JointQuantile(formula, data, quantile=LEVELS, left=0 if censored else None)
    table = model.fit(**_LENGTHS, random_seed=rng).summary().filter(like="beta[", axis=0)
    return table[["mean", "lower", "upper"]].to_numpy().T.reshape(3, len(LEVELS), -1)


def _classical(data: pd.DataFrame) -> np.ndarray:
    """The slopes and their standard errors, as (statistic, level, term)."""
    from statsmodels.api import QuantReg, add_constant

    model = QuantReg(data["y"].to_numpy(), add_constant(data.drop(columns="y").to_numpy()))
    fits = [model.fit(level) for level in LEVELS]
    return np.array([[each.params[1:] for each in fits], [each.bse[1:] for each in fits]])


def _one_sample(name: str, stream: int, sample: int) -> np.ndarray:
    """By level: our squared error and the classical one, and whether each interval covers."""
    design, rng = DESIGNS[name], np.random.default_rng([stream, sample])
    data, truth = design.sample(_ROWS, rng), design.truth(LEVELS)
    mean, lower, upper = _joint("y ~ .", data, rng, design.censored)
    others = np.nan * mean[:, 1:] if design.censored else _classical(data)[0]
    errors = np.square([mean[:, 1:], others] - truth[:, 1:]).mean(axis=2)
    return np.vstack([errors, ((lower <= truth) & (truth <= upper)).T])


def _gap_in_many_rows(name: str) -> np.ndarray:
    """By level, the slopes' largest distance from the classical ones in their standard errors."""
    data = DESIGNS[name].sample(_MANY_ROWS, rng := np.random.default_rng(2))
    ours, (theirs, errors) = _joint("y ~ .", data, rng)[0, :, 1:], _classical(data)
    return (abs(ours - theirs) / errors).max(axis=1)


def _censored_bias(sample: int) -> np.ndarray:
    data = DESIGNS["half censored"].sample(5000, rng := np.random.default_rng([3, sample]))
    return _joint("y ~ .", data, rng, True)[0, :, 1] - 1


def _small_groups_bias(sample: int) -> np.ndarray:
    rng, g = np.random.default_rng([4, sample]), np.arange(200).repeat(4)
    data = (design := DESIGNS["normal scale"]).sample(len(g), rng).assign(g=g)
    data["y"] += rng.normal(size=200)[g]
    return _joint("y ~ x0 + (1 | g)", data, rng)[0, :, 1] - design.truth(LEVELS)[:, 1]


def _in_a_survey(sample: int) -> np.ndarray:
    """Whether the slope's two intervals cover, in 50 clusters whose high values are oversampled."""
    warnings.simplefilter("ignore")
    rng, design, cluster = (
        np.random.default_rng([5, sample]),
        DESIGNS["normal scale"],
        np.arange(50).repeat(20),
    )
    x = 2 * ndtr((rng.normal(size=50)[cluster] + rng.normal(size=1000)) / np.sqrt(2))
    error = (rng.normal(size=50)[cluster] + np.sqrt(3) * rng.normal(size=1000)) / 2
    chance = 0.3 + 0.4 * ndtr(error)
    data = pd.DataFrame({"x": x, "y": x + (1 + 0.75 * x) * error, "c": cluster, "w": 1 / chance})
    model = qz.JointQuantile(
        "y ~ x", data[rng.random(1000) < chance], quantile=LEVELS, weights="w", cluster="c"
    )
    fit, truth = model.fit(**_LENGTHS, random_seed=rng), design.truth(LEVELS)[:, 1]
    tables = (fit.summary(robust=robust).xs("beta[x]", level=1) for robust in (False, True))
    return np.array([(table["lower"] <= truth) & (truth <= table["upper"]) for table in tables])


def main(only: list[str], samples: int = _SAMPLES, stream: int = 1) -> None:
    def chosen(name: str) -> bool:
        return any(word in name for word in only)

    levels = [f"{level:g}" for level in LEVELS]
    with ProcessPoolExecutor() as pool:
        if names := [name for name in DESIGNS if chosen(f"500 rows, {name}")]:
            header("design", "figure", *levels)
        for name in names:
            each = pool.map(partial(_one_sample, name, stream), range(samples), chunksize=5)
            ours, theirs, intercept, *slopes = np.mean(list(each), axis=0)
            if not DESIGNS[name].censored:
                row(name, "RMSE over classical", *(f"{r:.2f}" for r in np.sqrt(ours / theirs)))
            row(name, "slopes' least coverage", *(f"{c:.1%}" for c in np.min(slopes, axis=0)))
            row(name, "intercept's coverage", *(f"{c:.1%}" for c in intercept))
        if chosen("many rows"):
            header("design", *levels)
            names = [name for name, design in DESIGNS.items() if not design.censored]
            for name, gaps in zip(names, pool.map(_gap_in_many_rows, names), strict=True):
                row(name, *(f"{gap:.1f}" for gap in gaps))
        if chosen("a survey"):
            header("the slope's coverage", *levels)
            found = np.mean(list(pool.map(_in_a_survey, range(samples // 2), chunksize=5)), axis=0)
            for name, shares in zip(("plain", "robust"), found, strict=True):
                row(name, *(f"{share:.1%}" for share in shares))
        if chosen("bias"):
            header("the slope's bias", *levels, "standard error at 0.1")
            cases = ("censoring", _censored_bias, 40), ("small groups", _small_groups_bias, 100)
            for name, measure, count in cases:
                found = np.array(list(pool.map(measure, range(count))))
                error = found[:, 1].std() / np.sqrt(count)
                row(name, *(f"{bias:.3f}" for bias in (*found.mean(axis=0), error)))
