"""Coefficients across quantiles, for one fit or several."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from quantilezoo._messages import Argument, InputError
from quantilezoo._warnings import listed
from quantilezoo.results._fit import Fit
from quantilezoo.results._level import taus_of
from quantilezoo.results._names import Names
from quantilezoo.results._plots import canvas, marks
from quantilezoo.results._protocols import Clusters
from quantilezoo.results._shown import Shown
from quantilezoo.results._statistics import STATISTICS, describe

_GRID = np.linspace(0.02, 0.98, 49)


def _curves(fit: Fit, shown: Shown) -> dict[str, pd.DataFrame]:
    """A joint fit's coefficients at close levels, by their rows in the summary."""
    levels = fit._levels()
    honest, terms = shown.covariance, fit.model.terms
    singly = [k for k, term in enumerate(terms) if term not in levels[0].term_folds]
    taus, found = np.union1d(_GRID.round(9), taus_of(levels)), []
    for level in map(levels[0].at, taus):
        found.append(own := describe(level.draws["beta"][:, singly], shown.prob))
        if honest:
            reach = honest.margin(level).of_summary(len(terms)).reach(shown.prob)[singly]
            own[2:] = own[0] - reach, own[0] + reach
        elif shown.lacking:
            own[1:] = np.nan
    by_term = zip(singly, np.stack(found, axis=1).T, strict=True)
    return {f"beta[{terms[k]}]": pd.DataFrame(own, taus, STATISTICS) for k, own in by_term}


class Series:
    """A fit's estimates, with the intervals that are `shown`."""

    def __init__(self, name: str, fit: Fit, summary: pd.DataFrame, shown: Shown) -> None:
        levels = fit._levels()
        self.name, self.taus, self.caption = name, taus_of(levels), shown.caption
        self.summary, self.rows = summary, summary.index.get_level_values("parameter")
        self._curves = _curves(fit, shown) if levels[0].joint and levels[1:] else {}
        self.names = Names(fit.model)
        self._folds = self.rows.map(levels[0].folds)
        #: The model's terms, with the levels of one that has many under its one name.
        self.terms = list(dict.fromkeys(levels[0].term_folds.get(t, t) for t in fit.model.terms))

    def means_of_levels(self, term: str) -> np.ndarray | None:
        """The means as (quantile, level) if that term has many levels, and otherwise None."""
        for name in (f"beta[{term}]", term):
            if (own := self._folds == name).any():
                return self.summary["mean"][own].to_numpy().reshape(len(self.taus), -1)
        return None

    def has(self, term: str) -> bool:
        return self.estimate(term) is not None or self.means_of_levels(term) is not None

    def estimate(self, term: str) -> marks.Estimate | None:
        """A term comes before a parameter of the same name."""
        row = next((row for row in (f"beta[{term}]", term) if row in self.rows), None)
        return None if row is None else marks.estimate_of(self.summary[self.rows == row])

    def along(self, panel: Axes, term: str, estimate: marks.Estimate, look: canvas.Style) -> Line2D:
        """Draw it across the quantiles."""
        curve = self._curves.get(f"beta[{term}]", self._curves.get(term))
        if curve is None:
            return marks.across_quantiles(panel, self.taus, estimate, look)
        return marks.across_quantiles(panel, curve.index, marks.estimate_of(curve), look, False)


def _named_fits(fit: Fit, label: str | None, others: Mapping[str, Fit] | None) -> dict[str, Fit]:
    others = {} if others is None else others
    if not (isinstance(others, Mapping) and all(isinstance(f, Fit) for f in others.values())):
        raise TypeError("others must be a dict of Fit objects by name.")
    own = str(label) if label is not None else "this fit" * bool(others)
    if own in map(str, others):
        raise InputError(
            f"Two fits are named {own!r}. Give this one another ", Argument("label"), "."
        )
    return {own: fit} | {str(name): other for name, other in others.items()}


def _levels_of(term: str, series: list[Series]) -> int:
    """The number of its levels if it has many, and otherwise 0."""
    means = (each.means_of_levels(term) for each in series)
    return max((own.shape[1] for own in means if own is not None), default=0)


def _label(term: str, series: list[Series]) -> str:
    titles = (each.names.in_a_figure(term) for each in series if each.has(term))
    title = " / ".join(dict.fromkeys(each for each in titles if each != term)) or term
    count = _levels_of(term, series)
    return f"{title}: means of {count:,} levels" if count else title


