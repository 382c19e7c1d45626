"""One quantile's share of a fit, as plain arrays.

A `Level` is named for its quantile level, and has nothing to do with the levels of a factor.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from quantilezoo._numerics.basis import Basis
from quantilezoo._numerics.indexed import Design, indexed, largest
from quantilezoo._numerics.rows import Draws, Rows, Selection, evenly_spaced, take
from quantilezoo.results._curves import with_beta
from quantilezoo.results._protocols import JointLaw, Model, Regression, Reported
from quantilezoo.results._statistics import CACHED_CELLS

#: The most numbers that a pass over (draw, row) holds in one array.
CELLS = 1_000_000


@dataclass(frozen=True)
class Level:
    model: Model
    #: The posterior, and a Dirichlet process's mixing measure.
    whole: xr.Dataset
    #: Whether the model was given a list of quantiles, so that tables have an index `tau`.
    listed: bool
    #: Any group effects of which only some draws were kept.
    effects: xr.Dataset | None = None
    #: Draws that stand in for the fit's own, as with the effects of new levels.
    extended: Draws | None = None

    @cached_property
    def dataset(self) -> xr.Dataset:
        """The draws that have every variable."""
        if self.effects is None:
            return self.whole
        return self.whole.merge(self.effects, join="inner", compat="override")

    @cached_property
    def kept(self) -> Selection:
        """The positions of `dataset`'s draws among all the draws, with the chains end to end."""
        if self.effects is None:
            return slice(None)
        chains, draws = (self.whole[dim].isin(self.effects[dim]) for dim in ("chain", "draw"))
        return np.flatnonzero(np.outer(chains, draws))

    @cached_property
    def regression(self) -> Regression:
        return self.model._regression(float(self.dataset["tau"]) if "tau" in self.dataset else None)

    @property
    def tau(self) -> float | None:
        return self.regression.law.quantile

    @property
    def joint(self) -> JointLaw | None:
        return self.regression.law.joint

    def at(self, tau: float) -> "Level":
        """The same joint fit at the quantile `tau`."""
        assert self.joint is not None
        return replace(self, whole=with_beta(self.whole, self.joint, tau), listed=False)

    @property
    def scaled(self) -> bool:
        """Whether effects on the scale keep a quantile from being linear in the terms."""
        return bool(self.joint and self.joint.scales)

    @property
    def where(self) -> str:
        """Words such as " at quantile 0.9" for a message. A joint fit gets none."""
        return f" at quantile {self.tau:g}" if self.tau and not self.joint else ""

    @property
    def size(self) -> int:
        return self.dataset.sizes["chain"] * self.dataset.sizes["draw"]

    @property
    def whole_size(self) -> int:
        return self.whole.sizes["chain"] * self.whole.sizes["draw"]

    def _array(self, name: str, whole: bool = True) -> np.ndarray:
        source = self.whole if whole and name in self.whole else self.dataset
        return source.variables[name].transpose("chain", "draw", ...).values

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """What the likelihood needs, with the chains end to end."""
        r = self.regression
        arrays = {name: self._array(name, whole=False) for name in (*r.parameters, *r.measure)}
        found = {k: np.ascontiguousarray(v).reshape(-1, *v.shape[2:]) for k, v in arrays.items()}
        return found | (self.extended or {})

    @cached_property
    def means(self) -> Draws:
        names = *self.regression.parameters, *self.regression.measure
        return {name: self._array(name).mean(axis=(0, 1)) for name in names}

    @property
    def regressors(self) -> dict[str, tuple[Design, Basis]]:
        """Each stage's matrix and its basis, by the name of its coefficients."""
        r, first = self.regression, self.regression.first_stage
        more = {"first_stage_beta": (r.rows.z, first.basis)} if first else {}
        return {"beta": (r.rows.x, r.basis), **more}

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

    def stacks(self, rows: Iterable[str]) -> Iterator[np.ndarray]:
        """The draws of some rows of the summary, a few rows at a time, as (row, chain, draw)."""
        values, step = [self.scalars[row] for row in rows], max(1, CACHED_CELLS // self.whole_size)
        for start in range(0, len(values), step):
            yield np.array(values[start : start + step], float)

    @cached_property
    def kinds(self) -> dict[str, Reported]:
        """For each row of the summary, the variable that it belongs to."""
        return {row: kind for row, (kind, _) in self._summary_rows.items()}

    @cached_property
    def term_folds(self) -> dict[str, str]:
        """For each coefficient of a term with many levels, that term's name."""
        return _folds(self.model.terms, self.model._design.many_levels)

    @cached_property
    def folds(self) -> dict[str, str]:
        """`term_folds` for the summary's rows: it maps ``beta[C(g)[T.b]]`` to ``beta[C(g)]``."""
        stages = [self.term_folds, {}]
        if self.regression.first_stage:
            labels = self.dataset[self.dataset["first_stage_beta"].dims[-1]].to_numpy().tolist()
            stages[1] = _folds(labels, self.model._design.first_stage_many_levels)
        return {
            row: f"{kind.name}[{term}]"
            for row, kind in self.kinds.items()
            if (term := stages[kind.first_stage].get(row[len(kind.name) + 1 : -1]))
        }


def _folds(labels: list[str], columns: dict[str, slice]) -> dict[str, str]:
    # A contrast such as a linear trend may leave such a term with a single coefficient.
    many = {term: labels[own] for term, own in columns.items() if len(labels[own]) > 1}
    return {label: term for term, own in many.items() for label in own}


def tiles(rows: Rows, size: int) -> Iterator[tuple[Selection, Rows]]:
    """The rows a few at a time, and which they are.

    They go by the levels of any indexed factor, so that a tile reads few of the draws' columns.
    """
    if not (x := indexed(rows.group_effect if "group_effect" in rows else rows.x)).factors:
        yield from rows.tiles(size)
        return
    order = np.argsort(largest(x).codes, kind="stable")
    for start in range(0, len(rows), size):
        yield (where := order[start : start + size]), rows[where]


def is_linear(level: Level) -> bool:
    """Whether the prediction is the location itself."""
    outcome = level.regression.outcome
    limited = outcome.limits_vary or np.isfinite(outcome.left) or np.isfinite(outcome.right)
    return not (limited or outcome.discrete)


def rising(levels: list[Level]) -> list[Level]:
    return sorted(levels, key=lambda level: level.tau or 0)


def taus_of(levels: list[Level]) -> pd.Index:
    return pd.Index([level.tau for level in levels], name="tau")


def is_indicator(index: pd.Index) -> np.ndarray:
    """Which rows of a summary are inclusion indicators, whose R-hat and ESS mean little."""
    return index.get_level_values("parameter").str.startswith("inclusion[")


def by_tau(levels: list[Level], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One level's table as it is, or the levels' tables under an outer index `tau`."""
    return pd.concat(tables, keys=taus_of(levels)) if levels[0].listed else tables[0]
