"""One quantile's share of a fit, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from quantilezoo._limits import probability
from quantilezoo.results._crossing import RisingQuantiles

if TYPE_CHECKING:
    from quantilezoo.models._parts.regression import Regression

#: The most numbers that a pass over (draw, row) holds in one array.
CELLS = 1_000_000
STATISTICS = ["mean", "sd", "lower", "upper"]
_REPORTED = (
    *("beta", "eta", "sigma", "gamma", "skewness", "cutpoints", "delta"),
    *("first_stage_beta", "phi", "alpha", "zeta", "concentration", "n_clusters", "inclusion"),
)


@dataclass(frozen=True)
class Level:
    tau: float | None
    regression: "Regression"
    #: The posterior, and a Dirichlet process's mixing measure.
    dataset: xr.Dataset

    @property
    def size(self) -> int:
        return self.dataset.sizes["chain"] * self.dataset.sizes["draw"]

    def _array(self, name: str) -> np.ndarray:
        return self.dataset[name].transpose("chain", "draw", ...).to_numpy()

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """What the likelihood needs, with the chains end to end."""
        measure = ("mixture_weight", "mixture_scale") if self.regression.mixture else ()
        arrays = {name: self._array(name) for name in (*self.regression.shapes, *measure)}
        return {k: np.ascontiguousarray(v).reshape(-1, *v.shape[2:]) for k, v in arrays.items()}

    def evenly_spaced(self, most: int) -> np.ndarray:
        """The numbers of at most that many draws."""
        return np.linspace(0, self.size - 1, min(most, self.size)).round().astype(int)

    def thinned(self, most: int) -> dict[str, np.ndarray]:
        which = self.evenly_spaced(most)
        return {name: values[which] for name, values in self.draws.items()}

    @cached_property
    def scalars(self) -> dict[str, np.ndarray]:
        """Every reported number's (chain, draw) array, by its row in the summary."""
        found = {}
        for name in filter(self.dataset.__contains__, _REPORTED):
            values = self._array(name)
            if values.ndim == 2:
                found[name] = values
                continue
            labels = self.dataset[self.dataset[name].dims[-1]].to_numpy().tolist()
            for k in self._free_entries(name, len(labels)):
                found[f"{name}[{labels[k]}]"] = values[..., k]
        return found

    def _free_entries(self, name: str, size: int) -> Any:
        r = self.regression
        if name == "cutpoints":
            return range(size - r.outcome.free_gaps, size)
        return r.shrinkage.terms if name == "inclusion" and r.shrinkage else range(size)


def variable_of(index: pd.Index) -> pd.Index:
    """The variable that each row of a summary belongs to: "beta" for "beta[x]"."""
    return index.get_level_values("parameter").str.partition("[").get_level_values(0)


def tails(prob: float) -> list[float]:
    outside = (1 - probability("prob", prob)) / 2
    return [outside, 1 - outside]


def describe(values: np.ndarray | RisingQuantiles, prob: float) -> np.ndarray:
    """`STATISTICS` over the first axis, stacked along a new first axis."""
    if isinstance(values, RisingQuantiles):
        return values.uncrossed(describe(values.draws, prob))
    # Sorting along a contiguous axis is vectorised, and beats selecting along a strided one.
    ordered = np.sort(np.moveaxis(values, 0, -1).astype(float, order="C"), axis=-1)
    count = ordered.shape[-1]
    place = np.array(tails(prob)) * (count - 1)
    low, high = ordered[..., np.floor(place).astype(int)], ordered[..., np.ceil(place).astype(int)]
    ends = np.moveaxis(low + (high - low) * (place % 1), -1, 0)
    return np.stack([ordered.mean(axis=-1), ordered.std(axis=-1, ddof=min(1, count - 1)), *ends])


def by_tau(levels: list[Level], tables: list[Any], several: bool) -> Any:
    """One level's table as it is, or the levels' tables under an outer index `tau`."""
    if not several:
        return tables[0]
    return pd.concat(tables, keys=[level.tau for level in levels], names=["tau"])