def _draw_levels(
    panel: Axes, series: list[Series], k: int, means: np.ndarray, along: bool
) -> Line2D:
    """Draw a dot for each level's mean in the fit `series[k]`."""
    look, shift = marks.style(k), (k - (len(series) - 1) / 2) / len(series)
    if not along:
        return marks.cloud(panel, 0.8 * shift, means[0], 0.3 / len(series), look, upright=False)
    panel.set_xlim(0, 1)
    panel.set_xticks([0.25, 0.5, 0.75])
    taus = np.unique([tau for each in series for tau in each.taus if tau is not None])
    room = min(0.1, 0.7 * np.diff(taus).min())
    for tau, values in zip(series[k].taus, means, strict=True):
        place = (0.5, 0.5) if tau is None else (tau + room * shift, 0.45 * room / len(series))
        handle = marks.cloud(panel, place[0], values, place[1], look)
    return handle


def _draw_term(panel: Axes, term: str, series: list[Series], along: bool) -> dict[str, Line2D]:
    handles, lacking = {}, False
    for k, (each, shift) in enumerate(zip(series, marks.dodges(len(series))[:, None], strict=True)):
        if (found := each.estimate(term)) is not None:
            lacking |= bool(np.isnan(found[1]).any())
            handles[each.name] = (
                each.along(panel, term, found, marks.style(k))
                if along
                else marks.whiskers(panel, shift, found, marks.style(k), upright=False)
            )
        elif (means := each.means_of_levels(term)) is not None:
            handles[each.name] = _draw_levels(panel, series, k, means, along)
    if lacking:  # A point with no interval would otherwise pass for an exact one.
        text = canvas.folded(marks.NO_INTERVAL, 60 if panel.get_position().width > 0.5 else 24)
        panel.text(0.02, 0.98, text, transform=panel.transAxes, va="top", **canvas.SMALL)
    if along:
        # A distant zero would flatten the band, so the line shows only where it is in range.
        limits = panel.get_ylim()
        panel.axhline(0, **canvas.RULE)
        panel.set_ylim(limits)
    else:
        # Terms have different units, so each row has its own scale. Their zeros line up.
        panel.axvline(0, **canvas.RULE)
        reach = 1.05 * np.abs(panel.get_xlim()).max()
        panel.set_xlim(-reach, reach)
        panel.spines["left"].set_visible(False)
        canvas.label_rows(panel, [_label(term, series)])
    return handles


def _caption(series: list[Series]) -> str:
    """Overlaid fits may differ in their intervals."""
    names: dict[str, list[str]] = {}
    for each in series:
        names.setdefault(each.caption, []).append(each.name)
    if len(names) == 1:
        return f"With {series[0].caption}"
    return "\n".join(f"{', '.join(own)}: {caption}" for caption, own in names.items())


def draw(series: list[Series], terms: list[str]) -> Figure:
    """A panel along the quantiles for each term, or a row if there is only one quantile."""
    taus = {tau for each in series for tau in each.taus if tau is not None}
    what = "Posterior mean"
    labels = [_label(term, series) for term in terms]
    if len(taus) > 1:
        figure, panels = canvas.titled_panels(labels)
        canvas.label_axes(figure, "Quantile", what)
    else:
        lines = canvas.most_lines(labels)
        figure, panels = canvas.grid(len(terms), 1, 0.3 + 0.11 * max(len(series), lines - 1))
        panels[-1].set_xlabel(what + "".join(f", at quantile {t:g}" for t in taus), **canvas.PLAIN)
    handles: dict[str, Line2D] = {}
    for panel, term in zip(panels, terms, strict=True):
        found = _draw_term(panel, term, series, along=len(taus) > 1)
        handles = found | handles if _levels_of(term, series) else handles | found
    drawn = {each.name: handles[each.name] for each in series if each.name in handles}
    canvas.add_legend(figure, drawn, _caption(series))
    return figure


def plot(
    fit: Fit,
    terms: str | Sequence[str] | None,
    others: Mapping[str, Fit] | None,
    label: str | None,
    prob: float,
    robust: bool | None,
    cluster: Clusters,
) -> Figure:
    series = []
    for name, own in _named_fits(fit, label, others).items():
        shown = Shown(own, prob, robust, cluster)
        series.append(Series(name, own, own._summarised_by(shown), shown))
    known = list(dict.fromkeys(term for each in series for term in each.terms))
    terms = known if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if not terms:
        raise InputError(Argument("terms"), " is empty. Leave it out to plot every term.")
    if unknown := [term for term in terms if not any(each.has(term) for each in series)]:
        raise InputError(
            f"There is no term or parameter {listed(unknown)}. The terms are {listed(known, 30)}."
        )
    return draw(series, terms)
