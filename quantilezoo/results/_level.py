"""One quantile's share of a fit, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from quantilezoo._limits import probability
from quantilezoo._numerics.rows import Draws, evenly_spaced, take
from quantilezoo.results._crossing import RisingQuantiles
from quantilezoo.results._protocols import Regression, Reported

#: The most numbers that a pass over (draw, row) holds in one array.
CELLS = 1_000_000
STATISTICS = ["mean", "sd", "lower", "upper"]


@dataclass(frozen=True)
class Level:
    tau: float | None
    regression: Regression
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
        r = self.regression
        arrays = {name: self._array(name) for name in (*r.parameters, *r.measure)}
        return {k: np.ascontiguousarray(v).reshape(-1, *v.shape[2:]) for k, v in arrays.items()}

    @property
    def means(self) -> Draws:
        return {name: values.mean(axis=0) for name, values in self.draws.items()}

    def thinned(self, most: int) -> Draws:
        return take(self.draws, evenly_spaced(self.size, most))

    @cached_property
    def _summary_rows(self) -> dict[str, tuple[Reported, np.ndarray]]:
        found = {}
        for each in (each for each in self.regression.reported if each.name in self.dataset):
            if (values := self._array(each.name)).ndim == 2:
                found[each.name] = each, values
                continue
            labels = self.dataset[self.dataset[each.name].dims[-1]].to_numpy().tolist()
            for k in each.entries or range(len(labels)):
                found[f"{each.name}[{labels[k]}]"] = each, values[..., k]
        return found

    @cached_property
    def scalars(self) -> dict[str, np.ndarray]:
        """Every reported number's (chain, draw) array, by its row in the summary."""
        return {row: values for row, (_, values) in self._summary_rows.items()}

    @cached_property
    def kinds(self) -> dict[str, Reported]:
        """The variable of each of those rows."""
        return {row: kind for row, (kind, _) in self._summary_rows.items()}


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


def by_tau(levels: list[Level], tables: list[pd.DataFrame], several: bool) -> pd.DataFrame:
    """One level's table as it is, or the levels' tables under an outer index `tau`."""
    if not several:
        return tables[0]
    return pd.concat(tables, keys=[level.tau for level in levels], names=["tau"])
