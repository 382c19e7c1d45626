"""The attributes by which maketables sets a fit beside other packages' results."""

from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from scipy.special import stdtr

from quantilezoo._labels import titles_in
from quantilezoo.results._level import Level
from quantilezoo.results._names import Names
from quantilezoo.results._robust import key_of
from quantilezoo.results._robust.source import smooth_rows
from quantilezoo.results._shown import Shown
from quantilezoo.results._statistics import STATISTICS
from quantilezoo.results._tables import foot
from quantilezoo.results._tables.rows import smooth_of

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit

#: The keys that maketables has for some of the foot's rows.
_KEYS = {"Rows": "N", "Clusters": "n_clusters", "First-stage F": "fstat_1st", "SD": "se_type"}


def _posterior_p(draws: np.ndarray) -> float:
    """Twice the smaller tail. One draw is added, since no sample can show that a tail is empty."""
    beyond = min(np.sum(draws <= 0), np.sum(draws >= 0))
    return min(1.0, 2 * (beyond + 1) / (draws.size + 1))


def _coefficients(fit: "Fit", level: Level, summary: pd.DataFrame, shown: Shown) -> pd.DataFrame:
    names = Names(fit.model)
    terms = [name for name in fit.model.terms if name not in level.term_folds]
    terms = [name for name in terms if not smooth_of(name, level, names)]
    rows = {f"beta[{name}]": name for name in terms} | {"eta": "eta"}
    own = summary.loc[[row for row in rows if row in summary.index]]
    found = own[STATISTICS].set_axis(["b", "se", "ci95l", "ci95u"], axis=1)
    found["t"] = found["b"] / found["se"]
    if shown.lacking:
        found["p"] = np.nan
    elif robust := shown.covariance:
        every = smooth_rows(level)
        freedom = pd.Series(robust.margin(level).of_summary(len(every)).freedom, every)
        found["p"] = 2 * stdtr(freedom[own.index], -abs(found["t"]))
    else:
        found["p"] = [_posterior_p(level.scalars[row]) for row in own.index]
    return found.rename(index=rows).rename_axis("Coefficient")


class PlugIn:
    """A part of `Fit`."""

    _plugged: tuple[object, pd.DataFrame, Shown] | None = None

    def to_list(self) -> list["Fit"]:
        """A fit for each quantile. ``maketables.ETable`` gives each of them a column."""
        fit = cast("Fit", self)
        levels = fit._levels()
        return [fit.at(level.tau) if level.listed and level.tau else fit for level in levels]

    def _summarised(self) -> tuple[pd.DataFrame, Shown]:
        """Cached while the draws are the same, since maketables asks for each statistic apart."""
        keys = [*map(key_of, (fit := cast("Fit", self))._levels())]
        if self._plugged is None or self._plugged[0] != keys:
            shown = Shown(fit, 0.95, None, None)
            self._plugged = keys, fit._summarised_by(shown), shown
        return self._plugged[1:]

    def _statistics(self) -> dict[str, int | str]:
        fit, shown = cast("Fit", self), self._summarised()[1]
        levels = fit._levels()
        found = foot.facts(levels[0], shown, Names(fit.model)) | foot.kind_of(shown, "sd")
        if levels[0].tau:
            found = {"Quantile": ", ".join(f"{level.tau:g}" for level in levels), **found}
        return {_KEYS.get(label, label): value for label, value in found.items()}

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        fit, (summary, shown) = cast("Fit", self), self._summarised()
        tables, levels = [], fit._levels()
        for level in levels:
            own = _coefficients(
                fit, level, summary.xs(level.tau) if level.listed else summary, shown
            )
            tables.append(own.add_suffix(f" at {level.tau:g}", axis=0) if levels[1:] else own)
        return pd.concat(tables)

    def __maketables_stat__(self, key: str) -> int | str | None:
        return self._statistics().get(key)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return list(self._statistics())

    @property
    def __maketables_depvar__(self) -> str:
        return str(cast("Fit", self).model._design.response.name)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        """The terms with many levels and the smooths, which have no rows among the coefficients."""
        fit = cast("Fit", self)
        names, design = Names(fit.model), fit.model._design
        terms = dict.fromkeys(fit._levels()[0].term_folds.values())
        found = [
            ":".join(p.column or p.variable.label for p in names.pieces(t)) or t for t in terms
        ]
        found += [each.variable.label for each in design.formulas.smooths]
        # maketables would take a plus for the start of another term.
        return "+".join(name.replace("+", "\N{FULLWIDTH PLUS SIGN}") for name in found) or None

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        return titles_in(cast("Fit", self).model._reading)
