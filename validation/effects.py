"""Group effects and smooths for a case, drawn from their priors by code that the models lack."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from quantilezoo import priors as pr

_SD, _ETA, SMOOTH_KNOTS = 0.8, 2.0, 6
_PREFIXES = "", "first_stage_"


def lkj(rng: np.random.Generator, size: int, eta: float = _ETA) -> np.ndarray:
    """By rejection from uniform entries."""
    while True:
        upper = np.triu(rng.uniform(-1, 1, (size, size)), 1)
        sizes = np.linalg.eigvalsh(matrix := np.eye(size) + upper + upper.T)
        if sizes.min() > 0 and rng.random() < sizes.prod() ** (eta - 1):
            return matrix


def bends(x: np.ndarray, count: int) -> np.ndarray:
    """Columns whose standard normal combinations are the bends of a natural cubic spline.

    Its penalty comes from a quadrature of the squared second derivative.
    """
    knots = np.quantile(np.unique(x), np.linspace(0, 1, count))
    cardinal, grid = (
        CubicSpline(knots, np.eye(count), bc_type="natural"),
        np.linspace(*knots[[0, -1]], 20_001),
    )
    seconds = cardinal((grid[1:] + grid[:-1]) / 2, 2)
    sizes, axes = np.linalg.eigh(seconds.T @ seconds)
    columns, line = cardinal(x) @ (axes[:, 2:] / np.sqrt(sizes[2:])), np.vander(x, 2)
    columns -= line @ np.linalg.lstsq(line, columns)[0]
    return columns / np.sqrt(np.square(columns).sum() / len(x))


@dataclass(frozen=True)
class Effects:
    #: Each grouping's number of levels. With `nested`, each lies within the one before.
    levels: tuple[int, ...] = ()
    nested: bool = False
    #: The variables whose slopes vary in the first grouping, and whether they are correlated.
    slopes: tuple[str, ...] = ()
    correlated: bool = True
    #: Whether x1 has a smooth too.
    smooth: bool = False

    @property
    def formula(self) -> str:
        first = " + ".join(["1", *self.slopes]) + (" |" if self.correlated else " ||")
        terms = [f"({'1 |' if k else first} h{k})" for k in range(len(self.levels))]
        return "".join(f" + {t}" for t in terms + [f"s(x1, k={SMOOTH_KNOTS})"] * self.smooth)

    def priors(self, stages: int) -> dict[str, Any]:
        names = ["group_sd"] * bool(self.levels) + ["smooth_sd"] * self.smooth
        found: dict[str, Any] = {
            p + n: pr.HalfNormal(_SD) for p in _PREFIXES[:stages] for n in names
        }
        if self.levels and (stages > 1 or (self.slopes and self.correlated)):
            found["group_correlation"] = pr.LKJ(_ETA)
        return found

    def simulate(
        self, truth: dict[str, Any], data: pd.DataFrame, stages: int, rng: np.random.Generator
    ) -> np.ndarray:
        """What they add to each stage. The data get their grouping columns."""
        total = np.zeros((stages, len(data)))
        order = rng.permutation(len(data) * bool(self.levels))
        found: dict[str, list[float]] = {}
        for k, count in enumerate(self.levels):
            data[f"h{k}"] = codes = (order if self.nested else rng.permutation(order)) % count
            columns = [
                np.ones(len(data)),
                *(data[name].to_numpy() for name in self.slopes * (not k)),
            ]
            for block in [columns] if self.correlated else [[each] for each in columns]:
                sds, matrix = abs(rng.normal(0, _SD, size := stages * len(block))), lkj(rng, size)
                effects = rng.multivariate_normal(np.zeros(size), matrix, count).T * sds[:, None]
                found.setdefault("group_correlation", []).extend(matrix[np.triu_indices(size, 1)])
                for j, own in enumerate(effects):  # A first stage's come first.
                    stage = stages - 1 - j // len(block)
                    total[stage] += own[codes] * block[j % len(block)]
                    found.setdefault(f"{_PREFIXES[stage]}group_sd", []).append(sds[j])
                    found.setdefault(f"{_PREFIXES[stage]}group_effect", []).extend(own)
        for stage in range(stages * self.smooth):
            sd = abs(rng.normal(0, _SD))
            curve = bends(data["x1"].to_numpy(), SMOOTH_KNOTS) @ rng.normal(0, sd, SMOOTH_KNOTS - 2)
            total[stage] += curve
            found |= {
                f"{_PREFIXES[stage]}smooth_sd": [sd],
                f"{_PREFIXES[stage]}smooth_coefficient": list(curve),
            }
        truth |= {name: np.array(values) for name, values in found.items() if values}
        return total


def in_own_basis(truth: dict[str, Any], model: Any) -> dict[str, Any]:
    """A smooth was simulated as its values at the rows, which the model's columns must span."""
    found = dict(truth)
    for name in (name for name in truth if name.endswith("smooth_coefficient")):
        columns = getattr(model._regressions[0].rows, name).dense
        found[name] = np.linalg.lstsq(columns, truth[name])[0]
        np.testing.assert_allclose(columns @ found[name], truth[name], atol=1e-8)
    return found
