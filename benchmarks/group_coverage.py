"""How often intervals cover in models with group effects or a smooth.

Every error is normal, so the quantile models' likelihood is wrong, as it is in practice.
"""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import quantilezoo as qz
from benchmarks._common import header, row

_LENGTHS = {"draws": 500, "tune": 200, "chains": 2, "cores": 1, "progressbar": False}
_ONE = "y ~ within + between + (1 | g)"
#: By name: the formula, the groups, the rows of each, and the number of samples.
_DESIGNS = {
    "50 groups of 30": (_ONE, 50, 30, 400),
    "15 groups of 30": (_ONE, 15, 30, 200),
    "50 groups of 30, with slopes": ("y ~ within + between + (1 + within | g)", 50, 30, 200),
    "30 groups crossed with 30": (f"{_ONE} + (1 | h)", 30, 30, 100),
}
_GRID = np.linspace(0.02, 0.98, 97)


def _fit(formula: str, data: pd.DataFrame, p: float, rng: np.random.Generator) -> qz.Fit:
    warnings.simplefilter("ignore")
    return qz.LinearQuantile(formula, data, quantile=p).fit(**_LENGTHS, random_seed=rng)


def _covers(tables: Iterable[pd.DataFrame], truth: Any) -> list[np.ndarray]:
    ends = (table[["lower", "upper"]].to_numpy().T for table in tables)
    return [(lower <= truth) & (truth <= upper) for lower, upper in ends]


def _grouped(name: str, p: float, sample: int) -> list[float]:
    (formula, groups, size, _), rng = _DESIGNS[name], np.random.default_rng([1, sample])
    g, h = np.divmod(np.arange(groups * size), size)
    data = pd.DataFrame({"g": g, "h": h, "within": rng.normal(size=len(g))})
    data["between"] = rng.normal(size=groups)[g]
    slopes = 1 + 0.5 * rng.normal(size=groups)[g] * ("within |" in formula)
    effects = rng.normal(size=groups)[g] + rng.normal(size=size)[h] * ("| h" in formula)
    data["y"] = slopes * data["within"] + data["between"] + effects + rng.normal(size=len(g))
    fit, slopes = _fit(formula, data, p, rng), ["beta[within]", "beta[between]"]
    tables = (fit.summary(robust=robust).loc[slopes] for robust in (False, True))
    return np.transpose(_covers(tables, 1.0)).ravel().tolist()


def _smooth(p: float, sample: int) -> list[float]:
    def curve(x: np.ndarray, z: np.ndarray | float) -> np.ndarray:
        return np.sin(3 * np.pi * x) + (0.3 + 0.5 * x) * z

    rng = np.random.default_rng([3, sample])
    data = pd.DataFrame({"x": (x := rng.random(1000)), "y": curve(x, rng.normal(size=1000))})
    fit = _fit("y ~ s(x, k=20)", data, p, rng)
    tables = [fit.predict(pd.DataFrame({"x": _GRID}), robust=robust) for robust in (False, True)]
    truth = curve(_GRID, ndtri(p))
    error = np.sqrt(np.mean((tables[0]["mean"] - truth) ** 2))
    return [error, *np.mean(_covers(tables, truth), axis=1)]


def main(only: list[str]) -> None:
    def chosen(name: str) -> bool:
        return any(word in name for word in only)

    with ProcessPoolExecutor() as pool:

        def mean(measure: Callable[[int], list[float]], samples: int) -> np.ndarray:
            return np.mean(list(pool.map(measure, range(samples), chunksize=4)), axis=0)

        if names := list(filter(chosen, _DESIGNS)):
            columns = (
                f"{x}, {kind}" for x in ("within", "between") for kind in ("plain", "robust")
            )
            header("design", "quantile", "samples", *columns)
        for name, p in ((name, p) for name in names for p in (0.1, 0.5)):
            found = mean(partial(_grouped, name, p), samples := _DESIGNS[name][3])
            row(name, p, samples, *(f"{share:.0%}" for share in found))
        if chosen("a smooth"):
            header("quantile", "RMSE", "plain bands cover", "robust bands cover")
            for p in (0.1, 0.5):
                error, *shares = mean(partial(_smooth, p), 400)
                row(p, f"{error:.3f}", *(f"{share:.0%}" for share in shares))
